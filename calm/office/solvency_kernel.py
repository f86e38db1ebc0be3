"""The solvency study's grid, compiled. Every inner loop runs over the paths of one block."""

from typing import NamedTuple

import numpy as np
from numba import njit

from calm.office.lanes import LANES
from scenario_trees.arrays import Floats, Ints


class TargetFunds(NamedTuple):
    """Each is [pricing rate, year]. Linked amounts are at today's prices."""

    inflow: Floats  # at the start of the year: premiums less survivors' fixed benefits
    claims: Floats  # in the middle of the year
    linked_outgo: Floats  # at the start of the year
    fixed_target: Floats  # at the end of the year, before survivors are paid
    linked_target: Floats


@njit(cache=True, nogil=True, fastmath={"contract"}, error_model="numpy")  # type: ignore[untyped-decorator]
def count_trailing(
    growth: Floats,  # [block, year, asset, lane]
    prices: Floats,  # [block, date, lane]
    paths: int,
    mixes: Floats,
    funds: TargetFunds,
    years_running: int,
) -> tuple[Ints, Floats]:
    """The paths that trail for `years_running`, by [mix, rate], and 1 grown, by [mix, path]."""
    blocks, years, assets, _ = growth.shape
    rates = len(funds.inflow)
    trailing = np.zeros((len(mixes), rates), np.int64)
    grown = np.ones((len(mixes), blocks * LANES))
    factor, half_factor = np.empty(LANES), np.empty(LANES)
    fund, run = np.empty((rates, LANES)), np.empty((rates, LANES), np.int64)
    for block in range(blocks):
        for mix in range(len(mixes)):
            fund[:], run[:] = 0.0, 0
            total = grown[mix, block * LANES :]
            for year in range(years):
                factor[:] = 0.0
                for asset in range(assets):
                    weight = mixes[mix, asset]
                    for lane in range(LANES):
                        factor[lane] += weight * growth[block, year, asset, lane]
                for lane in range(LANES):
                    half_factor[lane] = np.sqrt(factor[lane])
                    total[lane] *= factor[lane]
                for rate in range(rates):
                    inflow, claims = funds.inflow[rate, year], funds.claims[rate, year]
                    outgo = funds.linked_outgo[rate, year]
                    fixed, linked = funds.fixed_target[rate, year], funds.linked_target[rate, year]
                    for lane in range(LANES):
                        invested = fund[rate, lane] + inflow - outgo * prices[block, year, lane]
                        value = invested * factor[lane] - claims * half_factor[lane]
                        trails = value < fixed + linked * prices[block, year + 1, lane]
                        # A run that has been long enough goes on counting, and so is remembered.
                        counts = trails | (run[rate, lane] >= years_running)
                        fund[rate, lane] = value
                        run[rate, lane] = run[rate, lane] + 1 if counts else 0
            for rate in range(rates):
                count = 0
                for lane in range(min(LANES, paths - block * LANES)):
                    count += run[rate, lane] >= years_running
                trailing[mix, rate] += count
    return trailing, grown
