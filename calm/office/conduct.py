"""How a model office pays dividends and moves its assets."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from calm.errors import InputError
from scenario_trees.settings import Number, Positive, Settings, Share, fraction_within

Cover = Annotated[Number, fraction_within(0, 10)]


class Dividends(Settings):
    """The `[office.dividends]` table. The defaults are Ong's (1995), §5.3.3."""

    smoothing: Share = 0.5
    """The greatest weight given to the last two years' dividends (Ong's k)."""
    smoothing_speed: Positive = 0.5
    """How fast that weight rises with statutory surplus (Ong's c)."""
    distributable: Share = 0.9
    """The most of the distributable surplus that is paid before smoothing (Ong's e)."""
    invested_in: str | None = None
    """The asset in which shareholders keep their dividends; by default the first equity."""


class Rules(Settings):
    """The `[office.rules]` table. Switching and resilience act on every mix of the grid."""

    duration: bool = False
    """Whether to find the best mix that moves with the duration of the liabilities."""
    switching: tuple[Cover, Cover] | None = None
    """Assets over reserves at which a switch to the safe asset starts and is complete."""
    resilience: dict[str, Share] = Field(default_factory=dict)
    """A fall in each named asset that the free assets must be able to bear."""
    safe_asset: str | None = None
    """The asset that those two rules buy; by default the first bond."""

    @property
    def follow_solvency(self) -> bool:
        return bool(self.switching or any(self.resilience.values()))

    @model_validator(mode="after")
    def _switches_as_cover_falls(self) -> Self:
        if self.switching and self.switching[0] <= self.switching[1]:
            raise InputError(
                "must start above where it ends. Write it like [1.25, 1.05].", key="switching"
            )
        return self
