"""What a fit found, kept with the model so that a saved one can still be judged."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from scenario_trees.arrays import Floats
from scenario_trees.errors import InputError
from scenario_trees.markets.parameters import (
    Matrix,
    Vector,
    check_shape,
    correlation_of,
    covariance_of,
)
from scenario_trees.markets.regression import critical_value
from scenario_trees.settings import Count, Number, Settings, Whole

if TYPE_CHECKING:
    import networkx as nx

SIGNIFICANT_T = critical_value(0.05)


class Coefficient(Settings):
    """One term of one equation."""

    equation: str
    """The variable that is explained."""
    term: str
    """The term, as reports show it."""
    value: Number
    """The estimate."""
    t: Number | None = None
    """The estimate over its standard error."""
    sources: tuple[str, ...] = ()
    """The variables whose influence the term carries."""
    opposed: tuple[str, ...] = ()
    """Those of them that lower the term as they rise."""
    lag: Whole = 0
    """0 for the latest known value, 1 for the month before, and so on."""


class Estimates(Settings):
    """What a fit found: coefficients, and correlations by variable."""

    variables: tuple[str, ...]
    """What the equations explain."""
    observations: Count
    """The number of the model's steps that were fitted."""
    coefficients: tuple[Coefficient, ...] = ()
    """Every term left in the model."""
    r_squared: Vector
    """The share of each variable's variance that its equation explains, adjusted for its size."""
    raw: Matrix
    """The correlations of what the equations explain."""
    residual: Matrix
    """The correlations of what the equations leave unexplained."""

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        size = len(self.variables)
        check_shape("r_squared", self.r_squared, size)
        check_shape("raw", self.raw, size, size)
        check_shape("residual", self.residual, size, size)
        for each in self.coefficients:
            if unknown := {each.equation, *each.sources} - set(self.variables):
                raise InputError(
                    f"names '{min(unknown)}', which is not a variable. Fit the model again.",
                    key="coefficients",
                )
        return self

    def coefficient_table(self) -> pd.DataFrame:
        """Each term of each equation, with its t statistic."""
        rows = [(each.equation, each.term, each.value, each.t) for each in self.coefficients]
        table = pd.DataFrame(rows, columns=["equation", "term", "value", "t"])
        return table.astype({"value": float, "t": float})

    def raw_correlations(self) -> pd.DataFrame:
        """The correlations of what the equations explain."""
        return self._labelled(self.raw)

    def residual_correlations(self) -> pd.DataFrame:
        """The correlations of what the equations leave unexplained."""
        return self._labelled(self.residual)

    def influence_diagram(self) -> "nx.MultiDiGraph":
        """Figure 3.6 of Dempster et al. (2002): an arrow for each term significant at 5%.

        Nodes carry `r_squared`. Arrows carry `lag`, `coefficient` and `t`, which are positive
        where a rise in the source raises the target.
        """
        import networkx as nx

        graph = nx.MultiDiGraph()
        for name, explained in zip(self.variables, self.r_squared, strict=True):
            graph.add_node(name, r_squared=float(explained))
        for each in self.coefficients:
            if each.t is not None and abs(each.t) >= SIGNIFICANT_T:
                for source in each.sources:
                    sign = -1 if source in each.opposed else 1
                    effect = {"coefficient": sign * each.value, "t": sign * each.t}
                    graph.add_edge(source, each.equation, lag=each.lag, **effect)
        return graph

    def _labelled(self, matrix: Floats) -> pd.DataFrame:
        return pd.DataFrame(matrix, index=list(self.variables), columns=list(self.variables))


def summarise(
    names: Sequence[str],
    changes: Floats,
    residuals: Floats,
    degrees_used: Floats,
    coefficients: Sequence[Coefficient],
) -> Estimates:
    """Measure a fit. `degrees_used` is each equation's effective number of coefficients."""
    raw = covariance_of(changes)
    unexplained = np.sum(residuals**2, axis=0) / (len(changes) - degrees_used)
    variance = np.diag(raw)
    share = np.divide(unexplained, variance, out=np.ones(len(names)), where=variance > 0)
    return Estimates(
        variables=tuple(names),
        observations=len(changes),
        coefficients=tuple(sorted(coefficients, key=lambda each: names.index(each.equation))),
        r_squared=np.round(1 - share, 12),
        raw=correlation_of(raw),
        residual=correlation_of(covariance_of(residuals)),
    )


def mean_coefficients(names: Sequence[str], means: Floats) -> list[Coefficient]:
    pairs = zip(names, means, strict=True)
    return [Coefficient(equation=name, term="mean", value=round(by, 15)) for name, by in pairs]


def independent_estimates(names: Sequence[str], changes: Floats) -> Estimates:
    """The fit of a model in which the past explains nothing."""
    mean = changes.mean(axis=0)
    coefficients = mean_coefficients(names, mean)
    return summarise(names, changes, changes - mean, np.ones(len(names)), coefficients)
