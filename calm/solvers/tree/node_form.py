"""Each stage as one small minimisation, the same in shape for all its nodes.

A node's unknowns are its variables, the multipliers of its equalities, and a border: copies of
the ancestors' unknowns that it touches. With those as u, a node is optimal where

    matrix u + linear - sides' z + (its children's border residuals) = 0,
    sides u - bound = s >= 0,   z >= 0,   s z = 0.

Multipliers are divided by the node's weight, so that every node's system is of the same size.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from calm.program.staged import ExpectationRow, Row, Stage, StagedProgram
from calm.program.terms import Coefficient, Power, Quadratic
from calm.solvers.tree.scaling import Scaling
from scenario_trees.arrays import Floats


class Side(NamedTuple):
    """entries . u >= bound."""

    entries: dict[int, float]
    bound: Coefficient


class Curve(NamedTuple):
    """A smooth term: a side whose z is the term's slope at s, not complementary to it.

    log z = log_slope - aversion * (log s for a power, s for an exponential).
    """

    side: Side
    is_power: bool
    aversion: float
    log_slope: Coefficient


class PriceSource(NamedTuple):
    """Part of a row's price: `factor` times a multiplier, which is in u or in z."""

    row: int
    in_sides: bool
    position: int
    factor: float


@dataclass(eq=False)
class NodeForm:
    weight: Floats  # by node
    is_dual: list[bool] = field(default_factory=list)  # by unknown
    border: dict[int, int] = field(default_factory=dict)  # unknown -> the parent's unknown
    matrix: list[tuple[int, int, Coefficient]] = field(default_factory=list)  # off the diagonal
    linear: list[tuple[int, Coefficient]] = field(default_factory=list)  # of the equalities
    costs: list[tuple[int, Coefficient, Coefficient]] = field(default_factory=list)  # c x + q x²/2
    sides: list[Side] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)
    prices: list[PriceSource] = field(default_factory=list)
    spanning: dict[int, int] = field(default_factory=dict)  # expectation row -> its multiplier

    def unknown(self, *, dual: bool = False, copy_of: int | None = None) -> int:
        self.is_dual.append(dual)
        if copy_of is not None:
            self.border[len(self.is_dual) - 1] = copy_of
        return len(self.is_dual) - 1

    def equality(self, entries: dict[int, Coefficient], value: Coefficient) -> int:
        multiplier = self.unknown(dual=True)
        self.matrix.extend((multiplier, unknown, each) for unknown, each in entries.items())
        if _is_nonzero(value):
            self.linear.append((multiplier, -value))
        return multiplier

    def restrict(
        self, entries: dict[int, Coefficient], lower: Coefficient, upper: Coefficient
    ) -> Iterator[tuple[bool, int, float]]:
        """Add lower <= entries . u <= upper. Yields where the parts of its price will be."""
        if lower is upper or _everywhere(lower == upper):
            yield False, self.equality(entries, lower), 1.0
            return
        constants = {key: each for key, each in entries.items() if isinstance(each, float)}
        for sign, bound in ((1.0, lower), (-1.0, upper)):
            finite = np.isfinite(bound)
            if _everywhere(finite) and len(constants) == len(entries):
                signed = {unknown: sign * each for unknown, each in constants.items()}
                self.sides.append(Side(signed, sign * bound))
                yield True, len(self.sides) - 1, -sign
            elif _is_nonzero(finite):
                # Sides have constant entries, which the sweeps store once. Other rows become
                # equalities with a slack, and say only "slack = 1" where their bound is infinite.
                slack = self.unknown()
                self.sides.append(Side({slack: 1.0}, 0.0))
                kept = {unknown: compact(each * finite) for unknown, each in entries.items()}
                value = compact(np.where(finite, bound, -sign))
                yield False, self.equality({**kept, slack: -sign}, value), 1.0


def node_forms(program: StagedProgram, scaling: Scaling, weights: list[Floats]) -> list[NodeForm]:
    forms: list[NodeForm] = []
    for number, stage in enumerate(program.stages):
        form = NodeForm(weights[number])
        columns = scaling.columns[number].tolist()
        for _ in stage.variables:
            form.unknown()
        for position, (variable, scale) in enumerate(zip(stage.variables, columns, strict=True)):
            lower, upper = compact(variable.lower) / scale, compact(variable.upper) / scale
            list(form.restrict({position: 1.0}, lower, upper))
        _add_rows(form, stage.rows, scaling, number)
        share: Coefficient = stage.probability / form.weight
        share = 1.0 if np.abs(share - 1).max() < 1e-13 else compact(share)
        _add_terms(form, stage, columns, share * scaling.objective)
        for position, row in enumerate(program.expectation_rows):
            if number <= max(row.entries, default=0):
                multiplier = _spanning_multiplier(form, forms, position, row, scaling.size)
                form.matrix.extend(
                    (multiplier, variable, compact(each * share * columns[variable] / scaling.size))
                    for variable, each in row.entries.get(number, {}).items()
                )
        forms.append(form)
    return forms


def compact(value: Coefficient) -> Coefficient:
    """A plain float where every node has the same value."""
    if not isinstance(value, np.ndarray) or value.ndim == 0:
        return float(value)
    first = value[0]
    return float(first) if first == value[-1] and (value == first).all() else value


def _add_rows(form: NodeForm, rows: tuple[Row, ...], scaling: Scaling, number: int) -> None:
    own, inherited = scaling.columns[number].tolist(), scaling.columns[number - 1].tolist()
    used = sorted({variable for row in rows for variable in row.inherited})
    copies = {variable: form.unknown(copy_of=variable) for variable in used}
    for position, (row, scale) in enumerate(zip(rows, scaling.rows[number].tolist(), strict=True)):
        entries = {key: _scaled(each, scale * own[key]) for key, each in row.own.items()}
        for key, each in row.inherited.items():
            entries[copies[key]] = _scaled(each, scale * inherited[key])
        lower, upper = _scaled(row.lower, scale), _scaled(row.upper, scale)
        form.prices.extend(
            PriceSource(position, in_sides, where, sign * scale)
            for in_sides, where, sign in form.restrict(entries, lower, upper)
        )


def _add_terms(form: NodeForm, stage: Stage, columns: list[float], share: Coefficient) -> None:
    for term in stage.terms:
        scale = columns[term.variable]
        if isinstance(term, Quadratic):
            cost = compact(-term.linear * share * scale)
            form.costs.append((term.variable, cost, compact(-2 * term.square * share * scale**2)))
            continue
        log_weight = np.log(np.maximum(term.weight * share, 1e-300))
        if isinstance(term, Power):
            side = Side({term.variable: 1.0}, term.floor / scale)
            log_slope = log_weight + (1 - term.aversion) * np.log(scale)
            form.curves.append(Curve(side, True, term.aversion, compact(log_slope)))
        else:
            aversion = term.aversion * scale
            side, log_slope = Side({term.variable: 1.0}, 0.0), log_weight + np.log(aversion)
            form.curves.append(Curve(side, False, aversion, compact(log_slope)))


def _spanning_multiplier(
    form: NodeForm, forms: list[NodeForm], position: int, row: ExpectationRow, size: float
) -> int:
    """An expectation row is an equality of the root, whose multiplier is handed down."""
    if forms:
        multiplier = form.unknown(dual=True, copy_of=forms[-1].spanning[position])
    else:
        value = form.unknown()
        list(form.restrict({value: 1.0}, row.lower / size, row.upper / size))
        multiplier = form.equality({value: -1.0}, 0.0)
    form.spanning[position] = multiplier
    return multiplier


def _scaled(value: Coefficient, scale: float) -> Coefficient:
    return compact(value) if scale == 1 else compact(value) * scale


def _everywhere(test: bool | np.ndarray) -> bool:
    return bool(test.all()) if isinstance(test, np.ndarray) else bool(test)


def _is_nonzero(value: Coefficient | np.ndarray) -> bool:
    return bool(value.any()) if isinstance(value, np.ndarray) else bool(value)
