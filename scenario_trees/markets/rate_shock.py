"""Moves in today's rates, for all of them or by name."""

from collections.abc import Collection, Mapping
from typing import Annotated

from scenario_trees.errors import check_known
from scenario_trees.settings import ByName, Number, Settings, fraction_within


class _RateShock(Settings):
    shock: ByName[Annotated[Number, fraction_within(-0.2, 0.2)]]


def rate_shocks(shock: float | Mapping[str, float], rates: Collection[str]) -> dict[str, float]:
    """The checked move of each of `rates`, as a fraction."""
    given = _RateShock(shock=dict(shock) if isinstance(shock, Mapping) else shock).shock
    by_rate = given if isinstance(given, dict) else dict.fromkeys(rates, given)
    check_known(by_rate, rates, "rate", key="shock")
    return {name: by_rate.get(name, 0.0) for name in rates}
