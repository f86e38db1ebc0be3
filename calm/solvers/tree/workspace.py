"""The memory that holds a program in lanes, and the threads that sweep it."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from calm.program.staged import StagedProgram
from calm.program.terms import Coefficient
from calm.solvers.tree import factor_sweep, solve_sweeps
from calm.solvers.tree.lanes import LANES, aligned_zeros
from calm.solvers.tree.layout import lay_out
from calm.solvers.tree.node_form import node_forms
from calm.solvers.tree.scaling import choose_scaling
from calm.solvers.tree.tables import GIVEN_PARENT, POINT, WEIGHT, build_tables
from calm.solvers.tree.visit import Shared
from calm.solvers.tree.weights import node_weights
from scenario_trees import progress
from scenario_trees.arrays import Floats
from scenario_trees.machine import available_threads

# The least work, in the units of StageShape.work, that repays waking another thread.
_WORK_A_THREAD = 300_000

# Fresh pages cost as much as several iterations, so one memory of modest size is kept for reuse.
_KEPT_BYTES = 2**27
_kept: deque[Floats] = deque(maxlen=1)


class Measures(NamedTuple):
    """A point's distance from optimal. Errors are in units of the objective, summed over roots."""

    gap: float
    primal_error: float
    dual_error: float
    objective_size: float
    slope_size: float
    violation: float
    largest_value: float


class Direction(NamedTuple):
    """What a direction does to the gap, and the shares of s and z that a full step would take."""

    s_dz: float
    z_ds: float
    ds_dz: float
    primal_fall: float
    dual_fall: float


class Workspace:
    def __init__(
        self, program: StagedProgram, threads: int | None = None, stakes: list[Floats] | None = None
    ) -> None:
        self.program = program
        self.scaling = choose_scaling(program)
        self.forms = node_forms(program, self.scaling, node_weights(program, stakes))
        tables, self.shapes, scratch_rows = build_tables(self.forms)
        self.layout = lay_out([stage.parent for stage in program.stages], self.shapes)
        self._whole = _memory_of(self.layout.stage_bases[-1])
        self.memory = self._whole[: self.layout.stage_bases[-1]]
        bundles, mailbox = len(self.layout.bundle_work), np.zeros(self.layout.mailbox_size)
        results = np.zeros((bundles, 5)), np.zeros((bundles, 2))
        self._shared = Shared(tables, self.layout.schedule, self.memory, mailbox, *results)
        self._rounds = self._divide(threads or available_threads())
        self._scratch = [aligned_zeros(scratch_rows) for _ in max(self._rounds, key=len)]
        self._pool = ThreadPoolExecutor(max(len(self._scratch) - 1, 1))
        self._load()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()
        if self._whole.nbytes <= _KEPT_BYTES:
            _kept.append(self._whole)

    def compile(self) -> None:
        """Load the sweeps from Numba's cache, or compile them the first time."""
        if getattr(solve_sweeps.descend, "signatures", True):
            return
        with progress.task("Compiling the tree solver (first run only)", 3) as advance:
            for sweep, arguments in (
                (factor_sweep.factorise, 4),
                (solve_sweeps.correct, 3),
                (solve_sweeps.descend, 1),
            ):
                self._sweep(sweep, [[(0, 0)]], *(0.0,) * arguments)
                advance()

    def point(self, stage: int) -> Floats:
        """u, then s and z in pairs, as a [block, row, lane] view."""
        return self._blocks(stage)[:, POINT : POINT + self.shapes[stage].span]

    def parts(self, stage: int) -> tuple[Floats, Floats, Floats]:
        """Views of u, s and z."""
        point, size = self.point(stage), len(self.shapes[stage].place)
        return point[:, :size], point[:, size::2], point[:, size + 1 :: 2]

    def curve_slopes(self) -> float:
        """The expected sum of the curves' z, for one root."""
        slopes = sum(
            np.sum(self._blocks(n)[:, WEIGHT, None] * self.parts(n)[2][:, len(form.sides) :])
            for n, form in enumerate(self.forms)
        )
        return float(slopes) / len(self.forms[0].weight)

    def clear_direction(self) -> None:
        for stage, shape in enumerate(self.shapes):
            self._blocks(stage)[:, POINT + shape.span : POINT + 2 * shape.span] = 0

    def in_lanes(self, stage: int, value: Coefficient) -> Coefficient:
        """A value by node, as [block, lane]."""
        return value[self.layout.nodes[stage]] if isinstance(value, np.ndarray) else value

    def by_node(self, stage: int, lanes: Floats) -> Floats:
        """[block, row, lane] as [row, node]."""
        by_cell = lanes.transpose(1, 0, 2).reshape(lanes.shape[1], len(lanes) * LANES)
        return by_cell.take(self.layout.cells[stage], axis=1)

    def factorise(self, steps: tuple[float, float], damping: tuple[float, float]) -> Measures:
        """Take the primal and dual steps, and factorise at the new point."""
        self._sweep(factor_sweep.factorise, self._rounds, *steps, *damping)
        return Measures(*self._results(5))

    def correct(self, centre: float, second_order: float, damping: float) -> Direction:
        self._sweep(solve_sweeps.correct, self._rounds, centre, second_order, damping)
        return self.descend(damping)

    def descend(self, damping: float) -> Direction:
        self._sweep(solve_sweeps.descend, self._rounds[::-1], damping)
        return Direction(*self._results(3))

    def _sweep(
        self, sweep: Callable[..., None], rounds: list[list[tuple[int, int]]], *arguments: float
    ) -> None:
        for shares in rounds:
            others = [
                self._pool.submit(sweep, self._shared, scratch, *share, *arguments)
                for scratch, share in zip(self._scratch[1:], shares[1:], strict=False)
            ]
            sweep(self._shared, self._scratch[0], *shares[0], *arguments)
            for other in others:
                other.result()

    def _results(self, sums: int) -> list[float]:
        totals, peaks = np.add.reduce(self._shared.sums), np.maximum.reduce(self._shared.peaks)
        return [*totals.tolist()[:sums], *peaks.tolist()]

    def _blocks(self, stage: int) -> Floats:
        first, last = self.layout.stage_bases[stage : stage + 2]
        return self.memory[first:last].reshape(-1, self.shapes[stage].height, LANES)

    def _divide(self, threads: int) -> list[list[tuple[int, int]]]:
        """Each round's ranges of bundles, one a thread. Small waves join into one serial round."""
        rounds: list[list[tuple[int, int]]] = []
        for wave in self.layout.waves:
            done = np.cumsum(np.append(0, self.layout.bundle_work[wave.start : wave.stop]))
            count = int(max(1, min(threads, len(wave), done[-1] // _WORK_A_THREAD)))
            cuts = [int(np.abs(done - done[-1] * n / count).argmin()) for n in range(count + 1)]
            shares = [(wave.start + a, wave.start + b) for a, b in pairwise(cuts)]
            if count == 1 and rounds and len(rounds[-1]) == 1:
                shares = [(rounds.pop()[0][0], wave.stop)]
            rounds.append(shares)
        return rounds

    def _load(self) -> None:
        for number, (form, shape) in enumerate(zip(self.forms, self.shapes, strict=True)):
            blocks, parent = self._blocks(number), self.program.stages[number].parent
            given = form.weight / self.forms[number - 1].weight[parent] if number else form.weight
            for row, weights in ((WEIGHT, form.weight), (GIVEN_PARENT, given)):
                by_cell = np.zeros(len(blocks) * LANES)
                by_cell[self.layout.cells[number]] = weights
                blocks[:, row] = by_cell.reshape(-1, LANES)
            for slot, coefficient in enumerate(shape.varying, shape.first_slot):
                blocks[:, slot] = self.in_lanes(number, coefficient)


def _memory_of(rows: int) -> Floats:
    with suppress(IndexError):
        if len(kept := _kept.pop()) >= rows:
            return kept
    return aligned_zeros(rows)
