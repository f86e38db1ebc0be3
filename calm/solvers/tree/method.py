"""Mehrotra's predictor-corrector, driving the sweeps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from calm.solvers.tree.workspace import Direction, Measures, Workspace

TOLERANCE = 1e-9
_TO_BOUNDARY = 0.995
_DIVERGED = 1e11  # the size of a scaled variable, or the growth of the gap


@dataclass(frozen=True)
class Tactics:
    """Among thousands of nodes, some s or z always blocks the step.

    A step that `overreach`es goes past those few, and the sweep reflects them back inside. The
    small residual that this leaves is mended by the next iteration.
    """

    slack: float  # the starting s
    multiplier: float  # the starting z
    overreach: float
    damping: float  # added to the pivots
    refinements: int
    equal_steps: bool
    patience: int  # iterations in which the error may fail to halve


BOLD = Tactics(0.3, 0.05, 0.3, 1e-10, 0, False, 18)
RENEWED = Tactics(0.05, 0.05, 0.0, 1e-10, 1, False, 25)
CAREFUL = (
    Tactics(1.0, 1.0, 0.0, 1e-10, 1, True, 25),
    Tactics(100.0, 100.0, 0.0, 1e-12, 2, False, 25),
)


def iterate(workspace: Workspace, tactics: Tactics) -> Iterator[float]:
    """Improve the workspace's point, yielding its relative error, until progress stops."""
    forms = workspace.forms
    roots = len(forms[0].weight)
    pairs = sum(len(form.sides) * float(form.weight.sum()) for form in forms) or 1.0
    is_curved = any(form.curves for form in forms)
    steps, overreach = (0.0, 0.0), tactics.overreach
    dual_size = workspace.curve_slopes() if is_curved else 1.0
    milestone, waited, least_gap = math.inf, 0, math.inf
    workspace.clear_direction()
    while waited <= tactics.patience:
        damping = tactics.damping / dual_size
        now = workspace.factorise(steps, (tactics.damping * dual_size, damping))
        least_gap = min(least_gap, max(now.gap, now.primal_error, now.dual_error))
        if not (math.isfinite(sum(now)) and now.largest_value < _DIVERGED):
            return
        # Curved utilities can be of any size; a scaled linear one has slopes of about 1.
        size = now.objective_size if is_curved else max(now.objective_size, 1e-3 * roots)
        worst = max(now.gap, now.primal_error, now.dual_error)
        yield max(worst / max(size, 1e-300), now.violation)
        if now.gap > _DIVERGED * least_gap:
            return
        progress = max(worst, now.violation * size)
        milestone, waited = (progress, 0) if progress < milestone / 2 else (milestone, waited + 1)
        if waited > tactics.patience // 2:
            overreach /= 2
        if is_curved:
            dual_size = max(now.slope_size / roots, 1e-100)
        direction = _predict_and_correct(workspace, now, pairs, overreach, damping)
        for _ in range(tactics.refinements):
            direction = workspace.correct(0.0, 0.0, damping)
        primal, dual = (min(1.0, step + overreach) for step in _longest_steps(direction))
        steps = (min(primal, dual),) * 2 if tactics.equal_steps else (primal, dual)


def _predict_and_correct(
    workspace: Workspace, now: Measures, pairs: float, overreach: float, damping: float
) -> Direction:
    affine = workspace.descend(damping)
    primal, dual = (step + overreach * (1 - step) for step in _longest_steps(affine))
    reached = now.gap + dual * affine.s_dz + primal * affine.z_ds + primal * dual * affine.ds_dz
    centring = min(1.0, max(reached, 0.0) / now.gap) ** 2 if now.gap else 0.0
    # After a short affine step the second-order term is a poor guess, so less of it is used.
    return workspace.correct(centring * now.gap / pairs, min(1.0, 2 * primal, 2 * dual), damping)


def _longest_steps(direction: Direction) -> tuple[float, float]:
    primal, dual = direction.primal_fall, direction.dual_fall
    return _TO_BOUNDARY / max(primal, _TO_BOUNDARY), _TO_BOUNDARY / max(dual, _TO_BOUNDARY)
