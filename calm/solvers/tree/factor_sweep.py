"""The sweep that opens an iteration, from the leaves up, over a range of bundles.

In one visit to each block it takes the last step, measures the new point, factorises the node's
system and starts the affine solve.
"""

from calm.solvers.tree import lanes
from calm.solvers.tree.compiled import inlined, kernel
from calm.solvers.tree.lanes import Lanes, larger, magnitude, prefetch, where_positive
from calm.solvers.tree.tables import WEIGHT, Tables
from calm.solvers.tree.visit import (
    Shared,
    Visit,
    coefficient,
    collect_mail,
    gradient,
    hand_over,
    prefetch_pair,
    solve_forward,
    visit,
)
from scenario_trees.arrays import Floats

# A step that would leave s or z below this share of itself is cut short there, or reflected.
_KEPT = 0.004
_ROUNDING = 1e-15


@inlined
def _moved_positive(value: Lanes, change: Lanes) -> Lanes:
    return larger(magnitude(value + change), _KEPT * value)


@inlined
def _condense_sides(
    t: Tables, v: Visit, primal: Lanes, dual: Lanes, damping: float
) -> tuple[Lanes, Lanes, Lanes]:
    """Step s and z, and fold each side into the system. Gives the gap, error and violation."""
    gap = error = violation = lanes.spread(0.0)
    at = v.stage.size + 0
    for n in range(v.stage.sides, v.after.sides):
        side, following = t.sides[n], t.sides[n + 1]
        prefetch_pair(v, at)
        prefetch_pair(v, at + 1)
        s = _moved_positive(v.point[at], primal * v.step[at])
        z = _moved_positive(v.point[at + 1], dual * v.step[at + 1])
        room = -coefficient(v, side.value, side.slot)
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
def _condense_curves(t: Tables, v: Visit, primal: Lanes, dual: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The same for smooth terms. Gives their error, and the sizes of objective and slope."""
    error = objective = slopes = lanes.spread(0.0)
    at = v.stage.size + 2 * (v.after.sides - v.stage.sides + 0)
    for n in range(v.stage.curves, v.after.curves):
        curve = t.curves[n]
        z = larger(v.point[at + 1] + dual * v.step[at + 1], _KEPT * v.point[at + 1])
        log_ratio = coefficient(v, curve.value, curve.slot) - lanes.logarithm(z)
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
def _eliminate(t: Tables, v: Visit, primal_damping: float, dual_damping: float) -> None:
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
def _measure_residuals(t: Tables, v: Visit) -> tuple[Lanes, Lanes, Lanes, Lanes]:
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
            v = visit(shared, scratch, position, 1)
            collect_mail(shared, scratch, v, v.after.handover_count + 0)
            # Idle lanes stay at their starting point, where all is finite.
            weight = v.data[WEIGHT]
            primal, dual = where_positive(weight, primal_step), where_positive(weight, dual_step)
            for j in range(v.stage.size):
                length = dual if t.unknowns[v.stage.unknowns + j].is_dual else primal
                v.point[j] += length * v.step[j]
                v.step[j] = v.spare[j] = zero
                prefetch_pair(v, j)
            cost_size, cost_slopes = gradient(t, v, v.point, v.spare, True)
            side_gap, side_error, outside = _condense_sides(t, v, primal, dual, dual_damping)
            curve_error, curve_size, curve_slopes = _condense_curves(t, v, primal, dual)
            unpriced, row_error, unequal, value = _measure_residuals(t, v)
            _eliminate(t, v, primal_damping, dual_damping)
            solve_forward(t, v, False)
            hand_over(shared, scratch, v, v.stage.handover_count + 0)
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
