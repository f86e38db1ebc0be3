"""The compiled passes over the tree. Each handles a range of bundles, a block at a time.

`factorise` takes the last step, measures the new point, factorises each node's system and starts
the affine solve, all in one visit. `correct` starts a solve that adds to the present direction.
Both go from the leaves up, and `descend` finishes either from the root down.

They share one file because the compiled cache is renewed only when a kernel's own file changes.
"""

from typing import Any, NamedTuple

from calm.solvers.tree import lanes
from calm.solvers.tree.compiled import inlined, kernel, pasted
from calm.solvers.tree.lanes import Lanes, Rows, larger, magnitude, prefetch, rows, where_positive
from calm.solvers.tree.layout import Schedule
from calm.solvers.tree.tables import GIVEN_PARENT, POINT, WEIGHT, Tables
from scenario_trees.arrays import Floats

# A step that would leave s or z below this share of itself is cut short there, or reflected.
_KEPT = 0.004
_ROUNDING = 1e-15


class Shared(NamedTuple):
    tables: Tables
    schedule: Schedule
    memory: Floats
    mailbox: Floats
    sums: Floats  # [bundle, measure], weighted over the bundle's nodes
    peaks: Floats  # [bundle, measure], the largest at any of them


class _Visit(NamedTuple):
    """One block's rows in the memory, and its stage's rows in the thread's scratch."""

    block: Any
    stage: Any
    after: Any  # the next stage, whose parts of the tables end this one's
    ahead: int  # from a row to the same row of the next block to be visited in this stage
    data: Rows
    point: Rows  # u, then s and z in pairs
    step: Rows  # their direction
    partial: Rows  # the solve, halfway
    factor: Rows
    right: Rows
    residual: Rows
    spare: Rows
    system: Rows


@pasted
def _visit(shared: Shared, scratch: Floats, position: int, onward: int) -> _Visit:
    block = shared.schedule.blocks[position]
    stage, memory = shared.tables.stages[block.stage], shared.memory
    return _Visit(
        block,
        stage,
        shared.tables.stages[block.stage + 1],
        onward * stage.height,
        rows(memory, block.base),
        rows(memory, block.base + POINT),
        rows(memory, block.base + stage.step),
        rows(memory, block.base + stage.partial),
        rows(memory, block.base + stage.factor),
        rows(scratch, stage.scratch),
        rows(scratch, stage.scratch + stage.size),
        rows(scratch, stage.scratch + 2 * stage.size),
        rows(scratch, stage.scratch + 3 * stage.size),
    )


@inlined
def _coefficient(v: _Visit, value: float, slot: int) -> Lanes:
    return v.data[slot] if slot else lanes.spread(value)


@inlined
def _prefetch_pair(v: _Visit, row: int) -> None:
    prefetch(v.point, row + v.ahead)
    prefetch(v.step, row + v.ahead)


@inlined
def _hand_over(shared: Shared, scratch: Floats, v: _Visit, count: int) -> None:
    """Add what is left on the border to the parent's scratch, or post it, and clear it here."""
    work, first, given = rows(scratch, 0), v.stage.handovers, v.data[GIVEN_PARENT]
    head, slots = v.block.head, shared.schedule.mail_slots
    for position in range(count):
        source = shared.tables.handovers[first + position].source
        share = where_positive(given, given * work[source])
        if head < 0:
            target = shared.tables.handovers[first + position].target
            work[target] += share
        elif slots[head, 0] == slots[head, lanes.LANES - 1]:
            shared.mailbox[slots[head, 0] + position] = lanes.lane_sum(share)
        else:
            work[source] = share
            for lane in range(lanes.LANES):
                shared.mailbox[slots[head, lane] + position] = 0.0
            for lane in range(lanes.LANES):
                shared.mailbox[slots[head, lane] + position] += scratch[source, lane]
        work[source] = lanes.spread(0.0)


@inlined
def _collect_mail(shared: Shared, scratch: Floats, v: _Visit, count: int) -> None:
    for letter in range(v.block.mail, v.block.mail_end):
        slot, lane = shared.schedule.incoming[letter, 0], shared.schedule.incoming[letter, 1]
        for position in range(count):
            target = shared.tables.handovers[v.after.handovers + position].target
            scratch[target, lane] += shared.mailbox[slot + position]


@inlined
def _gradient(t: Tables, v: _Visit, at: Rows, into: Rows, assemble: bool) -> tuple[Lanes, Lanes]:
    """into -= matrix at + linear. Gives the sizes of the objective and of its slope."""
    for n in range(v.stage.matrix, v.after.matrix):
        entry = t.matrix[n]
        row, column, value = entry.row, entry.column, _coefficient(v, entry.value, entry.slot)
        into[row] -= value * at[column]
        into[column] -= value * at[row]
        if assemble:
            v.system[entry.entry] += value
    for n in range(v.stage.linear, v.after.linear):
        into[t.linear[n].row] -= _coefficient(v, t.linear[n].value, t.linear[n].slot)
    objective = slopes = lanes.spread(0.0)
    for n in range(v.stage.costs, v.after.costs):
        cost = t.costs[n]
        square = _coefficient(v, cost.square, cost.square_slot)
        slope = _coefficient(v, cost.value, cost.slot) + square * at[cost.row]
        into[cost.row] -= slope
        objective += magnitude(slope * at[cost.row])
        slopes += magnitude(slope)
        if assemble:
            v.system[cost.entry] += square
    return objective, slopes


@inlined
def _moved_positive(value: Lanes, change: Lanes) -> Lanes:
    return larger(magnitude(value + change), _KEPT * value)


@inlined
def _condense_sides(
    t: Tables, v: _Visit, primal: Lanes, dual: Lanes, damping: float
) -> tuple[Lanes, Lanes, Lanes]:
    """Step s and z, and fold each side into the system. Gives the gap, error and violation."""
    gap = error = violation = lanes.spread(0.0)
    at = v.stage.size + 0
    for n in range(v.stage.sides, v.after.sides):
        side, following = t.sides[n], t.sides[n + 1]
        _prefetch_pair(v, at)
        _prefetch_pair(v, at + 1)
        s = _moved_positive(v.point[at], primal * v.step[at])
        z = _moved_positive(v.point[at + 1], dual * v.step[at + 1])
        room = -_coefficient(v, side.value, side.slot)
        for k in range(side.terms, following.terms):
            room += t.terms[k].value * v.point[t.terms[k].column]
        stiffness = z / (s + damping * z)
        pull = -stiffness * room
        v.point[at], v.point[at + 1] = s, z
        v.step[at], v.step[at + 1] = room - s + damping * pull, pull
        for k in range(side.terms, following.terms):
            column, value = t.terms[k].column, t.terms[k].value
            v.spare[column] += value * z
            v.right[column] += value * pull
        for k in range(side.products, following.products):
            v.system[t.products[k].entry] += t.products[k].value * stiffness
        gap += s * z
        error += z * magnitude(room - s)
        violation = larger(violation, -room)
        at += 2
    return gap, error, violation


@inlined
def _condense_curves(
    t: Tables, v: _Visit, primal: Lanes, dual: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The same for smooth terms. Gives their error, and the sizes of objective and slope."""
    error = objective = slopes = lanes.spread(0.0)
    at = v.stage.size + 2 * (v.after.sides - v.stage.sides + 0)
    for n in range(v.stage.curves, v.after.curves):
        curve = t.curves[n]
        z = larger(v.point[at + 1] + dual * v.step[at + 1], _KEPT * v.point[at + 1])
        log_ratio = _coefficient(v, curve.value, curve.slot) - lanes.logarithm(z)
        if curve.is_power:
            s = _moved_positive(v.point[at], primal * v.step[at])
            reach, log_ratio = s / curve.aversion, log_ratio - curve.aversion * lanes.logarithm(s)
        else:
            s = v.point[at] + primal * v.step[at]
            reach, log_ratio = lanes.spread(1 / curve.aversion), log_ratio - curve.aversion * s
        excess = v.point[curve.column] - curve.bound - s
        stiffness = z / reach
        # A z far above its slope is asked to fall by less than itself, lest it block the step.
        pull = z * log_ratio / (1.0 - lanes.smaller(log_ratio, 0.0)) - stiffness * excess
        v.point[at], v.point[at + 1] = s, z
        v.step[at], v.step[at + 1] = excess, pull
        v.spare[curve.column] += z
        v.right[curve.column] += pull
        v.system[curve.entry] += stiffness
        error += z * (magnitude(excess) + reach * log_ratio * log_ratio)
        objective += z * magnitude(s)
        slopes += z
        at += 2
    return error, objective, slopes


@inlined
def _eliminate(t: Tables, v: _Visit, primal_damping: float, dual_damping: float) -> None:
    """L D L' of the node's own unknowns, which leaves its Schur complement on the border."""
    first, entries, update, bottom = v.stage.unknowns, v.stage.entry_rows, v.stage.updates + 0, 0
    for j in range(v.stage.own_count):
        top, bottom = bottom, t.unknowns[first + j + 1].column + 0
        # A pivot can be lost in rounding, as a redundant row's is. Its sign is known, and `spare`
        # has summed what came off it, which bounds the rounding.
        pivot = magnitude(v.system[top]) + _ROUNDING * v.spare[j]
        if t.unknowns[first + j].is_dual:
            inverse = -1.0 / (pivot + dual_damping)
        else:
            inverse = 1.0 / (pivot + primal_damping)
        v.factor[top] = inverse
        for a in range(top + 1, bottom):
            entry = v.system[a]
            v.factor[a] = multiple = entry * inverse
            v.spare[t.entry_rows[entries + a]] += magnitude(multiple * entry)
            prefetch(v.factor, a + v.ahead)
        pairs = (bottom - top) * (bottom - top - 1) // 2
        for n in range(update, update + pairs):
            pair = t.updates[n & 0x7FFFFFFF]  # the mask spares a test for negative indices
            v.system[pair.target] -= v.factor[top + pair.a] * v.system[top + pair.b]
        update += pairs
    for a in range(bottom):
        v.system[a] = lanes.spread(0.0)
    for j in range(v.stage.own_count, v.stage.size):
        copy = t.unknowns[first + j]
        v.system[copy.column] += (-_ROUNDING if copy.is_dual else _ROUNDING) * v.spare[j]


@inlined
def _solve_forward(t: Tables, v: _Visit, fetch: bool) -> None:
    first, entries, bottom = v.stage.unknowns, v.stage.entry_rows, 0
    for j in range(v.stage.own_count):
        top, bottom, value = bottom, t.unknowns[first + j + 1].column + 0, v.right[j]
        v.partial[j], v.right[j] = value * v.factor[top], lanes.spread(0.0)
        prefetch(v.partial, j + v.ahead)
        prefetch(v.factor, top + v.ahead)
        for a in range(top + 1, bottom):
            v.right[t.entry_rows[entries + a]] -= v.factor[a] * value
            if fetch:
                prefetch(v.factor, a + v.ahead)


@inlined
def _measure_residuals(t: Tables, v: _Visit) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The dual error, the primal error, the violation and the largest variable."""
    dual = primal = violation = largest = zero = lanes.spread(0.0)
    for j in range(v.stage.size):
        v.right[j] += v.spare[j]
        residual = v.residual[j] + v.spare[j]
        v.spare[j] = zero
        v.residual[j] = zero if j < v.stage.own_count else residual
        if j >= v.stage.own_count:
            continue
        error, value = magnitude(residual), magnitude(v.point[j])
        if t.unknowns[v.stage.unknowns + j].is_dual:
            primal, violation = primal + error * value, larger(violation, error)
        else:
            dual, largest = dual + error * larger(value, 1.0), larger(largest, value)
    return dual, primal, violation, largest


@kernel
def factorise(
    shared: Shared,
    scratch: Floats,
    first: int,
    last: int,
    primal_step: float,
    dual_step: float,
    primal_damping: float,
    dual_damping: float,
) -> None:
    """Sums: gap, primal error, dual error, objective size, slope size. Peaks: violation, value."""
    t, starts, zero = shared.tables, shared.schedule.bundle_starts, lanes.spread(0.0)
    for bundle in range(first, last):
        gap = primal_error = dual_error = objective = slopes = violation = largest = zero
        for position in range(starts[bundle], starts[bundle + 1]):
            v = _visit(shared, scratch, position, 1)
            _collect_mail(shared, scratch, v, v.after.handover_count + 0)
            # Idle lanes stay at their starting point, where all is finite.
            weight = v.data[WEIGHT]
            primal, dual = where_positive(weight, primal_step), where_positive(weight, dual_step)
            for j in range(v.stage.size):
                length = dual if t.unknowns[v.stage.unknowns + j].is_dual else primal
                v.point[j] += length * v.step[j]
                v.step[j] = v.spare[j] = zero
                _prefetch_pair(v, j)
            cost_size, cost_slopes = _gradient(t, v, v.point, v.spare, True)
            side_gap, side_error, outside = _condense_sides(t, v, primal, dual, dual_damping)
            curve_error, curve_size, curve_slopes = _condense_curves(t, v, primal, dual)
            unpriced, row_error, unequal, value = _measure_residuals(t, v)
            _eliminate(t, v, primal_damping, dual_damping)
            _solve_forward(t, v, False)
            _hand_over(shared, scratch, v, v.stage.handover_count + 0)
            gap += weight * side_gap
            primal_error += weight * (side_error + curve_error + row_error)
            dual_error += weight * unpriced
            objective += weight * (cost_size + curve_size)
            slopes += weight * (cost_slopes + curve_slopes)
            breach = larger(outside, unequal) / larger(value, 1.0)
            violation = larger(violation, where_positive(weight, breach))
            largest = larger(largest, where_positive(weight, value))
        for column, total in enumerate((gap, primal_error, dual_error, objective, slopes)):
            shared.sums[bundle, column] = lanes.lane_sum(total)
        shared.peaks[bundle, 0] = lanes.lane_max(violation)
        shared.peaks[bundle, 1] = lanes.lane_max(largest)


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
        v = _visit(shared, scratch, position, 1)
        _collect_mail(shared, scratch, v, v.after.size - v.after.own_count + 0)
        for j in range(v.stage.size):
            v.spare[j] = v.point[j] + v.step[j]
            _prefetch_pair(v, j)
        _gradient(t, v, v.spare, v.right, False)
        at = v.stage.size + 0
        for n in range(v.stage.sides, v.after.sides):
            _prefetch_pair(v, at)
            _prefetch_pair(v, at + 1)
            s, z, ds, dz = v.point[at], v.point[at + 1], v.step[at], v.step[at + 1]
            pull = (centre - second_order * ds * dz) / (s + damping * z)
            v.step[at], v.step[at + 1] = ds + damping * pull, dz + pull
            for k in range(t.sides[n].terms, t.sides[n + 1].terms):
                v.right[t.terms[k].column] += t.terms[k].value * (z + dz + pull)
            at += 2
        for n in range(v.stage.curves, v.after.curves):
            v.right[t.curves[n].column] += v.point[at + 1] + v.step[at + 1]
            at += 2
        _solve_forward(t, v, True)
        _hand_over(shared, scratch, v, v.stage.size - v.stage.own_count + 0)


@inlined
def _solve_backward(shared: Shared, v: _Visit) -> None:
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
            v = _visit(shared, scratch, position, -1)
            _solve_backward(shared, v)
            weight, at, primal, dual = v.data[WEIGHT], v.stage.size + 0, zero, zero
            for n in range(v.stage.sides, v.after.sides):
                _prefetch_pair(v, at)
                _prefetch_pair(v, at + 1)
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
