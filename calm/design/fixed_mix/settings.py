"""The `[fixed_mix]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from calm.errors import InputError
from scenario_trees.settings import Count, Number, Settings, Share

_ROUNDING = 1e-6


class FixedMixSettings(Settings):
    """How the best constant mix is found, and what it is compared with."""

    method: Literal["search", "ipopt"] = "search"
    """A global search over mixes, or Ipopt on the bilinear model, which suits small trees."""
    evaluations: Annotated[Count, Field(le=1_000_000)] | None = None
    """The mixes that the global search tries before it polishes. By default, 60 an asset."""
    bands: Annotated[tuple[Share, ...], Field(max_length=20)] = ()
    """For each, the best mix that trades only when a weight has drifted by more than this."""
    mixes: dict[str, dict[str, Number]] = Field(default_factory=dict)
    """Mixes of your own to compare, by name: { "60/40" = { stocks = 0.6, bonds = 0.4 } }."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if 0 in self.bands or len(set(self.bands)) < len(self.bands):
            raise InputError("must be above 0 and all differ. Try [0.02, 0.05].", key="bands")
        for name, weights in self.mixes.items():
            total = sum(weights.values())
            if abs(total - 1) > _ROUNDING:
                raise InputError(
                    f"has weights that sum to {total:.8g}. Write fractions that sum to 1.",
                    key=f"mixes.{name}",
                )
        return self
