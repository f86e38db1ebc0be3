"""The `[guarantee]` table."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from calm.errors import InputError
from calm.evaluation.horizon import Branching
from scenario_trees.settings import Confidence, Count, Positive, Rate, Seed, Settings

Method: TypeAlias = Literal["target", "penalty", "cvar", "exact"]
PathCount = Annotated[Count, Field(ge=100, le=1_000_000)]


class GuaranteeSettings(Settings):
    """A promise that initial wealth and every cash flow will have earned at least some rate."""

    rate: Rate
    """The guaranteed return a year."""
    confidence: Confidence = 0.95
    """The least probability of meeting the guarantee at all of its dates."""
    months: Annotated[tuple[Count, ...], Field(min_length=1)] | None = None
    """The dates at which it applies, in months from the start. By default, the horizon."""
    method: Method = "penalty"
    """A quadratic or a linear penalty on shortfalls, a CVaR limit, or the exact 0-1 model."""
    severity: Annotated[Positive, Field(le=1e4)] = 25.0
    """How many units of wealth a unit of shortfall costs; for "target", at a 10% shortfall."""
    paths: PathCount = 10_000
    """The fresh paths on which the answer is reported."""
    tuning_paths: PathCount = 4_096
    """The other paths, on which the strategy is tuned."""
    replanning: Branching | None = None
    """The branching of the trees on those paths, such as "16.2.2". By default, a small one."""
    seed: Seed | None = None
    """Draws both sets of paths. By default, the tree's seed."""
    time_limit: Positive = 10.0
    """The seconds allowed for each solve of the 0-1 model."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.months and len(set(self.months)) < len(self.months):
            raise InputError("names a date twice. Name each once.", key="months")
        return self
