"""What a sweep refuses before any work: faults that would spoil every point."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from calm.design.sweep.grid import Grid, keys_under
from calm.design.sweep.settings import SweepSettings
from calm.errors import InputError
from calm.fund.mandate import settle_by_asset
from calm.study.jobs.sweep_points import COLUMNS
from calm.study.study import Study
from calm.study.tables import fund_tables, table_names
from scenario_trees.errors import located, suggestion

# A change in one of these needs a new fit or a new tree. The dearest come first.
COSTLY = ("history", "assets", "market", "tree", "stress.rates")

_MISSPELT = ("unknown key", "unknown table")
_TRIES = 200
_FITS = 4
_OWN_TABLES = {"solve": (), "office": ("office", "fixed_mix"), "fixed-mix": ("fixed_mix", "office")}


def check_grid(study: Study, settings: SweepSettings, grid: Grid) -> None:
    for key, column in (("risk", settings.risk), ("reward", settings.reward)):
        if column is not None and column not in COLUMNS:
            known = suggestion(column, COLUMNS)
            raise InputError(f"unknown measure '{column}'. {known}", key=f"sweep.{key}")
    own = _OWN_TABLES.get(settings.job, (settings.job,))
    read = {"history", "assets", "market", "tree", "fund", *fund_tables(), "stress", *own}
    for key in keys_under(grid.axes, [name for name in table_names() if name not in read]):
        raise InputError(
            f"{key} has no effect on the job {settings.job}. Remove it, or change sweep.job.",
            key="sweep.grid",
        )
    # A bad value spoils some points, but a misspelt name spoils all.
    faults = []
    for variant in islice(_valid(study, grid), _FITS):
        if (fault := _unknown_name(variant, settings.job)) is None:
            return
        faults.append(fault)
    raise faults[0]


def _valid(study: Study, grid: Grid) -> Iterator[Study]:
    """The points whose settings pass, in an order that soon meets every value of every key."""
    faults, order = [], np.random.default_rng(0).permutation(len(grid.points))
    for at in order:
        try:
            yield study.with_overrides({"sweep": None, **grid.points[at]})
        except InputError as error:
            faults.append(error)
            is_misspelt = all(each.message.startswith(_MISSPELT) for each in faults[:_TRIES])
            if len(faults) == len(order) or (len(faults) == _TRIES and is_misspelt):
                cause = f"no point is valid. {faults[0].key}: {faults[0].message}"
                raise InputError(cause, key="sweep.grid") from None


def _unknown_name(study: Study, job: str) -> InputError | None:
    """Assets' names can be checked only against the market. Workers receive it ready fitted."""
    try:
        with located(file=study.path):
            if study.has("market"):
                assets = study.market.assets
                study.stressed_market  # noqa: B018 (checks the names in [stress])
            elif job != "office":
                assets = study.tree.assets
            if job != "office":
                settle_by_asset(study.fund, assets)
    except InputError as error:
        return error if error.message.startswith("unknown ") else None
    return None
