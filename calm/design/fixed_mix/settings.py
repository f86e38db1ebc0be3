"""The `[fixed_mix]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from calm.errors import InputError
from calm.fund.portfolios import Portfolios
from scenario_trees.settings import Count, Settings, Share


class FixedMixSettings(Settings):
    """How the best constant mix is found, and what it is compared with."""

    method: Literal["search", "ipopt"] = "search"
    """A global search over mixes, or Ipopt on the bilinear model, which suits small trees."""
    evaluations: Annotated[Count, Field(le=1_000_000)] | None = None
    """The mixes that the global search tries before it polishes. By default, 60 an asset."""
    bands: Annotated[tuple[Share, ...], Field(max_length=20)] = ()
    """For each, the best mix that trades only when a weight has drifted by more than this."""
    mixes: Portfolios = Field(default_factory=dict)
    """Mixes of your own to compare, by name: { "60/40" = { stocks = 0.6, bonds = 0.4 } }."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if 0 in self.bands or len(set(self.bands)) < len(self.bands):
            raise InputError("must be above 0 and all differ. Try [0.02, 0.05].", key="bands")
        return self
