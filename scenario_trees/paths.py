"""Flat scenarios: independent paths from today's state."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import Field

from scenario_trees.arrays import Floats
from scenario_trees.assets import Kind
from scenario_trees.branching import require_memory
from scenario_trees.markets.protocol import Market
from scenario_trees.progress import task
from scenario_trees.sampling.draws import antithetic, sobol_rows
from scenario_trees.sampling.stepping import (
    net_returns,
    one_blas_thread,
    run_stage,
    steps_by_stage,
)
from scenario_trees.sampling.streams import Purpose, Stream
from scenario_trees.settings import Count, Seed, Settings, Whole
from scenario_trees.tree import stage_lengths

PathSampling: TypeAlias = Literal["plain", "antithetic", "sobol"]

_CHUNK_PATHS, _CHUNK_SHOCKS = 2048, 2**22


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """Equally likely paths. Date 0 is today, and period `t` runs from date `t` to `t + 1`."""

    returns: Floats
    """Net returns in home currency, as [path, period, asset]."""
    series: Mapping[str, Floats]
    """By name, the market's levels, as [path, date]."""
    states: Floats | None
    """The market's state as [path, date, state], or None without `keep_states`."""
    assets: Mapping[str, Kind]
    """Each asset's kind, by name."""
    months: tuple[int, ...]
    """The length of each period."""

    def __len__(self) -> int:
        return len(self.returns)

    def __repr__(self) -> str:
        return f"Paths({len(self):,} paths, {len(self.assets)} assets, {sum(self.months)} months)"


class _Request(Settings):
    paths: Count
    seed: Seed
    sampling: PathSampling
    first: Annotated[Whole, Field(ge=0)]


def simulate_paths(
    market: Market,
    months: int | Sequence[int],
    paths: int,
    seed: int,
    *,
    sampling: PathSampling = "plain",
    first: int = 0,
    keep_states: bool = False,
) -> Paths:
    """Simulate periods of the given lengths, on the paths numbered from `first`.

    A path depends on its number and not on the others, so a large run can be taken in chunks.
    Antithetic partners are paths 0 and 1, 2 and 3, and so on.
    """
    request = _Request(paths=paths, seed=seed, sampling=sampling, first=first)
    paths, first, months = request.paths, request.first, stage_lengths(months)
    steps = steps_by_stage(market, months)
    today = np.asarray(market.initial_state(), dtype=np.float64)
    dates, kept = len(months) + 1, len(today) if keep_states else 0
    require_memory(
        8 * paths * dates * (len(market.assets) + len(market.series) + kept),
        f"{paths:,} paths",
        "Simulate fewer at a time.",
        key="paths",
    )
    returns = np.empty((paths, len(months), len(market.assets)))
    levels = np.empty((len(market.series), paths, dates))
    states = np.empty((paths, dates, kept))
    levels[:, :, 0] = market.observe(today[None]).T
    states[:, 0] = today[:kept]

    widths = [each * market.shock_count for each in steps]
    at_once = sum(widths) if sampling == "sobol" else max(widths)
    size = 2 * int(np.clip(_CHUNK_SHOCKS // max(2 * at_once, 1), 1, _CHUNK_PATHS // 2))
    with one_blas_thread(), task("Simulating paths", paths) as advance:
        # Whole chunks at fixed places, so that a path's last digits do not depend on the request.
        for start in range(first // size * size, first + paths, size):
            low, high = max(start, first), min(start + size, first + paths)
            wanted, rows = slice(low - start, high - start), slice(low - first, high - first)
            state = np.tile(today, (size, 1))
            for period, shocks in enumerate(_shocks(request, start, size, widths)):
                state, log_returns = run_stage(market, state, shocks, steps[period])
                month = sum(months[: period + 1])
                returns[rows, period] = net_returns(market, log_returns[wanted], month)
                levels[:, rows, period + 1] = market.observe(state)[wanted].T
                states[rows, period + 1] = state[wanted, :kept]
            advance(high - low)
    series = dict(zip(market.series, levels, strict=True))
    return Paths(returns, series, states if keep_states else None, dict(market.assets), months)


def _shocks(request: _Request, start: int, size: int, widths: list[int]) -> Iterator[Floats]:
    """Each period's shocks for one chunk of paths."""
    stream = Stream(request.seed, (Purpose.PATHS,))
    if request.sampling == "sobol":
        points = sobol_rows(stream, start, size, sum(widths))
        yield from np.hsplit(points, list(accumulate(widths[:-1])))
        return
    for period, width in enumerate(widths):
        if request.sampling == "antithetic":
            pairs = antithetic(stream.branch(period), start // 2, size // 2, 2, width)
            yield pairs.reshape(size, width)
        else:
            yield stream.branch(period).normals(start, size, width)
