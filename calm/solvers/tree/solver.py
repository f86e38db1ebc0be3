"""The tree solver: a bold attempt, then careful ones, and proof when there is no optimum."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calm.program.solution import Solution, Status
from calm.program.staged import StagedProgram
from calm.solvers.certificates import why_no_optimum
from calm.solvers.tree import method, start
from calm.solvers.tree.elimination import StageTooDenseError
from calm.solvers.tree.workspace import Workspace
from scenario_trees import progress
from scenario_trees.arrays import Floats

# Where rounding stops the method short of its tolerance, a point this good is still returned.
_ACCEPTABLE = 1e-7
# A warm start resumes from the first point this good: near the optimum, yet well inside.
_RESTART = 2e-2


def solve(
    program: StagedProgram, *, warm_start: Solution | None = None, threads: int | None = None
) -> Solution:
    """The answer is the same for any number of threads."""
    try:
        return _solve(program, warm_start, threads, lambda: why_no_optimum(program, _relaxation))
    except StageTooDenseError as error:
        return Solution("failed", "tree", notes=(f"The tree solver cannot run: {error}.",))


def _relaxation(program: StagedProgram) -> Solution:
    return _solve(program, None, None, lambda: None)


def _solve(
    program: StagedProgram,
    warm_start: Solution | None,
    threads: int | None,
    diagnose: Callable[[], Status | None],
) -> Solution:
    with Workspace(program, threads) as workspace:
        workspace.compile()
        attempts = _Attempts(workspace)
        if warm_start and start.start_warm(workspace, warm_start.restart):
            attempts.run(method.BOLD)
        for tactics in (method.BOLD, *method.CAREFUL):
            if attempts.error < (
                _ACCEPTABLE if tactics is method.CAREFUL[-1] else method.TOLERANCE
            ):
                break
            far_off = tactics is method.CAREFUL[0] and attempts.error > _ACCEPTABLE
            if far_off and (status := diagnose()):
                return Solution(status, "tree", iterations=attempts.iterations)
            start.start_cold(workspace, tactics)
            attempts.run(tactics)
    return replace(attempts.best, iterations=attempts.iterations, restart=attempts.restart)


class _Attempts:
    """The best point that any run of the method has reached."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.best = Solution("failed", "tree", notes=("The tree solver did not converge.",))
        self.error = math.inf
        self.iterations = 0
        self.restart: list[Floats] | None = None

    def run(self, tactics: method.Tactics) -> None:
        # Reading a solution costs an iteration, so the first attempt reads only its last point.
        worth_reading = method.TOLERANCE if tactics is method.BOLD else _ACCEPTABLE
        with progress.task("Solving") as advance:
            for error in method.iterate(self.workspace, tactics):
                advance(note=f"error {error:.0e}")
                if error < _RESTART and self.restart is None:
                    self.restart = start.keep_point(self.workspace)
                if error < min(self.error, worth_reading):
                    self.best, self.error = _read_solution(self.workspace), error
                if error < method.TOLERANCE:
                    return
                self.iterations += 1


def _read_solution(workspace: Workspace) -> Solution:
    program, scaling = workspace.program, workspace.scaling
    values, prices = [], []
    for number, (stage, form) in enumerate(zip(program.stages, workspace.forms, strict=True)):
        u, place = workspace.point(number), workspace.shapes[number].place
        z = u[:, len(place) + 1 :: 2]
        unknowns = workspace.by_node(number, u[:, place[: len(stage.variables)]])
        unknowns *= scaling.columns[number][:, None]
        for x, variable in zip(unknowns, stage.variables, strict=True):
            np.minimum(np.maximum(x, variable.lower, out=x), variable.upper, out=x)
        values.append(unknowns)
        lanes = np.zeros((len(u), len(stage.rows), u.shape[2]))
        for row, in_sides, position, factor in form.prices:
            lanes[:, row] += factor * (z[:, position] if in_sides else u[:, place[position]])
        prices.append(workspace.by_node(number, lanes) * (form.weight / scaling.objective))
    spanning = [workspace.shapes[0].place[each] for each in workspace.forms[0].spanning.values()]
    multipliers = workspace.by_node(0, workspace.point(0)[:, spanning])
    spanning_prices = multipliers / (scaling.objective * scaling.size)
    with np.errstate(divide="ignore"):
        objective = program.objective(values)
    return Solution("optimal", "tree", objective, values, prices, spanning_prices)
