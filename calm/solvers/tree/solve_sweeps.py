"""The sweeps that use the factors, each over a range of bundles.

`correct` starts a solve that adds to the present direction, from the leaves up. `descend` finishes
that solve, or the affine one, from the root down.
"""

from calm.solvers.tree import lanes
from calm.solvers.tree.compiled import inlined, kernel
from calm.solvers.tree.lanes import larger, prefetch, rows, where_positive
from calm.solvers.tree.tables import WEIGHT
from calm.solvers.tree.visit import (
    Shared,
    Visit,
    collect_mail,
    gradient,
    hand_over,
    prefetch_pair,
    solve_forward,
    visit,
)
from scenario_trees.arrays import Floats


@kernel
def correct(
    shared: Shared,
    scratch: Floats,
    first: int,
    last: int,
    centre: float,
    second_order: float,
    damping: float,
) -> None:
    """Raise each product s z by `centre - second_order ds dz`.

    The right side is the residual after the whole present direction, so every correction is also
    a step of iterative refinement.
    """
    t, starts = shared.tables, shared.schedule.bundle_starts
    for position in range(starts[first], starts[last]):
        v = visit(shared, scratch, position, 1)
        collect_mail(shared, scratch, v, v.after.size - v.after.own_count + 0)
        for j in range(v.stage.size):
            v.spare[j] = v.point[j] + v.step[j]
            prefetch_pair(v, j)
        gradient(t, v, v.spare, v.right, False)
        at = v.stage.size + 0
        for n in range(v.stage.sides, v.after.sides):
            prefetch_pair(v, at)
            prefetch_pair(v, at + 1)
            s, z, ds, dz = v.point[at], v.point[at + 1], v.step[at], v.step[at + 1]
            pull = (centre - second_order * ds * dz) / (s + damping * z)
            v.step[at], v.step[at + 1] = ds + damping * pull, dz + pull
            for k in range(t.sides[n].terms, t.sides[n + 1].terms):
                v.right[t.terms[k].column] += t.terms[k].value * (z + dz + pull)
            at += 2
        for n in range(v.stage.curves, v.after.curves):
            v.right[t.curves[n].column] += v.point[at + 1] + v.step[at + 1]
            at += 2
        solve_forward(t, v, True)
        hand_over(shared, scratch, v, v.stage.size - v.stage.own_count + 0)


@inlined
def _solve_backward(shared: Shared, v: Visit) -> None:
    """Finish the solve into `spare`, and add it to the direction of u."""
    t, memory, first, entries = shared.tables, shared.memory, v.stage.unknowns, v.stage.entry_rows
    for j in range(v.stage.own_count, v.stage.size):
        before = v.step[j]
        above = t.stages[v.block.stage - 1].step + t.unknowns[first + j].parent_place + 0
        if v.block.head < 0:
            v.step[j] = rows(memory, v.block.parent_base)[above]
        else:
            for lane in range(lanes.LANES):
                row, parent_lane = divmod(
                    shared.schedule.parent_cells[v.block.head, lane], lanes.LANES
                )
                memory[v.block.base + v.stage.step + j, lane] = memory[row + above, parent_lane]
        v.spare[j] = v.step[j] - before
    for j in range(v.stage.own_count - 1, -1, -1):
        value = v.partial[j]
        for a in range(t.unknowns[first + j + 1].column - 1, t.unknowns[first + j].column + 0, -1):
            value -= v.factor[a] * v.spare[t.entry_rows[entries + a]]
            prefetch(v.factor, a + v.ahead)
        v.spare[j] = value
        v.step[j] += value
        prefetch(v.partial, j + v.ahead)
        prefetch(v.step, j + v.ahead)


@kernel
def descend(shared: Shared, scratch: Floats, first: int, last: int, damping: float) -> None:
    """Sums: s dz, z ds, ds dz. Peaks: -ds / s and -dz / z."""
    t, starts, zero = shared.tables, shared.schedule.bundle_starts, lanes.spread(0.0)
    for bundle in range(last - 1, first - 1, -1):
        s_dz = z_ds = ds_dz = primal_fall = dual_fall = zero
        for position in range(starts[bundle + 1] - 1, starts[bundle] - 1, -1):
            v = visit(shared, scratch, position, -1)
            _solve_backward(shared, v)
            weight, at, primal, dual = v.data[WEIGHT], v.stage.size + 0, zero, zero
            for n in range(v.stage.sides, v.after.sides):
                prefetch_pair(v, at)
                prefetch_pair(v, at + 1)
                moved = zero
                for k in range(t.sides[n].terms, t.sides[n + 1].terms):
                    moved += t.terms[k].value * v.spare[t.terms[k].column]
                s, z = v.point[at], v.point[at + 1]
                damped = s + damping * z
                inverse = 1.0 / (s * z * damped)  # one division serves all three
                moved *= s * z * inverse
                ds, dz = v.step[at] + s * moved, v.step[at + 1] - z * moved
                v.step[at], v.step[at + 1] = ds, dz
                primal = lanes.smaller(primal, z * ds * (damped * inverse))
                dual = lanes.smaller(dual, s * dz * (damped * inverse))
                s_dz += weight * (s * dz)
                z_ds += weight * (z * ds)
                ds_dz += weight * (ds * dz)
                at += 2
            for n in range(v.stage.curves, v.after.curves):
                curve, s, z = t.curves[n], v.point[at], v.point[at + 1]
                moved = v.spare[curve.column]
                v.step[at] += moved
                if curve.is_power:
                    moved, primal = moved / s, lanes.smaller(primal, v.step[at] / s)
                v.step[at + 1] -= curve.aversion * z * moved
                dual = lanes.smaller(dual, v.step[at + 1] / z)
                at += 2
            primal_fall = larger(primal_fall, where_positive(weight, -primal))
            dual_fall = larger(dual_fall, where_positive(weight, -dual))
        for column, total in enumerate((s_dz, z_ds, ds_dz)):
            shared.sums[bundle, column] = lanes.lane_sum(total)
        shared.peaks[bundle, 0] = lanes.lane_max(primal_fall)
        shared.peaks[bundle, 1] = lanes.lane_max(dual_fall)
