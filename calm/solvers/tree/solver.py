"""The tree solver: a bold attempt, then careful ones, and proof when there is no optimum."""

import math
from dataclasses import replace

import numpy as np

from calm.program.solution import Solution
from calm.program.staged import StagedProgram
from calm.program.terms import Quadratic, Term
from calm.solvers import check
from calm.solvers.certificates import why_no_optimum
from calm.solvers.tree import method, start
from calm.solvers.tree.elimination import StageTooDenseError
from calm.solvers.tree.weights import uneven_stakes
from calm.solvers.tree.workspace import Workspace
from scenario_trees import progress
from scenario_trees.arrays import Floats

# Where rounding stops a careful attempt short of the tolerance, a point this good ends the search.
_GOOD_ENOUGH = 1e-7
# A warm start resumes from the first point this good: near the optimum, yet well inside.
_RESTART = 2e-2
_MILD_AVERSION = 8.0


def solve(
    program: StagedProgram, *, warm_start: Solution | None = None, threads: int | None = None
) -> Solution:
    """The answer is the same for any number of threads."""
    try:
        return _solve(program, warm_start, threads, diagnose=True)
    except StageTooDenseError as error:
        return Solution("failed", "tree", notes=(f"The tree solver cannot run: {error}.",))


def solve_auxiliary(program: StagedProgram) -> Solution:
    """For a program that is known to have an optimum."""
    return _solve(program, None, None, diagnose=False)


def _solve(
    program: StagedProgram, warm_start: Solution | None, threads: int | None, *, diagnose: bool
) -> Solution:
    with Workspace(program, threads) as workspace:
        workspace.compile()
        attempts = _Attempts(workspace)
        if warm_start and start.start_warm(workspace, warm_start.restart):
            attempts.run(method.BOLD)
        if attempts.error > method.TOLERANCE:
            start.start_cold(workspace, method.BOLD)
            attempts.run(method.BOLD)
        if attempts.error > method.TOLERANCE:
            if diagnose and (status := why_no_optimum(program, solve_auxiliary)):
                return Solution(status, "tree", iterations=attempts.iterations)
            _try_carefully(attempts, diagnose)
        if diagnose and not program.is_quadratic:
            _finish_faint_nodes(attempts, threads)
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
        # Reading a solution costs an iteration, so a bold attempt reads only its last point.
        worth_reading = method.TOLERANCE if tactics is method.BOLD else check.TOLERANCE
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


def _try_carefully(attempts: _Attempts, temper: bool) -> None:
    workspace = attempts.workspace
    if temper and not workspace.program.is_quadratic:
        # A steep utility's slope changes by many powers of ten on the way from a cold start.
        milder = solve_auxiliary(_with_mild_aversion(workspace.program))
        if start.start_warm(workspace, milder.restart):
            start.renew_multipliers(workspace, method.RENEWED)
            attempts.run(method.RENEWED)
    for tactics in method.CAREFUL:
        if attempts.error > _GOOD_ENOUGH:
            start.start_cold(workspace, tactics)
            attempts.run(tactics)


def _finish_faint_nodes(attempts: _Attempts, threads: int | None) -> None:
    """Solve again with each node weighted by its stake, so that all are solved as finely."""
    program, solved = attempts.workspace.program, attempts.error < method.TOLERANCE
    stakes = uneven_stakes(program, attempts.best.values) if solved else None
    if stakes is None:
        return
    with Workspace(program, threads, stakes) as workspace:
        again = _Attempts(workspace)
        start.start_warm(workspace, start.keep_point(attempts.workspace))
        start.renew_multipliers(workspace, method.RENEWED)
        again.run(method.RENEWED)
    attempts.iterations += again.iterations
    if again.error < _GOOD_ENOUGH:
        attempts.best = again.best


def _with_mild_aversion(program: StagedProgram) -> StagedProgram:
    def milder(term: Term) -> Term:
        if isinstance(term, Quadratic):
            return term
        return replace(term, aversion=min(term.aversion, _MILD_AVERSION))

    stages = (replace(each, terms=tuple(map(milder, each.terms))) for each in program.stages)
    return replace(program, stages=tuple(stages))


def _read_solution(workspace: Workspace) -> Solution:
    program, scaling = workspace.program, workspace.scaling
    values, prices = [], []
    for number, (stage, form) in enumerate(zip(program.stages, workspace.forms, strict=True)):
        u, _, z = workspace.parts(number)
        place = workspace.shapes[number].place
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
