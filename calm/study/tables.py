"""The tables of a study file, and the settings that each is checked against."""

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, get_args

from calm.errors import InputError
from calm.fund.fund import Fund
from scenario_trees.assets import Asset
from scenario_trees.errors import located, suggestion
from scenario_trees.settings import Settings

if TYPE_CHECKING:
    from scenario_trees.markets.base import MarketSettings

# Each is imported only by a study that has the table, or by the job that reads it.
_SETTINGS = {
    "history": "scenario_trees.history.settings:HistorySettings",
    "tree": "scenario_trees.tree_settings:TreeSettings",
    "office": "calm.office.settings:OfficeSettings",
    "fixed_mix": "calm.design.fixed_mix.settings:FixedMixSettings",
    "guarantee": "calm.design.guarantee.settings:GuaranteeSettings",
    "sweep": "calm.design.sweep.settings:SweepSettings",
    "stress": "calm.design.stress:Stress",
    "compare": "calm.design.compare.settings:CompareSettings",
    "backtest": "calm.evaluation.backtest.settings:BacktestSettings",
    "stability": "calm.evaluation.stability.settings:StabilitySettings",
}


@cache
def fund_tables() -> dict[str, type[Settings]]:
    """The fields of `Fund` that a study file gives as tables of their own, as [objective]."""
    return {
        name: kind
        for name, field in Fund.model_fields.items()
        for kind in (field.annotation, *get_args(field.annotation))
        if isinstance(kind, type) and issubclass(kind, Settings)
    }


def table_names() -> tuple[str, ...]:
    first = ("history", "assets", "market", "tree", "fund", *fund_tables())
    return tuple(dict.fromkeys((*first, *_SETTINGS)))


def settings_class(name: str) -> type[Settings]:
    """The settings of any table but [assets], [market] and [fund]."""
    if name in fund_tables():
        return fund_tables()[name]
    module, _, attribute = _SETTINGS[name].partition(":")
    found: type[Settings] = getattr(import_module(module), attribute)
    return found


def check_name(name: str, table: Any) -> None:
    known = table_names()
    if name not in known and isinstance(table, dict | list):
        raise InputError(f"unknown table. {suggestion(name, known)}", key=name)
    if name not in known:
        raise InputError(
            "is outside any table. Put it under the heading of its table, such as [tree] (with "
            "--set, write the table first: tree.seed=2).",
            key=name,
        )
    if not isinstance(table, dict):
        raise InputError(f"should be one table. Write its keys under [{name}].", key=name)


def checked_table(name: str, tables: Mapping[str, Any]) -> Any:
    """The settings of one table. An absent one gets its defaults, if it needs no keys."""
    check_name(name, tables.get(name, {}))
    if name == "fund":
        return _fund(tables)
    if name == "liabilities" and _office_is_the_liability(tables):
        return _fund(tables).liabilities
    build = {"assets": _assets, "market": _market}.get(name)
    try:
        with located(key=name):
            table = tables.get(name, {})
            return build(table) if build else settings_class(name)(**table)
    except InputError as error:
        if name in tables:
            raise
        raise InputError(f"has no [{name}] table, which this job needs. Add one.") from error


def _assets(table: Mapping[str, Any]) -> dict[str, Asset]:
    assets = {}
    for name, entry in table.items():
        if not name.strip():
            raise InputError("has an asset with no name. Name it.")
        if not isinstance(entry, dict):
            raise InputError(
                'should be a table, such as { index = "column" } or { kind = "equity" }.', key=name
            )
        with located(key=name):
            assets[name] = Asset(**entry)
    return assets


def _market(table: Mapping[str, Any]) -> "MarketSettings":
    from scenario_trees.markets.registry import market_settings

    return market_settings(table)


def _office_is_the_liability(tables: Mapping[str, Any]) -> bool:
    office = tables.get("office")
    return isinstance(office, dict) and office.get("kind") == "liabilities"


def _fund(tables: Mapping[str, Any]) -> Fund:
    if _office_is_the_liability(tables):
        from calm.office.schedule import with_office_business

        office = checked_table("office", tables)
        with located(key="office"):
            tables = with_office_business(office, tables)
    own, parts = tables.get("fund", {}), {}
    for name in fund_tables():
        if name in own:
            raise InputError(f"is a table of its own. Write it as [{name}].", key=f"fund.{name}")
        if name in tables or Fund.model_fields[name].is_required():
            parts[name] = checked_table(name, tables)
    try:
        return Fund(**own, **parts)
    except InputError as error:
        if not error.file and error.key.partition(".")[0] not in parts:
            error.key = f"fund.{error.key}".rstrip(".")
        raise
