"""The `[compare]` table."""

from typing import Annotated

from pydantic import AfterValidator, Field

from calm.errors import InputError
from calm.fund.portfolios import Portfolios
from scenario_trees.settings import Settings

HELD, OPTIMUM, FOREWARNED = "held", "optimum", "forewarned"


def _has_new_names(portfolios: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
    for name in sorted(portfolios.keys() & {HELD, OPTIMUM, FOREWARNED}):
        raise InputError("is the name of a row that calm adds itself. Choose another.", key=name)
    return portfolios


class CompareSettings(Settings):
    """Portfolios to test against the optimum. The fund's own holdings are always tested."""

    portfolios: Annotated[Portfolios, AfterValidator(_has_new_names)] = Field(default_factory=dict)
    """By name, each asset's share of wealth after today's trades."""
