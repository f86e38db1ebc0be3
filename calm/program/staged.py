"""The staged program: the one object that every solver and file format reads.

Each stage has one pattern of variables and rows, shared by all its nodes. The program maximises
the probability-weighted sum of its terms.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from calm.program.terms import Coefficient, Term
from scenario_trees.arrays import Floats, Ints

Entries: TypeAlias = Mapping[int, Coefficient]  # by the variable's position in its stage


def unit_of(coefficients: Iterable[Coefficient]) -> float:
    """The power of 16 nearest to the largest size, so that ordinary sizes all give 1."""
    sizes = (np.abs(c).max() if isinstance(c, np.ndarray) else abs(c) for c in coefficients)
    largest = max(sizes, default=0.0)
    return float(16.0 ** round(np.log2(largest) / 4)) if 0 < largest < np.inf else 1.0


class Name(NamedTuple):
    """A family such as "position_limit", and which member: an asset, say."""

    family: str
    member: str = ""

    def __str__(self) -> str:
        return f"{self.family}[{self.member}]" if self.member else self.family


@dataclass(frozen=True, eq=False)
class Variable:
    name: Name
    lower: Coefficient = -np.inf
    upper: Coefficient = np.inf
    integer: bool = False


@dataclass(frozen=True, eq=False)
class Row:
    """lower <= own . x[node] + inherited . x[parent] <= upper, at every node of a stage."""

    name: Name
    own: Entries
    inherited: Entries
    lower: Coefficient = -np.inf
    upper: Coefficient = np.inf

    @property
    def unit(self) -> float:
        """About the row's largest entry: what one unit of a variable does to it."""
        return unit_of((*self.own.values(), *self.inherited.values()))


@dataclass(frozen=True, eq=False)
class ExpectationRow:
    """lower <= the sum over nodes of probability * entries . x[node] <= upper, once a root."""

    name: Name
    entries: Mapping[int, Entries]  # by stage
    lower: float = -np.inf
    upper: float = np.inf


@dataclass(frozen=True, eq=False)
class Stage:
    parent: Ints  # positions in the stage before, never falling; -1 in the first stage
    probability: Floats  # each node's weight in the objective: not conditional
    variables: tuple[Variable, ...]
    rows: tuple[Row, ...]
    terms: tuple[Term, ...]

    @property
    def node_count(self) -> int:
        return len(self.parent)


@dataclass(frozen=True, eq=False)
class StagedProgram:
    """Several nodes in the first stage make a batch of independent problems."""

    stages: tuple[Stage, ...]
    expectation_rows: tuple[ExpectationRow, ...] = ()
    constant: float = 0.0

    @property
    def variable_count(self) -> int:
        return sum(stage.node_count * len(stage.variables) for stage in self.stages)

    @property
    def row_count(self) -> int:
        linking = len(self.expectation_rows) * self.stages[0].node_count
        return linking + sum(stage.node_count * len(stage.rows) for stage in self.stages)

    @property
    def is_quadratic(self) -> bool:
        """True when every term is linear or quadratic."""
        return all(term.is_quadratic for stage in self.stages for term in stage.terms)

    @property
    def has_integers(self) -> bool:
        return any(each.integer for stage in self.stages for each in stage.variables)

    def roots(self) -> list[Ints]:
        """For each stage, the root that each node descends from."""
        roots = [np.arange(self.stages[0].node_count, dtype=np.int64)]
        for stage in self.stages[1:]:
            roots.append(roots[-1][stage.parent])
        return roots

    def objective(self, values: list[Floats]) -> float:
        """The objective at `values`: one [variable, node] array a stage."""
        return self.constant + sum(
            float(np.sum(stage.probability * term.value(x[term.variable])))
            for stage, x in zip(self.stages, values, strict=True)
            for term in stage.terms
        )
