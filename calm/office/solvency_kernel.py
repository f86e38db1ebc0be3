"""The solvency study's grid, compiled. The code reads as for one path, and runs on a block."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from llvmlite import ir
from numba.extending import intrinsic

from calm.solvers.tree.compiled import inlined, kernel
from calm.solvers.tree.lanes import LANES, Lanes, Rows, larger, rows, spread, square_root
from scenario_trees.arrays import Floats

# The funds for so many pricing rates stay in registers, and are ready by the next square root.
RATES_AT_ONCE = 5
# Runs are looked for this often, so that a history of 64 years holds any of up to 32.
_YEARS_AT_ONCE = 32
# A history is a lane read as 64 bits, with the latest event lowest. Zero is an empty one.
_BITS = ir.VectorType(ir.IntType(64), LANES)

Fund: TypeAlias = tuple[Lanes, Lanes, Lanes]  # its value, its history of trailing, 1 once failed


class Amounts(NamedTuple):
    """Cash flows and targets: either those fixed in money, or those at today's prices."""

    claims: Floats  # [year]: in the middle of the year
    inflow: Floats  # [year * RATES_AT_ONCE + rate]: premiums less survivors' benefits, at its start
    target: Floats  # the same: at its end, before survivors are paid


@kernel
def count_trailing(
    table: Floats,
    counted: Floats,
    mixes: Floats,
    fixed: Amounts,
    linked: Amounts | None,
    running: int,
    trailing: Floats,
    grown: Floats,
) -> None:
    """Add to `trailing` [mix, rate, lane] the paths that trail for `running` years running.

    `grown` [mix, path] receives what 1 grows to.
    The rows of `table` are each asset's growth and then, if anything is linked, prices at the
    year's start and end. `counted` is 1 for a path, and 0 for what only fills a block.
    """
    blocks, years, width, _ = table.shape
    assets = mixes.shape[1]
    for block in range(blocks):
        market, paths = rows(table, block * years * width), rows(counted, 0)[block]
        for mix in range(len(mixes)):
            total, coming = spread(1.0), _growth(mixes, mix, market, 0)
            half_year = square_root(coming)
            a = b = c = d = e = (spread(0.0), spread(0.0), spread(0.0))
            for first in range(0, years, _YEARS_AT_ONCE):
                for year in range(first, min(first + _YEARS_AT_ONCE, years)):
                    at, earned = year * RATES_AT_ONCE, coming
                    outgo, prices = fixed.claims[year] * half_year, spread(0.0)
                    # A root takes long, so next year's is started now.
                    coming = _growth(mixes, mix, market, min(year + 1, years - 1) * width)
                    half_year = square_root(coming)
                    total *= earned
                    if linked is not None:
                        outgo -= linked.inflow[at] * market[year * width + assets] * earned
                        prices = market[year * width + assets + 1]
                    a = _a_year_on(a, earned, outgo, prices, fixed, linked, at)
                    b = _a_year_on(b, earned, outgo, prices, fixed, linked, at + 1)
                    c = _a_year_on(c, earned, outgo, prices, fixed, linked, at + 2)
                    d = _a_year_on(d, earned, outgo, prices, fixed, linked, at + 3)
                    e = _a_year_on(e, earned, outgo, prices, fixed, linked, at + 4)
                a, b, c = _judged(a, running), _judged(b, running), _judged(c, running)
                d, e = _judged(d, running), _judged(e, running)
            rows(grown, mix * blocks)[block] = total
            counts = rows(trailing, mix * RATES_AT_ONCE)
            counts[0], counts[1] = counts[0] + a[2] * paths, counts[1] + b[2] * paths
            counts[2], counts[3] = counts[2] + c[2] * paths, counts[3] + d[2] * paths
            counts[4] = counts[4] + e[2] * paths


@inlined
def _growth(mixes: Floats, mix: int, market: Rows, first: int) -> Lanes:
    growth = mixes[mix, 0] * market[first]
    for asset in range(1, mixes.shape[1]):
        growth += mixes[mix, asset] * market[first + asset]
    return growth


@inlined
def _a_year_on(
    fund: Fund,
    earned: Lanes,
    outgo: Lanes,
    prices: Lanes,
    fixed: Amounts,
    linked: Amounts | None,
    at: int,
) -> Fund:
    value, history, failed = fund
    value = (value + fixed.inflow[at]) * earned - outgo
    target = spread(fixed.target[at])
    if linked is not None:
        target += linked.target[at] * prices
    return value, _with_sign(history, value - target), failed


@inlined
def _judged(fund: Fund, running: int) -> Fund:
    value, history, failed = fund
    runs = history
    for _ in range(running - 1):
        runs = _shortened(runs)
    return value, history, larger(failed, _any_set(runs))


def _on_lanes(emit: Callable[..., Any]) -> Any:
    """An operation on lanes, from `emit(builder, *vectors)`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *values)

    if emit.__code__.co_argcount == 2:
        return intrinsic(lambda typing_context, a: (a(a), lower))
    return intrinsic(lambda typing_context, a, b: (a(a, b), lower))


@_on_lanes
def _with_sign(builder: Any, history: Any, lanes: Any) -> Any:
    """The history with one more bit, which is set where `lanes` is negative."""
    earlier = builder.shl(builder.bitcast(history, _BITS), _BITS(1))
    sign = builder.lshr(builder.bitcast(lanes, _BITS), _BITS(63))
    return builder.bitcast(builder.or_(earlier, sign), history.type)


@_on_lanes
def _shortened(builder: Any, history: Any) -> Any:
    """The history with one bit taken off every run of set bits."""
    bits = builder.bitcast(history, _BITS)
    return builder.bitcast(builder.and_(bits, builder.lshr(bits, _BITS(1))), history.type)


@_on_lanes
def _any_set(builder: Any, history: Any) -> Any:
    """1 where the history has a set bit, and otherwise 0."""
    found = builder.icmp_unsigned("!=", builder.bitcast(history, _BITS), _BITS(0))
    return builder.uitofp(found, history.type)
