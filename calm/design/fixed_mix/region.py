"""The mixes that today's limits allow, and a map onto them from the cube that DIRECT searches."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog

from calm.errors import InfeasibleError
from calm.fund.mandate import Mandate
from scenario_trees.arrays import Floats

# Where short sales or borrowing have no limit, the global search looks this far below zero.
# The polish may go further.
_DEEPEST_SHORT = 2.0
_FLAT = 1e-9  # a limit with no more room than this holds with equality


@dataclass(frozen=True, eq=False)
class Region:
    """A polytope of mixes: `centre + axes @ y`, for every y with `faces @ y <= 1`."""

    centre: Floats
    axes: Floats  # [asset, dimension], scaled so that the polytope is about as wide every way
    faces: Floats

    @property
    def dimensions(self) -> int:
        return int(self.axes.shape[1])

    def mix(self, point: Floats) -> Floats:
        """Stretch each ray of the cube from -1 to 1 until its end lies on the polytope's edge.

        The map is continuous and one to one, so no trial is wasted or repeated.
        """
        if not point.any():
            return self.centre
        stretch = np.abs(point).max() / (self.faces @ point).max()
        return np.asarray(self.centre + self.axes @ (point * stretch))


def share_limits(mandate: Mandate) -> tuple[Floats, Floats, list[str]]:
    """The limits on weights alone, as `rows @ weights <= bounds`, and the key that sets each."""
    unit = np.eye(len(mandate.assets))
    limits = [(-unit[i], 0.0, "limits.short") for i in np.flatnonzero(mandate.short == 0)]
    limits += [
        (unit[i], mandate.position[i], "limits.position")
        for i in np.flatnonzero(mandate.position < np.inf)
    ]
    for group in mandate.fund.limits.groups:
        members = np.array([asset in group.assets for asset in mandate.assets], dtype=float)
        for sign, share in ((1, group.max), (-1, group.min)):
            if share is not None:
                limits.append((sign * members, sign * share, "limits.groups"))
    rows = np.array([row for row, _, _ in limits]).reshape(-1, len(unit))
    return rows, np.array([bound for _, bound, _ in limits]), [key for _, _, key in limits]


def allowed_region(mandate: Mandate) -> Region:
    """A polytope round the feasible mixes. Limits at later nodes may rule out more of it."""
    rows, bounds, _ = share_limits(mandate)
    lowest, highest = _reach_today(mandate)
    unit, capped = np.eye(len(lowest)), highest < np.inf
    sold_short = (mandate.short > 0) | (lowest > 0)
    rows = np.vstack([rows, -unit[sold_short], unit[capped]])
    bounds = np.concatenate([bounds, -lowest[sold_short], highest[capped]])
    # The mean of the points farthest from each face is off every face that any point is off.
    centre = np.mean([_farthest(row, rows, bounds) for row in rows], axis=0)
    room = bounds - rows @ centre
    flat = room <= _FLAT
    plane = null_space(np.vstack([np.ones(len(unit)), rows[flat]]))
    faces = rows[~flat] @ plane / room[~flat, None]
    if not plane.size:
        return Region(centre, plane, faces)
    _, widths, turn = np.linalg.svd(faces, full_matrices=False)
    return Region(centre, plane @ turn.T / widths, faces @ turn.T / widths)


def _reach_today(mandate: Mandate) -> tuple[Floats, Floats]:
    """Bounds that short and turnover limits put on today's weights, whatever trading costs."""
    wealth, held = float(mandate.initial_wealth[0]), mandate.start.holdings[0]
    lowest = np.where(mandate.short > 0, -_DEEPEST_SHORT, 0.0)
    highest = np.full(len(held), np.inf)
    cost = float(max(mandate.buy_cost.max(), mandate.sell_cost.max()))
    gross = 1 - 2 * lowest.sum()
    least = (wealth - cost * np.abs(held).sum()) / (1 + cost * gross)  # left after any trades
    if least <= 0:
        return lowest, highest
    lowest = np.maximum(lowest, -mandate.short / least)
    if held.any():
        shares = np.array([held / wealth, held / least])
        limited = mandate.turnover < np.inf
        reachable = shares.min(axis=0) - mandate.turnover
        lowest = np.where(limited & (reachable > lowest), reachable, lowest)
        highest = shares.max(axis=0) + mandate.turnover
    return lowest, highest


def _farthest(row: Floats, rows: Floats, bounds: Floats) -> Floats:
    found = linprog(row, rows, bounds, np.ones((1, len(row))), [1.0], bounds=(None, None))
    if not found.success:
        raise InfeasibleError(
            "no mix meets the position, group and turnover limits today. Ease one of them.",
            key="limits",
        )
    return np.asarray(found.x)
