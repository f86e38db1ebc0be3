"""The `[compare]` table."""

from typing import Annotated

from pydantic import AfterValidator, Field

from calm.errors import InputError
from scenario_trees.settings import Number, Settings

HELD, OPTIMUM, FOREWARNED = "held", "optimum", "forewarned"
_ROUNDING = 0.002  # as when thirds are written 0.333


def _sum_to_one(weights: dict[str, float]) -> dict[str, float]:
    total = sum(weights.values())
    if abs(total - 1) > _ROUNDING:
        remedy = (
            "Write fractions, not percent: 0.6 for 60%."
            if abs(total - 100) < 1
            else "Give every asset held, cash included."
        )
        raise InputError(f"has weights that sum to {total:g}, not 1. {remedy}")
    return weights


def _has_new_names(portfolios: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
    for name in sorted(portfolios.keys() & {HELD, OPTIMUM, FOREWARNED}):
        raise InputError("is the name of a row that calm adds itself. Choose another.", key=name)
    return portfolios


Weights = Annotated[dict[str, Number], AfterValidator(_sum_to_one)]


class CompareSettings(Settings):
    """Portfolios to test against the optimum. The fund's own holdings are always tested."""

    portfolios: Annotated[dict[str, Weights], AfterValidator(_has_new_names)] = Field(
        default_factory=dict
    )
    """By name, each asset's share of wealth after today's trades."""
