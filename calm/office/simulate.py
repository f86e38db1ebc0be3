"""From an office and a market to a result."""

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calm.errors import InputError
from calm.fund.objective import Objective
from calm.office.book import horizon
from calm.office.mixes import MixSpace, by_asset, position
from calm.office.payout_result import PayoutResult
from calm.office.payouts import study_payouts
from calm.office.scenarios import Scenarios, read_scenarios, scenarios_of
from calm.office.series import series_named
from calm.office.settings import OfficeSettings
from calm.report.result import record_origin
from scenario_trees.arrays import Floats
from scenario_trees.assets import Kind
from scenario_trees.errors import located
from scenario_trees.markets.protocol import Market
from scenario_trees.paths import Paths

if TYPE_CHECKING:
    from calm.office.solvency_result import SolvencyResult

_MOST_FUND_YEARS = 2e11  # some minutes' work
_MOST_ROWS = 1_000_000


def simulate_office(
    office: OfficeSettings,
    market: Market | pd.DataFrame | None = None,
    objective: Objective | None = None,
    *,
    kinds: Mapping[str, Kind] | None = None,
) -> "SolvencyResult | PayoutResult":
    """Compare the office's asset mixes on the same paths, and choose among them.

    `market` is a fitted model, or scenarios laid out as in `office.file`, whose assets `kinds`
    may name. An asset fund and a model office need an `objective`.
    """
    if office.kind == "liabilities":
        raise InputError(
            "describes a fund's liabilities, so there is nothing to simulate. Solve the fund.",
            key="office.kind",
        )
    if objective is None and office.kind != "solvency":
        raise InputError(
            'is missing. Add the utility by which to choose, such as utility = "exponential" '
            "with an aversion.",
            key="objective",
        )
    with located(key="office"):
        source, notes = _source(office, market, kinds)
        space = mix_space(office, tuple(source.assets))
        mixes = space.listed(office.mixes) if office.mixes else space.grid(office.step)
        scenarios = scenarios_of(source, office.paths, horizon(office), office.seed)
        _check_size(office, scenarios, mixes)
    result: SolvencyResult | PayoutResult
    if office.kind == "solvency" or objective is None:
        with located(key="office"):
            result = _study_solvency(office, scenarios, space, mixes)
    else:
        result = PayoutResult(study_payouts(office, objective, scenarios, space, mixes))
    record_origin(result, warnings=notes)
    return result


def _study_solvency(
    office: OfficeSettings, scenarios: Scenarios, space: MixSpace, mixes: Floats
) -> "SolvencyResult":
    from calm.office.solvency import solvency_grid  # loads Numba
    from calm.office.solvency_result import SolvencyResult

    grid = solvency_grid(office, scenarios, space.assets, mixes)
    return SolvencyResult(office, space, mixes, grid, scenarios.paths, scenarios.years)


def _source(
    office: OfficeSettings, market: Market | pd.DataFrame | None, kinds: Mapping[str, Kind] | None
) -> tuple[Market | Paths, list[str]]:
    if office.file is not None and market is not None:
        raise InputError("gives scenarios, so the market would be ignored. Remove one.", key="file")
    table = office.file if market is None else market
    if table is None:
        raise InputError("has no scenarios. Add a [market], or name a file of them.")
    if isinstance(table, Market):
        return table, []
    if not isinstance(table, str | PathLike | pd.DataFrame | Paths):
        raise InputError(
            f"cannot run on a {type(table).__name__}. Give a fitted market or a table of scenarios."
        )
    for key in sorted({"paths", "seed"} & office.model_fields_set):
        raise InputError("has no effect on scenarios that are given. Remove it.", key=key)
    if isinstance(table, Paths):
        if set(table.months) != {12}:
            raise InputError("needs paths in steps of a year. Simulate them with months of 12.")
        return table, []
    return read_scenarios(table, kinds, series_named(office.series))


def mix_space(office: OfficeSettings, known: tuple[str, ...]) -> MixSpace:
    assets = office.assets or known
    for name in assets:
        position(name, known, "assets")
    lowest = by_asset(office.min_weight, assets, 0.0, "min_weight")
    highest = by_asset(office.max_weight, assets, 1.0, "max_weight")
    if np.any(lowest > highest):
        name = assets[int(np.argmax(lowest - highest))]
        raise InputError(f"is above max_weight for '{name}'. Change one.", key="min_weight")
    if lowest.sum() > 1 + 1e-9:
        raise InputError(f"asks for {lowest.sum():.0%} in all. Lower one.", key="min_weight")
    if highest.sum() < 1 - 1e-9:
        raise InputError(f"allows {highest.sum():.0%} in all. Raise one.", key="max_weight")
    return MixSpace(assets, lowest, highest)


def _check_size(office: OfficeSettings, scenarios: Scenarios, mixes: Floats) -> None:
    rates = len(office.pricing_rates) or 1 if isinstance(office.pricing_rates, tuple) else 1
    rows = len(mixes) * rates
    work = rows * scenarios.paths * scenarios.years
    if work > _MOST_FUND_YEARS or rows > _MOST_ROWS:
        at_rates = f" at {rates} pricing rates" if rates > 1 else ""
        raise InputError(
            f"{len(mixes):,} mixes{at_rates} on {scenarios.paths:,} paths of {scenarios.years} "
            f"years are too many to run: the limits are {_MOST_FUND_YEARS:.0e} years of funds in "
            f"all, and {_MOST_ROWS:,} rows. Use a larger step or fewer paths.",
            key="step",
        )
