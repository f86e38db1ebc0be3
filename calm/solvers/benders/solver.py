"""Nested Benders decomposition, of a program in memory or of one that comes in pieces."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from calm.errors import InputError
from calm.execution.executor import Executor
from calm.program.relaxations import recession
from calm.program.solution import Solution, Status
from calm.program.staged import StagedProgram
from calm.solvers.benders.cuts import Bounds, NoOptimumError
from calm.solvers.benders.pieces import (
    Piece,
    check_depth,
    check_masters,
    subtree_batch,
    without_objective,
)
from calm.solvers.benders.search import Search
from calm.solvers.check import checked
from calm.solvers.dispatch import solve_program
from scenario_trees import progress

MOST_PASSES = 500
_PATIENCE = 30  # passes in which the gap may fail to narrow by a hundredth
_SUSPECT_REACH = 16.0  # a box this many sizes wide prompts the search for a ray
_LEAST_GAIN = 1e-6  # along a ray of length 1
_UNCONFIRMED_RAY = "Benders found a direction of endless gain, but no point that meets every row."


@dataclass(frozen=True, eq=False)
class BendersSolution(Solution):
    history: tuple[Bounds, ...] = ()  # after each pass


def solve(program: StagedProgram, *, depth: int = 1) -> BendersSolution:
    """The nodes of stage `depth` are the roots of the subtrees that are solved whole."""
    if program.has_integers:
        raise InputError("benders cannot solve for integers. Use highs.", key="solver")
    if len(program.stages) == 1:
        return BendersSolution(**vars(solve_program(program)))
    check_depth(depth, len(program.stages) - 1)
    nodes = [stage.node_count for stage in program.stages]
    check_masters(sum(nodes[:depth]), nodes[depth])
    verdict, search = decompose([lambda: program], depth, keep=True)
    if verdict.status == "unbounded" and not _has_feasible_point(program, depth):
        return replace(verdict, status="failed", notes=(_UNCONFIRMED_RAY,))
    if not (search and search.best):
        return verdict
    values = [*search.nest.values(0, search.best.points), *search.best.below]
    solution = replace(verdict, objective=program.objective(values), values=values)
    return _with_prices(program, solution, search) if verdict.status == "optimal" else solution


def _has_feasible_point(program: StagedProgram, depth: int) -> bool:
    """Benders judges rows by the largest amount, which can drown the breach of a small one."""
    rows_alone = without_objective(program)
    return checked(rows_alone, solve(rows_alone, depth=depth)).status in ("optimal", "feasible")


def decompose(
    pieces: Sequence[Piece],
    depth: int,
    executor: Executor | None = None,
    *,
    keep: bool = False,
    suspect_ray: bool = False,
) -> tuple[BendersSolution, Search | None]:
    """The verdict, without values, and the search if it has a point to offer.

    No process holds more than one piece at a time, and the outcome depends on the pieces alone.
    `suspect_ray` looks for one even if the bounds meet, as they do where a utility flattens out.
    """
    search, notes = None, tuple[str, ...]()
    status: Status = "optimal"
    try:
        try:
            search = Search(pieces, depth, executor, keep)
            _close_gap(search, suspect_ray)
        except NoOptimumError as error:
            if error.status == "unbounded" and not (search and search.best):
                _find_feasible(_variant(without_objective, pieces, depth, executor))
            raise
    except NoOptimumError as error:
        status, notes = error.status, (error.note,) * bool(error.note)
    history = tuple(search.history) if search else ()
    verdict = BendersSolution(status, "benders", iterations=len(history), history=history)
    if not (search and search.best) or status == "unbounded":
        return replace(verdict, notes=notes), None
    # Only rounding can make the masters infeasible once a feasible point is known.
    if status == "infeasible":
        notes = ("Rounding left Benders with no point to try next.",)
    status = status if status == "optimal" else "feasible"
    lower, upper = search.lower, max(search.upper, search.lower)
    return replace(verdict, status=status, notes=notes, objective=lower, bound=upper), search


def _close_gap(search: Search, suspect_ray: bool) -> None:
    has_no_ray = False
    for _ in _passes(search, "Benders"):
        if (suspect_ray or search.reach >= _SUSPECT_REACH) and not has_no_ray:
            if _has_ray(search):
                raise NoOptimumError("unbounded")
            has_no_ray = True
        if search.upper - search.lower <= search.tolerance:
            return
        if search.best and not search.objective_size and np.isfinite(search.upper):
            return  # there is no objective


def _has_ray(search: Search) -> bool:
    """True only when that is proved."""
    with suppress(NoOptimumError):
        rays = _variant(recession, search.pieces, search.nest.depth, search.executor)
        for _ in _passes(rays, "Looking for a ray"):
            if rays.lower > _LEAST_GAIN or rays.upper < 2 * _LEAST_GAIN:
                return rays.lower > _LEAST_GAIN
    return False


def _find_feasible(search: Search) -> None:
    for _ in _passes(search, "Looking for a feasible point"):
        if search.best:
            return


def _passes(search: Search, description: str) -> Iterator[None]:
    """Runs a pass at each step, and raises when they no longer help."""
    milestone, waited, cuts = np.inf, 0, 0
    with progress.task(description) as advance:
        while len(search.history) < MOST_PASSES and waited < _PATIENCE:
            search.run_pass()
            lower, upper = search.history[-1][:2]
            between = f"between {lower:.8g} and {upper:.8g}"
            advance(note=f"pass {len(search.history)}, {between}")
            if search.lower - search.upper > 1e-6 * search.objective_size > 0:
                raise NoOptimumError("failed", "Rounding made the bounds of Benders cross.")
            yield
            is_closing_in = not search.best and search.history[-1].feasibility_cuts > cuts
            cuts, waited = search.history[-1].feasibility_cuts, waited + 1
            if upper - lower < 0.99 * milestone or upper == np.inf or is_closing_in:
                milestone, waited = upper - lower, 0
    raise NoOptimumError(
        "failed", f"Benders stopped after {len(search.history)} passes, with the optimum {between}."
    )


def _variant(
    change: Callable[[StagedProgram], StagedProgram],
    pieces: Sequence[Piece],
    depth: int,
    executor: Executor | None,
) -> Search:
    return Search([partial(_changed, change, piece) for piece in pieces], depth, executor)


def _changed(change: Callable[[StagedProgram], StagedProgram], piece: Piece) -> StagedProgram:
    return change(piece())


def _with_prices(
    program: StagedProgram, solution: BendersSolution, search: Search
) -> BendersSolution:
    (task,) = search.tasks
    above, weights = search.nest.prices()
    roots = subtree_batch(program, task.depth, task.states, task.count).roots()[1:]
    below = [np.zeros((len(s.rows), s.node_count)) for s in program.stages[task.depth :]]
    for proof, weight in weights.items():
        for mixed, prices, root in zip(below, search.prices[proof], roots, strict=True):
            mixed += prices * weight[root]
    own = [prices[: len(stage.rows)] for prices, stage in zip(above, program.stages, strict=False)]
    spanning = above[0][len(own[0]) :] * program.stages[0].node_count
    return replace(solution, prices=[*own, *below], expectation_prices=spanning)
