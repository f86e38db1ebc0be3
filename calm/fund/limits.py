"""What the fund may not do: the `[limits]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from calm.errors import InputError
from scenario_trees.settings import (
    ByName,
    ByPeriod,
    Confidence,
    Count,
    DatedSettings,
    Extended,
    Number,
    Rate,
    Settings,
    fraction_within,
)

# A fund that borrows or sells short can hold several times its wealth.
WealthShare = Annotated[Number, fraction_within(0, 5)]
Amount = Annotated[Extended, Field(ge=0)]


class Group(Settings):
    """Bounds on what some assets hold together, as shares of wealth after rebalancing."""

    assets: Annotated[tuple[str, ...], Field(min_length=1)]
    """The assets in the group."""
    max: WealthShare | None = None
    """The most that they may hold."""
    min: Annotated[Number, fraction_within(-5, 5)] | None = None
    """The least that they must hold."""
    name: str | None = None
    """What reports call the group. By default, its assets."""

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.max is None and self.min is None:
            raise InputError("limits nothing. Add max or min.")
        if self.max is not None and self.min is not None and self.min > self.max:
            raise InputError(f"has min {self.min:g} above max {self.max:g}. Swap them.")
        if len(set(self.assets)) < len(self.assets):
            raise InputError("names an asset twice. Name each once.", key="assets")
        return self


class CvarLimit(Settings):
    """A floor under the mean wealth of the worst outcomes at one date."""

    confidence: Confidence = 0.95
    """At 0.95, the worst 5% of outcomes are averaged."""
    min: Number | None = None
    """The floor, as a multiple of the objective's unit."""
    min_return: Rate | None = None
    """The floor, as a return a year."""
    month: Count | None = None
    """The date, in months from the start. By default, the horizon."""

    @model_validator(mode="after")
    def _has_one_floor(self) -> Self:
        if (self.min is None) == (self.min_return is None):
            raise InputError("needs exactly one of min and min_return.")
        return self


def _switch(value: Any) -> Any:
    """TOML has no null, so false lifts the limit."""
    return None if value is False else 0.0 if value is True else value


class Limits(DatedSettings):
    """Shares are of wealth after rebalancing. Amounts are in money."""

    position: ByName[WealthShare] | None = None
    """The largest share of wealth in an asset."""
    groups: tuple[Group, ...] = ()
    """Limits on several assets together."""
    turnover: ByName[WealthShare] | None = None
    """The largest turnover of an equity or bond at one date, as a share of wealth."""
    turnover_on: Literal["holdings", "trades"] = "holdings"
    """Turnover is the change in value held since the last date, or else the amount traded."""
    short: ByName[Amount] | None = None
    """The amount of an equity or bond that may be sold short; inf for no limit."""
    borrowing: ByName[Amount] | None = None
    """The amount that may be borrowed in a cash asset; inf for no limit."""
    solvency: Annotated[
        ByPeriod[Number] | None,
        BeforeValidator(_switch, json_schema_input_type=float | list[float] | bool),
    ] = 0.0
    """The least wealth at each date after the first; false for no limit."""
    cvar: tuple[CvarLimit, ...] = ()
    """Floors under the mean of the worst outcomes."""

    @model_validator(mode="after")
    def _shares_are_fractions(self) -> Self:
        if self.short or self.borrowing:
            return self
        shares = {"position": self.position, "turnover": self.turnover}
        for n, group in enumerate(self.groups, 1):
            shares |= {f"groups[{n}].max": group.max, f"groups[{n}].min": group.min}
        for key, limit in shares.items():
            largest = max(limit.values(), default=0) if isinstance(limit, dict) else limit or 0
            if largest > 1:
                raise InputError(
                    f"{largest:g} is more than all the wealth of a fund that neither borrows nor "
                    f"sells short. Write fractions, not percent: {largest / 100:g} for "
                    f"{largest:g}%.",
                    key=key,
                )
        return self
