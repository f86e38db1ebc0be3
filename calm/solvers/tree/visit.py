"""What every sweep does at a block: find its rows, and pass results to its parent."""

from typing import Any, NamedTuple

from calm.solvers.tree import lanes
from calm.solvers.tree.compiled import inlined, pasted
from calm.solvers.tree.lanes import Lanes, Rows, magnitude, prefetch, rows, where_positive
from calm.solvers.tree.layout import Schedule
from calm.solvers.tree.tables import GIVEN_PARENT, POINT, Tables
from scenario_trees.arrays import Floats


class Shared(NamedTuple):
    tables: Tables
    schedule: Schedule
    memory: Floats
    mailbox: Floats
    sums: Floats  # [bundle, measure], weighted over the bundle's nodes
    peaks: Floats  # [bundle, measure], the largest at any of them


class Visit(NamedTuple):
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
def visit(shared: Shared, scratch: Floats, position: int, onward: int) -> Visit:
    block = shared.schedule.blocks[position]
    stage, memory = shared.tables.stages[block.stage], shared.memory
    return Visit(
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
def coefficient(v: Visit, value: float, slot: int) -> Lanes:
    return v.data[slot] if slot else lanes.spread(value)


@inlined
def prefetch_pair(v: Visit, row: int) -> None:
    prefetch(v.point, row + v.ahead)
    prefetch(v.step, row + v.ahead)


@inlined
def hand_over(shared: Shared, scratch: Floats, v: Visit, count: int) -> None:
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
def collect_mail(shared: Shared, scratch: Floats, v: Visit, count: int) -> None:
    for letter in range(v.block.mail, v.block.mail_end):
        slot, lane = shared.schedule.incoming[letter, 0], shared.schedule.incoming[letter, 1]
        for position in range(count):
            target = shared.tables.handovers[v.after.handovers + position].target
            scratch[target, lane] += shared.mailbox[slot + position]


@inlined
def gradient(t: Tables, v: Visit, at: Rows, into: Rows, assemble: bool) -> tuple[Lanes, Lanes]:
    """into -= matrix at + linear. Gives the sizes of the objective and of its slope."""
    for n in range(v.stage.matrix, v.after.matrix):
        entry = t.matrix[n]
        row, column, value = entry.row, entry.column, coefficient(v, entry.value, entry.slot)
        into[row] -= value * at[column]
        into[column] -= value * at[row]
        if assemble:
            v.system[entry.entry] += value
    for n in range(v.stage.linear, v.after.linear):
        into[t.linear[n].row] -= coefficient(v, t.linear[n].value, t.linear[n].slot)
    objective = slopes = lanes.spread(0.0)
    for n in range(v.stage.costs, v.after.costs):
        cost = t.costs[n]
        square = coefficient(v, cost.square, cost.square_slot)
        slope = coefficient(v, cost.value, cost.slot) + square * at[cost.row]
        into[cost.row] -= slope
        objective += magnitude(slope * at[cost.row])
        slopes += magnitude(slope)
        if assemble:
            v.system[cost.entry] += square
    return objective, slopes


@inlined
def solve_forward(t: Tables, v: Visit, fetch: bool) -> None:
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
