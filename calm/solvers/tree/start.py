"""Where the method starts."""

import numpy as np

from calm.solvers.tree.method import Tactics
from calm.solvers.tree.workspace import Workspace
from scenario_trees.arrays import Floats


def start_cold(workspace: Workspace, tactics: Tactics) -> None:
    """At u = 0 with every product s z the same, but on each curve with z at its slope."""
    for stage, form in enumerate(workspace.forms):
        point, size = workspace.point(stage), len(form.is_dual)
        point[:, :size] = 0
        s, z = point[:, size::2], point[:, size + 1 :: 2]
        s[:], z[:] = tactics.slack, tactics.multiplier
        for n, side in enumerate(form.sides):
            # A far-off bound starts with all its slack, or it would drag the first steps its way.
            if isinstance(side.bound, np.ndarray) or -side.bound > tactics.slack:
                s[:, n] = np.maximum(-workspace.in_lanes(stage, side.bound), tactics.slack)
                z[:, n] = tactics.multiplier * tactics.slack / s[:, n]
        for n, curve in enumerate(form.curves, len(form.sides)):
            s[:, n] = np.maximum(1 - curve.side.bound, 0.5)
            (variable,) = curve.side.entries
            point[:, workspace.shapes[stage].place[variable]] = s[:, n] + curve.side.bound
            bent = np.log(s[:, n]) if curve.is_power else s[:, n]
            z[:, n] = np.exp(workspace.in_lanes(stage, curve.log_slope) - curve.aversion * bent)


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
