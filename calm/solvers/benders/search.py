"""The passes over the subtrees, and the bounds that they prove."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from calm.execution.executor import Executor
from calm.execution.units import run_units
from calm.program.solution import Solution
from calm.program.staged import StagedProgram
from calm.solvers.benders.cuts import Bounds
from calm.solvers.benders.nest import Nest, Points
from calm.solvers.benders.pieces import Outline, Piece, objective_size, outline
from calm.solvers.benders.subtrees import Task, evaluate
from scenario_trees.arrays import Floats

_INWARD = 0.03  # the share of the gap that is given up to stay off the boundary


@dataclass(frozen=True, eq=False)
class Incumbent:
    """A feasible point."""

    objective: float
    points: Points
    tasks: list[Task]  # they give the rest of the point again
    below: list[Floats]  # the subtrees' values, if solutions are kept


class Search:
    def __init__(
        self, pieces: Sequence[Piece], depth: int, executor: Executor | None, keep: bool = False
    ) -> None:
        """With `keep` there is one piece, whose values and prices stay at hand."""
        self.pieces, self.executor = pieces, executor
        outlines = run_units(partial(_outline, depth), pieces, executor, description="Outlining")
        self.nest = nest = Nest(outlines)
        self.tasks = [Task(p, depth, nest.counts[-1], nest.size, keep, np.zeros(0)) for p in pieces]
        self.best: Incumbent | None = None
        self.objective_size = 0.0
        self.history: list[Bounds] = []
        self.prices: dict[int, list[Floats]] = {}  # of the subtrees, by proof
        self.upper, self._masters_agree = nest.sweep(central=True)
        self._first: Incumbent | None = None

    @property
    def lower(self) -> float:
        return self.best.objective if self.best else -np.inf

    @property
    def tolerance(self) -> float:
        """An objective near zero, as a logarithm's, gets what accuracy the subtrees can give."""
        size = self.objective_size
        return float(np.clip(1e-6 * abs(self.lower), 2e-8 * size, 2e-7 * size))

    @property
    def reach(self) -> float:
        """The widest box that a master is pressing against, in sizes."""
        boxes = (master.radius for master in self.nest.masters if master.was_boxed)
        return max(boxes, default=0.0) / self.nest.size

    def run_pass(self) -> None:
        """Solve the subtrees, and then the masters with the new cuts."""
        nest, lower = self.nest, self.lower
        self._evaluate(self._trial())
        for master in nest.masters:
            if self.best and self.lower > lower:
                master.centre = self.best.points[master]
                master.radius *= 2 if master.was_boxed else 1
            if self.objective_size and not 0.2 < master.unit / self.objective_size < 5:
                master.rescale(self.objective_size)
        self.upper, self._masters_agree = nest.sweep(central=not self.best)
        self.history.append(Bounds(self.lower, max(self.upper, self.lower), *nest.cut_counts))

    def _trial(self) -> Points:
        """The masters' point, moved a little towards the first feasible one, which is central.

        On the boundary, where a capacity is zero, say, a subtree's prices are not unique, and an
        interior point method gives steep cuts that exclude little. Concavity bounds the loss.
        """
        points = {master: master.point for master in self.nest.masters}
        if not self._first:
            return points
        gap, first_gap = self.upper - self.lower, self.upper - self._first.objective
        loss = max(_INWARD * gap, self.tolerance / 2)
        share = loss / first_gap if 0 < loss < _INWARD * first_gap else _INWARD
        return {m: x + share * (self._first.points[m] - x) for m, x in points.items()}

    def _evaluate(self, points: Points) -> None:
        nest = self.nest
        tasks = [replace(task, states=nest.states(n, points)) for n, task in enumerate(self.tasks)]
        found = run_units(evaluate, tasks, self.executor, description="Solving subtrees")
        for number, each in enumerate(found):
            proofs = [nest.add_cuts(number, cuts) for cuts in each.cuts]
            for proof, solution in zip(proofs, each.solutions, strict=False):
                self.prices[proof] = solution.prices[1:]
            warm_start = _restart(each.solutions[0]) if each.solutions else None
            self.tasks[number] = replace(tasks[number], hints=each.hints, warm_start=warm_start)
        stages, values = nest.top(points)
        with np.errstate(all="ignore"):
            top = StagedProgram(tuple(stages), constant=nest.outlines[0].top.constant)
            objective = top.objective(values) + sum(each.value for each in found)
            size = objective_size(stages, values, nest.size) + sum(e.objective_size for e in found)
        is_feasible = self._masters_agree and all(each.is_feasible for each in found)
        is_best = is_feasible and objective > self.lower
        if is_best:
            below = found[0].solutions[0].values[1:] if found[0].solutions else []
            again = [replace(t, hints=e.to_repeat) for t, e in zip(tasks, found, strict=True)]
            self.best = Incumbent(objective, points, again, below)
            self._first = self._first or replace(self.best, tasks=[], below=[])
        if (is_best or not self.best) and np.isfinite(size):
            self.objective_size = size


def _outline(depth: int, piece: Piece) -> Outline:
    return outline(piece(), depth)


def _restart(solution: Solution) -> Solution:
    return Solution(solution.status, solution.solver, restart=solution.restart)
