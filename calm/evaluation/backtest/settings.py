"""The `[backtest]` table."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from calm.errors import InputError
from calm.evaluation.horizon import Branching, HorizonKind
from calm.fund.portfolios import Portfolios
from scenario_trees.history.months import Month
from scenario_trees.settings import (
    Confidence,
    Count,
    Positive,
    Seed,
    Settings,
    Whole,
)

Rival: TypeAlias = Literal["myopic", "mean-variance", "fixed-mix", "equal-weights"]
PathCount = Annotated[Count, Field(ge=2, le=1_000_000)]


class BacktestSettings(Settings):
    """The plan and its rivals, on paths that they have not seen."""

    kind: Literal["historical", "simulated", "smith"] = "historical"
    """On what happened, on paths of the market model, or Smith's test for illusory gains."""
    start: Month | None = None
    """The first decision. By default, the decision date of `[history]`."""
    end: Month | None = None
    """The end of a historical run. By default the data's, or one telescoping horizon on."""
    horizon: HorizonKind = "rolling"
    """Each date looks as far ahead as the first did, or else no further than the end."""
    window: Annotated[Count, Field(le=2400)] | None = None
    """The months of a moving window to fit to. By default the window expands."""
    lags: dict[str, Annotated[Whole, Field(ge=0, le=60)]] = Field(default_factory=dict)
    """By column, the months that an economic series takes to be published."""
    rivals: tuple[Rival, ...] | None = None
    """The built-in rivals. By default all four, or for Smith's test equal weights alone."""
    mixes: Portfolios = Field(default_factory=dict)
    """Stated mixes by name, as in { "60/40" = { stocks = 0.6, bonds = 0.4 } }."""
    index: str | None = None
    """An asset, or an index column of the history, to buy and hold as a rival."""
    variance_aversion: Positive = 4.0
    """The mean-variance rival maximises its mean return less half this times its variance."""
    confidence: Confidence = 0.95
    """The confidence of the intervals."""
    seed: Seed = 1
    """The seed of the simulated paths and of the bootstrap."""
    paths: PathCount | None = None
    """The number of simulated paths. By default 1,000, or 200 where each refits its market."""
    refit: bool = False
    """Fit the market again at each date of each simulated path. By default it is known."""
    replanning: Branching | None = None
    """The branching of the trees on simulated paths. By default about 64 to 100 scenarios."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.start and self.end and self.start >= self.end:
            raise InputError(f"is not after the start, {self.start}. Make it later.", key="end")
        if self.kind == "historical":
            for key in ("paths", "refit", "replanning"):
                if getattr(self, key):
                    raise InputError(
                        'applies to simulated paths. Remove it, or set kind = "simulated".', key=key
                    )
        return self

    @property
    def refits(self) -> bool:
        return self.refit or self.kind != "simulated"

    @property
    def path_count(self) -> int:
        return self.paths or (200 if self.refits else 1000)
