"""Where the method starts."""

import numpy as np

from calm.solvers.tree.method import Tactics
from calm.solvers.tree.node_form import NodeForm
from calm.solvers.tree.workspace import Workspace
from scenario_trees.arrays import Floats


def start_cold(workspace: Workspace, tactics: Tactics) -> None:
    """At u = 0 with the products s z alike, but on each curve with z at its slope."""
    for stage, form in enumerate(workspace.forms):
        u, s, z = workspace.parts(stage)
        u[:], s[:], z[:] = 0, tactics.slack, tactics.multiplier
        slopes = _slopes(form)
        for n, side in enumerate(form.sides):
            # A side that holds back a term must soon bear its slope, or the variable runs away.
            if borne := [slopes[j] / abs(a) for j, a in side.entries.items() if a and j in slopes]:
                z[:, n] = max(tactics.multiplier, min(max(borne) / 2, 10.0))
            # A far-off bound starts with all its slack, or it would drag the first steps its way.
            if isinstance(side.bound, np.ndarray) or -side.bound > tactics.slack:
                s[:, n] = np.maximum(-workspace.in_lanes(stage, side.bound), tactics.slack)
                z[:, n] *= tactics.slack / s[:, n]
        for n, curve in enumerate(form.curves, len(form.sides)):
            (variable,) = curve.side.entries
            s[:, n] = np.maximum(1 - curve.side.bound, 0.5)
            u[:, workspace.shapes[stage].place[variable]] = s[:, n] + curve.side.bound
    _put_on_curves(workspace)


def _slopes(form: NodeForm) -> dict[int, float]:
    """About how steep the objective is in each variable that it depends on."""
    slopes = {j: float(np.max(np.abs(cost)) + np.max(square)) for j, cost, square in form.costs}
    return slopes | {j: 1.0 for curve in form.curves for j in curve.side.entries}


def keep_point(workspace: Workspace) -> list[Floats]:
    return [workspace.point(stage).copy() for stage in range(len(workspace.forms))]


def start_warm(workspace: Workspace, kept: list[Floats] | None) -> bool:
    """Start from a kept point, if it is from a program of the same shape."""
    points = [workspace.point(stage) for stage in range(len(workspace.forms))]
    if kept is None or [each.shape for each in kept] != [each.shape for each in points]:
        return False
    for point, earlier in zip(points, kept, strict=True):
        point[:] = earlier
    return True


def renew_multipliers(workspace: Workspace, tactics: Tactics) -> None:
    """Keep the variables, and give the multipliers the size of the curves' slopes there."""
    _put_on_curves(workspace)
    product = tactics.slack * tactics.multiplier * workspace.curve_slopes()
    for stage, form in enumerate(workspace.forms):
        u, s, z = workspace.parts(stage)
        u[:, np.compress(form.is_dual, workspace.shapes[stage].place)] = 0
        sides = slice(len(form.sides))
        s[:, sides] = np.maximum(s[:, sides], tactics.slack)
        z[:, sides] = product / s[:, sides]


def _put_on_curves(workspace: Workspace) -> None:
    for stage, form in enumerate(workspace.forms):
        _, s, z = workspace.parts(stage)
        for n, curve in enumerate(form.curves, len(form.sides)):
            bent = np.log(s[:, n]) if curve.is_power else s[:, n]
            log_slope = workspace.in_lanes(stage, curve.log_slope) - curve.aversion * bent
            z[:, n] = np.exp(np.clip(log_slope, -230, 230))
