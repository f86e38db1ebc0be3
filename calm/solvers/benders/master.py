"""The linear program of one node above the subtrees.

Its columns are the node's point; an estimate of each child's value and of each curved term, held
down by cuts and tangents; and the state, with two columns that let the state move. Amounts are
divided by `size` and values by `unit`, since the simplex method's tolerances are absolute.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from calm.program.terms import Power, Quadratic
from calm.solvers.benders.cuts import FEASIBLE, Cuts, NoOptimumError
from calm.solvers.benders.node import Node
from calm.solvers.benders.simplex import Simplex, Vertex
from scenario_trees.arrays import Floats, Ints

_NEGLIGIBLE = 2e-9  # of the unit: a cut or tangent that gains less is not added
_MOST_TANGENTS = 40  # rounds in one solve
_LARGEST_EXPONENT = 200  # short of overflow
_FARTHEST = 1e9  # sizes


class _Block(NamedTuple):
    """Rows that say: estimate (or 0, for feasibility) <= intercept + slopes . point[columns]."""

    estimates: Ints
    columns: Ints  # [row, entry]
    cuts: Cuts


@dataclass(frozen=True, eq=False)
class Proof:
    """The prices behind a master's cut."""

    row_prices: Floats
    weights: Floats  # of the cuts and tangents that it had then


@dataclass(frozen=True, eq=False)
class Reply:
    value: float  # at least the node's true value; infinite while the cuts do not bound it
    is_feasible: bool
    cuts: list[tuple[Cuts, Proof]]


class Master:
    def __init__(self, node: Node, size: float) -> None:
        self.node, self.size, self.unit = node, size, 1.0
        self.point = np.zeros(len(node.lower))  # the last proposal
        self.centre = np.clip(self.point, node.lower, node.upper)
        self.radius, self.was_boxed = 2 * size, False
        widths = (
            len(node.lower),
            len(node.budgets),
            len(node.curves),
            *[node.inherited.shape[1]] * 2,
        )
        columns = np.split(np.arange(sum(widths) + widths[-1]), np.cumsum(widths[:-1]))
        self._point, self._children, self._curves, self._state, self._moves = columns
        self._has_cut = np.zeros(len(node.budgets), dtype=bool)
        self._estimates = np.full(len(node.budgets), np.inf)  # at the last proposal
        self._blocks: list[_Block] = []
        self._nearest = np.full(len(node.curves), np.inf)  # how close tangents are to a floor
        self._asked = np.zeros(0)  # the state of the last reply
        self.rescale(1.0)
        for number, curve in enumerate(node.curves):
            start = curve.floor + size if isinstance(curve, Power) else size
            self._add_tangent(number, 0.0 if isinstance(curve, Quadratic) else start)

    def rescale(self, unit: float) -> None:
        """Build the program afresh, with values measured in `unit`."""
        node, size, self.unit = self.node, self.size, unit
        self._gains = np.concatenate((
            node.linear * size / unit,
            node.share * self._has_cut,
            np.ones(len(self._curves)),
            np.zeros(3 * len(self._state)),
        ))  # fmt: skip
        lower, upper = np.zeros((2, len(self._gains)))
        lower[self._point], upper[self._point] = node.lower / size, node.upper / size
        estimates = np.append(self._children, self._curves)
        lower[estimates], upper[estimates] = -np.inf, np.inf
        self._simplex = Simplex(self._gains, lower, upper)
        self._simplex.add_rows(
            np.concatenate((self._point, self._state, self._moves)),
            np.hstack((node.own, node.inherited, node.inherited, -node.inherited))
            / node.row_units[:, None],
            node.row_lower / (size * node.row_units),
            node.row_upper / (size * node.row_units),
        )
        self._divisors = np.zeros(0)
        self._last: Reply | None = None
        for block in self._blocks:
            self._load(block)

    def states(self, point: Floats, children: Ints, inherited: Ints) -> Floats:
        """What these children are handed at `point`."""
        return point[self._columns(children, inherited)]

    def add_cuts(self, cuts: Cuts, inherited: Ints, *, only_violated: bool) -> int:
        """`cuts.nodes` are positions among the children. Gives the number added."""
        if only_violated:
            states = self.states(self.point, cuts.nodes, inherited)
            allowed = cuts.intercepts + (cuts.slopes * states).sum(axis=1)
            wanted = self._estimates[cuts.nodes] - _NEGLIGIBLE * self.unit
            cuts = cuts.only(allowed < (0.0 if cuts.on_feasibility else wanted))
        if not len(cuts.nodes):
            return 0
        columns = self._children[cuts.nodes]
        if not cuts.on_feasibility and not self._has_cut[cuts.nodes].all():
            self._has_cut[cuts.nodes], self._gains[columns] = True, self.node.share
            self._simplex.set_gains(columns, self._gains[columns])
        self._add(_Block(columns, self._columns(cuts.nodes, inherited), cuts))
        return len(cuts.nodes)

    def reply(self, state: Floats) -> Reply:
        """The node's cuts at `state`, or at the nearest state that it can meet."""
        if self._last is not None and np.array_equal(state, self._asked):
            return self._last
        self._asked, cuts, distance = state, [], 0.0
        self._simplex.set_bounds(self._state, state / self.size, state / self.size)
        vertex = self._solve()
        if isinstance(vertex, str) and vertex == "infeasible":
            nearest = self._nearest_state()
            distance = -nearest.objective
            if distance > 0.4 * FEASIBLE:
                cuts.append(self._cut(nearest, on_feasibility=True))
            moved = state / self.size + np.subtract(*np.split(nearest.x[self._moves], 2))
            self._simplex.set_bounds(self._state, moved - FEASIBLE / 10, moved + FEASIBLE / 10)
            vertex = self._solve()
        self._vertex, value = vertex, np.inf
        if isinstance(vertex, Vertex) and self._has_cut.all():
            value = vertex.objective * self.unit
            cuts.append(self._cut(vertex, on_feasibility=False))
        self._last = Reply(value, distance <= FEASIBLE, cuts)
        return self._last

    def propose(self, central: bool) -> None:
        """Set `point` to the last reply's optimum, or if that is far off, to the best in a box.

        A `central` point lies well inside the feasible part of that box instead.
        """
        node, vertex = self.node, self._vertex
        self.was_boxed = isinstance(vertex, str) or bool(
            np.any(np.abs(vertex.x[self._point] * self.size - self.centre) > self.radius)
        )
        while self.was_boxed:
            with self._boxed():
                vertex = self._solve()
            if isinstance(vertex, Vertex) or self.radius > _FARTHEST * self.size:
                break
            self.radius *= 4
        if isinstance(vertex, str):
            raise NoOptimumError("failed", "A master has no point within reach.")
        x = vertex.x
        self._estimates = np.where(self._has_cut, x[self._children] * self.unit, np.inf)
        if central:
            with self._boxed():
                x = x if (inside := self._simplex.centre()) is None else inside
        self.point = np.clip(x[self._point] * self.size, node.lower, node.upper)

    @contextmanager
    def _boxed(self) -> Iterator[None]:
        node = self.node
        lower = np.maximum(node.lower, self.centre - self.radius)
        upper = np.minimum(node.upper, self.centre + self.radius)
        self._simplex.set_bounds(self._point, lower / self.size, upper / self.size)
        yield
        self._simplex.set_bounds(self._point, node.lower / self.size, node.upper / self.size)

    def weighted_cuts(self, weights: Floats) -> list[tuple[Cuts, Floats]]:
        """The children's cuts, each with its part of `weights`."""
        ends = np.cumsum([len(block.estimates) for block in self._blocks], dtype=np.int64)
        parts = np.split(np.pad(weights, (0, len(self._divisors) - len(weights))), ends)
        pairs = zip(self._blocks, parts, strict=False)
        return [(block.cuts, part) for block, part in pairs if block.cuts.proof >= 0 and part.any()]

    def _solve(self) -> Vertex | Literal["infeasible", "unbounded"]:
        """Adds tangents until the curves are met."""
        for _ in range(_MOST_TANGENTS):
            vertex, blocks = self._simplex.solve(), len(self._blocks)
            if isinstance(vertex, str):
                break
            for number, curve in enumerate(self.node.curves):
                x = vertex.x[curve.variable] * self.size
                if isinstance(curve, Power):  # its slope is infinite at the floor
                    x = max(x, curve.floor + self._nearest[number] / 2)
                elif not isinstance(curve, Quadratic):
                    x = max(x, -_LARGEST_EXPONENT / curve.aversion)
                value = self.node.weight * float(curve.value(np.array(x))) / self.unit
                slope = self.node.weight * float(curve.slope(np.array(x))) / self.unit
                if vertex.x[self._curves[number]] - value > _NEGLIGIBLE * max(1, abs(slope * x)):
                    self._add_tangent(number, x)
            if blocks == len(self._blocks):
                break
        return vertex

    def _add_tangent(self, number: int, x: float) -> None:
        curve, weight = self.node.curves[number], self.node.weight
        if isinstance(curve, Power):
            self._nearest[number] = min(self._nearest[number], x - curve.floor)
        at, column = np.array([[x]]), self._curves[[number]]
        cuts = Cuts.touching(
            column, weight * curve.value(at[0]), weight * curve.slope(at), at, False
        )
        self._add(_Block(column, np.array([[curve.variable]]), cuts))

    def _nearest_state(self) -> Vertex:
        every, none = np.arange(len(self._gains)), np.zeros(len(self._moves))
        self._simplex.set_gains(every, np.where(np.isin(every, self._moves), -1.0, 0.0))
        self._simplex.set_bounds(self._moves, none, none + np.inf)
        vertex = self._simplex.solve()
        self._simplex.set_gains(every, self._gains)
        self._simplex.set_bounds(self._moves, none, none)
        if isinstance(vertex, str):
            raise NoOptimumError("infeasible")  # at every state
        return vertex

    def _cut(self, vertex: Vertex, on_feasibility: bool) -> tuple[Cuts, Proof]:
        unit, rows = self.size if on_feasibility else self.unit, len(self.node.own)
        cuts = Cuts.touching(
            np.zeros(1, dtype=np.int64),
            np.array([vertex.objective * unit]),
            vertex.column_prices[None, self._state] * unit / self.size,
            vertex.x[None, self._state] * self.size,
            on_feasibility,
        )
        prices = vertex.row_prices * unit
        weights = prices[rows:] / self._divisors[: len(prices) - rows]
        return cuts, Proof(prices[:rows] / (self.size * self.node.row_units), weights)

    def _columns(self, children: Ints, inherited: Ints) -> Ints:
        return np.hstack((np.tile(inherited, (len(children), 1)), self.node.budgets[children]))

    def _add(self, block: _Block) -> None:
        self._blocks.append(block)
        self._load(block)

    def _load(self, block: _Block) -> None:
        cuts, self._last = block.cuts, None
        on_estimate = np.full(len(cuts.nodes), 0.0 if cuts.on_feasibility else self.unit)
        entries = np.column_stack((on_estimate, -self.size * cuts.slopes))
        steepest = np.abs(entries[:, 1:]).max(axis=1, initial=0)
        # Steep cuts are scaled down, but only so far as to keep the tolerance on a value tight.
        divisors = np.maximum(self.size if cuts.on_feasibility else self.unit, steepest / 1e3)
        self._simplex.add_rows(
            np.column_stack((block.estimates, block.columns)),
            entries / divisors[:, None],
            np.full(len(divisors), -np.inf),
            cuts.intercepts / divisors,
        )
        self._divisors = np.append(self._divisors, divisors)
