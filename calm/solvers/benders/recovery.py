"""The best point again, a piece at a time, and its check."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calm.program.solution import Accuracy, Solution
from calm.program.staged import ExpectationRow, StagedProgram
from calm.solvers.benders.pieces import subtree_batch
from calm.solvers.benders.search import Search
from calm.solvers.benders.solver import BendersSolution
from calm.solvers.benders.subtrees import Task, solve_batch
from calm.solvers.check import is_accurate, measure
from scenario_trees.arrays import Floats


@dataclass(frozen=True, eq=False)
class Audit:
    """What one piece adds to the whole. The first piece counts the root."""

    primal_residual: float
    objective: float
    expectations: Floats  # by expectation row


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that a process needs to find a piece's part of the best point."""

    task: Task
    above: list[Floats]  # the values of the stages above the subtrees
    is_first: bool

    def follow(self, program: StagedProgram) -> tuple[Solution, Audit]:
        """`program` is what the task's piece makes."""
        task = self.task
        below, _ = solve_batch(subtree_batch(program, task.depth, task.states, task.count), task)
        values = [*self.above, *below.values[1:]]
        solution = Solution("optimal", "benders", program.objective(values), values)
        residual = measure(replace(program, expectation_rows=()), solution).primal_residual
        first = 0 if self.is_first else 1
        own = StagedProgram(program.stages[first:], constant=program.constant * self.is_first)
        parts = [_expectation(program, row, values, first) for row in program.expectation_rows]
        return solution, Audit(residual, own.objective(values[first:]), np.array(parts))


def recipes(search: Search) -> list[Recipe]:
    assert search.best
    return [
        Recipe(task, search.nest.values(number, search.best.points), number == 0)
        for number, task in enumerate(search.best.tasks)
    ]


def audited(verdict: BendersSolution, search: Search, audits: Sequence[Audit]) -> BendersSolution:
    """The verdict with its accuracy, and called optimal only if that confirms it.

    The prices of the whole are never at hand, so the gap is measured to the upper bound.
    """
    objective = sum(each.objective for each in audits)
    residuals = [each.primal_residual for each in audits]
    totals = np.sum([each.expectations for each in audits], axis=0)
    for row, total in zip(search.nest.outlines[0].top.expectation_rows, totals, strict=True):
        excess = max(row.lower - total, total - row.upper)
        residuals.append(excess / max(abs(total), search.nest.size))
    gap = abs(search.upper - objective) / (search.objective_size or 1.0)
    accuracy = Accuracy(float(np.max(residuals)), 0.0, gap)
    verdict = replace(verdict, objective=objective, accuracy=accuracy)
    if verdict.status != "optimal" or is_accurate(accuracy):
        return verdict
    note = (
        "The answer of the benders solver failed its check: primal residual "
        f"{accuracy.primal_residual:.1e}, gap {gap:.1e}."
    )
    return replace(verdict, status="failed", notes=(*verdict.notes, note))


def _expectation(
    program: StagedProgram, row: ExpectationRow, values: list[Floats], first: int
) -> float:
    return sum(
        float(np.sum(program.stages[number].probability * entry * values[number][variable]))
        for number, entries in row.entries.items()
        for variable, entry in entries.items()
        if number >= first
    )
