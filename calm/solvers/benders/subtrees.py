"""The work on one piece: its subtrees solved whole at given states, and turned into cuts.

Where some state may be infeasible, all may leave their pins at a penalty, so that one infeasible
subtree does not stop the others. That only relaxes the problem: cuts are valid at any penalty.
"""

from dataclasses import dataclass

import numpy as np

from calm.program.solution import Solution
from calm.program.staged import StagedProgram
from calm.program.terms import Power, Quadratic, Term
from calm.solvers.benders.cuts import FEASIBLE, Cuts, NoOptimumError
from calm.solvers.benders.pieces import (
    Piece,
    objective_size,
    subtree_batch,
    with_penalty,
    without_objective,
)
from calm.solvers.certificates import improving_ray
from calm.solvers.dispatch import solve_program
from scenario_trees.arrays import Floats

_PENALTY = 5.0  # times the highest price expected
# A curve's slope can be of any size. A penalty this many times too high drowns it in rounding.
_DROWNING = 1e3
_ATTEMPTS = 6


@dataclass(frozen=True)
class Hints:
    """What one pass over a piece teaches the next."""

    try_pins: bool = True  # without a penalty
    penalty: float | None = None
    too_low: float = 0.0  # a penalty that let a feasible state leave its pin


@dataclass(frozen=True, eq=False)
class Task:
    piece: Piece
    depth: int
    count: int  # subtrees in the whole program
    size: float  # of the variables
    keep: bool  # whether to hand back the solutions, which are as large as the piece
    states: Floats  # [subtree, state]
    hints: Hints = Hints()
    warm_start: Solution | None = None


@dataclass(frozen=True, eq=False)
class Evaluation:
    value: float  # the subtrees' part of the objective, less any penalty
    objective_size: float
    is_feasible: bool
    cuts: list[Cuts]  # on optimality, and then any on feasibility
    solutions: list[Solution]  # behind each of those, if they are kept
    hints: Hints
    to_repeat: Hints  # these lead straight to the same solution


def evaluate(task: Task) -> Evaluation:
    batch = subtree_batch(task.piece(), task.depth, task.states, task.count)
    solution, penalty = solve_batch(batch, task)
    values = _values_by_root(with_penalty(batch, penalty) if penalty else batch, solution)
    nodes, slopes = np.arange(len(values)), solution.prices[0].T
    cuts, solutions = [Cuts.touching(nodes, values, slopes, task.states, False)], [solution]
    tolerance = FEASIBLE * task.size
    breached = _breaches(solution, task) > (tolerance if penalty else np.inf)
    # A piece that has needed a penalty tends to need one again, but curves solve better without.
    hints = Hints(
        not (penalty and batch.is_quadratic), _PENALTY * float(np.abs(slopes).max(initial=0))
    )
    if breached.any():
        nearest = _optimum(solve_program(with_penalty(without_objective(batch), 1.0)))
        distance = _breaches(nearest, task)
        infeasible = distance > 0.4 * tolerance
        # Rounding must not cut off a feasible set that has no interior.
        margin = 0.1 * tolerance + 1e-8 * distance.mean()
        every = Cuts.touching(nodes, margin - distance, nearest.prices[0].T, task.states, True)
        cuts.append(every.only(infeasible))
        solutions.append(nearest)
        too_low = penalty if np.any(breached & ~infeasible) else task.hints.too_low
        hints = Hints(not infeasible.any(), max(penalty, 10 * too_low), too_low)
    size = objective_size(batch.stages, solution.values, task.size) / task.count
    value = float(values.sum()) / task.count
    to_repeat = Hints(not penalty, penalty, penalty / 10)
    kept = solutions * task.keep
    return Evaluation(value, size, not breached.any(), cuts, kept, hints, to_repeat)


def solve_batch(batch: StagedProgram, task: Task) -> tuple[Solution, float]:
    """The optimum, and the penalty at which it was found: 0 if the states kept to their pins."""
    if task.hints.try_pins:
        solution = solve_program(batch, "tree", warm_start=task.warm_start)
        # A state just outside the feasible set gives a near miss, with prices far too high.
        residual = solution.accuracy.primal_residual if solution.accuracy else np.inf
        if solution.status == "optimal" and residual < FEASIBLE / 10:
            return solution, 0.0
    penalty = task.hints.penalty or _PENALTY * _expected_price(batch, task)
    too_low = task.hints.too_low
    for attempt in range(_ATTEMPTS):
        solution = solve_program(with_penalty(batch, penalty), warm_start=task.warm_start)
        if solution.status == "infeasible":
            break
        if not solution.values:
            if attempt == 0 and improving_ray(batch, solve_program):
                raise NoOptimumError("unbounded")
            too_low, penalty = penalty, 30 * penalty  # leaving the pin gained without limit
            continue
        worth = objective_size(batch.stages, solution.values, task.size) / len(task.states)
        enough = max(_PENALTY * worth / task.size, 10 * too_low)
        if not batch.is_quadratic and penalty > _DROWNING * enough > 0:
            penalty = enough
        elif solution.status == "optimal":
            return solution, penalty
        else:
            penalty /= 3
    raise _no_optimum(solution)


def _optimum(solution: Solution) -> Solution:
    if solution.status != "optimal":
        raise _no_optimum(solution)
    return solution


def _no_optimum(solution: Solution) -> NoOptimumError:
    if solution.status == "infeasible":
        return NoOptimumError("infeasible")  # at every state
    return NoOptimumError("failed", " ".join(("A subtree was not solved.", *solution.notes)))


def _breaches(solution: Solution, task: Task) -> Floats:
    """How far each subtree's state is from its pin."""
    return np.asarray(
        np.abs(solution.values[0][: task.states.shape[1]].T - task.states).sum(axis=1)
    )


def _values_by_root(batch: StagedProgram, solution: Solution) -> Floats:
    values = np.zeros(batch.stages[0].node_count)
    for stage, x, roots in zip(batch.stages, solution.values, batch.roots(), strict=True):
        for term in stage.terms:
            parts = stage.probability * term.value(x[term.variable])
            values += np.bincount(roots, parts, minlength=len(values))
    return values


def _expected_price(batch: StagedProgram, task: Task) -> float:
    """The sum over the stages of the steepest term's slope, at a variable of the usual size."""
    whole = max(task.size, float(np.abs(task.states).sum(axis=1).mean()))

    def slope(term: Term) -> float:
        at = task.size if isinstance(term, Quadratic) else whole
        at = max(at, term.floor + at / 2) if isinstance(term, Power) else at
        return float(np.abs(term.slope(np.array(at))).max())

    weights = (
        np.bincount(r, s.probability).max()
        for s, r in zip(batch.stages, batch.roots(), strict=True)
    )
    slopes = (max(map(slope, stage.terms), default=0.0) for stage in batch.stages)
    return float(sum(w * s for w, s in zip(weights, slopes, strict=True))) or 1.0
