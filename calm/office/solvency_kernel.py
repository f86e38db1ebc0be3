"""The solvency study's grid, compiled. The code reads as for one path, and runs on a block."""

from typing import NamedTuple, TypeAlias

from calm.office.blocks import inlined, kernel, square_root
from calm.solvers.tree.lanes import Lanes, lane_sum, larger, rows, spread, where_positive
from scenario_trees.arrays import Floats

# The funds for so many pricing rates stay in registers, and are ready by the next square root.
RATES_AT_ONCE = 5

Fund: TypeAlias = tuple[Lanes, Lanes, Lanes]  # its value, its years behind, and its longest run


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
    years_running: int,
    scratch: Floats,
    trailing: Floats,
    grown: Floats,
) -> None:
    """Add the paths that trail to `trailing` [mix, rate], and put 1 grown in `grown` [mix, path].

    The rows of `table` are each asset's growth and then, if anything is linked, prices at the
    year's start and end. `counted` is 1 for a path, and 0 for what only fills a block.
    """
    blocks, years, width, _ = table.shape
    assets, growth = mixes.shape[1], rows(scratch, 0)
    for block in range(blocks):
        market, paths = rows(table, block * years * width), rows(counted, 0)[block]
        for mix in range(len(mixes)):
            weight = mixes[mix, 0]
            for year in range(years):
                growth[year] = weight * market[year * width]
            for asset in range(1, assets):
                weight = mixes[mix, asset]
                for year in range(years):
                    growth[year] = growth[year] + weight * market[year * width + asset]
            total, half_year = spread(1.0), square_root(growth[0])
            a = b = c = d = e = (spread(0.0), spread(0.0), spread(0.0))
            for year in range(years):
                at, earned = year * RATES_AT_ONCE, growth[year]
                outgo, prices = fixed.claims[year] * half_year, spread(0.0)
                # A root takes long, so next year's is started now.
                half_year = square_root(growth[year + 1])
                total *= earned
                if linked is not None:
                    outgo -= linked.inflow[at] * market[year * width + assets] * earned
                    prices = market[year * width + assets + 1]
                a = _a_year_on(a, earned, outgo, prices, fixed, linked, at)
                b = _a_year_on(b, earned, outgo, prices, fixed, linked, at + 1)
                c = _a_year_on(c, earned, outgo, prices, fixed, linked, at + 2)
                d = _a_year_on(d, earned, outgo, prices, fixed, linked, at + 3)
                e = _a_year_on(e, earned, outgo, prices, fixed, linked, at + 4)
            rows(grown, mix * blocks)[block] = total
            for rate, longest in enumerate((a[2], b[2], c[2], d[2], e[2])):
                fails = where_positive(longest - (years_running - 0.5), paths)
                trailing[mix, rate] += lane_sum(fails)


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
    value, behind, longest = fund
    value = (value + fixed.inflow[at]) * earned - outgo
    target = spread(fixed.target[at])
    if linked is not None:
        target += linked.target[at] * prices
    behind = where_positive(target - value, behind + 1.0)
    return value, behind, larger(longest, behind)
