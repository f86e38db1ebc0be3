"""Which nodes share a block of lanes, and which blocks one thread finishes together.

Where it wastes few lanes, a block's nodes sit in the same lanes as their parents, so that whole
vectors pass between them. Such blocks hang under a head, and with it make a bundle: a subtree
that one thread finishes while it is in cache. Heads pack their nodes densely, and exchange
single numbers with their parents through a mailbox. Bundles with heads in one stage make a wave,
and are independent. None of this depends on the number of threads, so neither does the answer.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from calm.solvers.tree.lanes import LANES
from calm.solvers.tree.tables import StageShape
from scenario_trees.arrays import Ints

_ENOUGH_BUNDLES = 12
_MOST_WASTE = 1.15

_BLOCK = np.dtype(
    [(name, "i8") for name in ("stage", "base", "parent_base", "head", "mail", "mail_end")]
)


class Schedule(NamedTuple):
    blocks: Any  # bundle by bundle, the deepest wave first, and children before their parent
    bundle_starts: Ints
    parent_cells: Ints  # [head, lane]: the parent's first cell in the memory
    mail_slots: Ints  # [head, lane]: where its mail to the parent starts
    incoming: Ints  # [letter, (slot, lane)], by receiving block


@dataclass(frozen=True, eq=False)
class Layout:
    schedule: Schedule
    cells: list[Ints]  # by stage: block * LANES + lane of each node
    nodes: list[Ints]  # by stage, [block, lane]: the node there, or a real one to stand in
    stage_bases: list[int]  # each stage's first row in the memory, and then the end
    waves: list[range]  # of bundles
    bundle_work: Ints
    mailbox_size: int


@dataclass(eq=False)
class _Placed:
    cells: Ints
    block_count: int
    parent_block: Ints | None = None  # None for a stage of heads


def lay_out(parents: list[Ints], shapes: list[StageShape]) -> Layout:
    placed = _place(parents)
    heights = [each.block_count * shape.height for each, shape in zip(placed, shapes, strict=True)]
    bases = np.cumsum([0, *heights]).tolist()
    positions, bundle_starts, waves = _order(placed)
    blocks = np.zeros(bundle_starts[-1], dtype=_BLOCK)
    work = np.zeros(len(blocks), dtype=np.int64)
    nodes, parent_cells, mail_slots, letters = [], [], [], [np.zeros((0, 3), dtype=np.int64)]
    mailbox_size = head_count = 0
    for stage, (here, at, shape) in enumerate(zip(placed, positions, shapes, strict=True)):
        nodes.append(_occupants(here))
        blocks["stage"][at], work[at] = stage, shape.work
        blocks["base"][at] = bases[stage] + np.arange(here.block_count) * shape.height
        if here.parent_block is not None:
            blocks["head"][at] = -1
            blocks["parent_base"][at] = blocks["base"][positions[stage - 1][here.parent_block]]
        elif stage:
            blocks["head"][at] = head_count + np.arange(here.block_count)
            head_count += here.block_count
            block, lane = np.divmod(placed[stage - 1].cells[parents[stage][nodes[-1]]], LANES)
            receiver = positions[stage - 1][block]
            parent_cells.append(blocks["base"][receiver] * LANES + lane)
            # Siblings in one block share a letter.
            opens = np.diff(parent_cells[-1], axis=1, prepend=-1) != 0
            letter = np.cumsum(opens).reshape(opens.shape) - 1
            mail_slots.append(mailbox_size + letter * shape.handover_count)
            mailbox_size += int(opens.sum()) * shape.handover_count
            letters.append(np.column_stack([receiver[opens], mail_slots[-1][opens], lane[opens]]))
    mail = np.concatenate(letters)
    mail = mail[np.argsort(mail[:, 0], kind="stable")]
    mail_starts = np.searchsorted(mail[:, 0], np.arange(len(blocks) + 1))
    blocks["mail"], blocks["mail_end"] = mail_starts[:-1], mail_starts[1:]
    none = np.zeros((0, LANES), dtype=np.int64)
    schedule = Schedule(
        blocks,
        bundle_starts,
        np.concatenate([none, *parent_cells]),
        np.concatenate([none, *mail_slots]),
        np.ascontiguousarray(mail[:, 1:]),
    )
    bundle_work = np.add.reduceat(work, bundle_starts[:-1])
    cells = [each.cells for each in placed]
    return Layout(schedule, cells, nodes, bases, waves, bundle_work, mailbox_size)


def _place(parents: list[Ints]) -> list[_Placed]:
    placed: list[_Placed] = []
    bundles = 0
    for parent in parents:
        here = _Placed(np.arange(len(parent)), -(-len(parent) // LANES))
        aligned = _under_parents(parent, placed[-1]) if bundles >= _ENOUGH_BUNDLES else None
        if aligned and aligned.block_count <= _MOST_WASTE * here.block_count:
            here = aligned
        else:
            bundles = here.block_count
        placed.append(here)
    return placed


def _under_parents(parent: Ints, above: _Placed) -> _Placed:
    """The k-th children of a block's nodes make one block."""
    children = np.bincount(parent, minlength=len(above.cells))
    by_cell = np.zeros(above.block_count * LANES, dtype=np.int64)
    by_cell[above.cells] = children
    needed = by_cell.reshape(-1, LANES).max(axis=1)
    block, lane = np.divmod(above.cells, LANES)
    first_child = np.cumsum(children) - children
    first_cell = ((np.cumsum(needed) - needed)[block] - first_child) * LANES + lane
    cells = first_cell[parent] + np.arange(len(parent)) * LANES
    return _Placed(cells, int(needed.sum()), np.repeat(np.arange(above.block_count), needed))


def _occupants(placed: _Placed) -> Ints:
    nodes = np.full(placed.block_count * LANES, len(placed.cells) - 1)
    nodes[placed.cells] = np.arange(len(placed.cells))
    return nodes.reshape(-1, LANES)


def _order(placed: list[_Placed]) -> tuple[list[Ints], Ints, list[range]]:
    """Each block's position in the schedule, where each bundle starts, and the waves."""
    sizes = [np.ones(each.block_count, dtype=np.int64) for each in placed]
    for stage in range(len(placed) - 1, 0, -1):
        if (parent_block := placed[stage].parent_block) is not None:
            np.add.at(sizes[stage - 1], parent_block, sizes[stage])
    heads = [stage for stage, each in enumerate(placed) if each.parent_block is None][::-1]
    bundle_starts = np.cumsum(np.concatenate([[0], *(sizes[stage] for stage in heads)]))
    ends = np.cumsum([0, *(placed[stage].block_count for stage in heads)]).tolist()
    waves = {stage: range(ends[n], ends[n + 1]) for n, stage in enumerate(heads)}
    starts: list[Ints] = []
    for stage, each in enumerate(placed):
        if each.parent_block is None:
            starts.append(bundle_starts[waves[stage].start : waves[stage].stop])
        else:
            before = np.cumsum(sizes[stage]) - sizes[stage]
            eldest = np.searchsorted(each.parent_block, each.parent_block)
            starts.append(starts[-1][each.parent_block] + before - before[eldest])
    positions = [start + size - 1 for start, size in zip(starts, sizes, strict=True)]
    return positions, bundle_starts, list(waves.values())
