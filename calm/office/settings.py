"""The `[office]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from calm.errors import InputError
from calm.office.basis import Basis
from calm.office.conduct import Dividends, Rules
from calm.office.contracts import Contract
from calm.office.series import SeriesNames
from scenario_trees.settings import (
    ByName,
    ByPeriod,
    Confidence,
    Count,
    Number,
    Positive,
    Rate,
    Seed,
    Settings,
    Share,
    fraction_within,
)

_GRID_KEYS = (
    *("paths", "seed", "file", "assets", "step", "mixes", "min_weight", "max_weight"),
    "confidence",
)
_PAYOUT_KEYS = (*_GRID_KEYS, "years", "real", "risk_tolerances", "search", "safety_payout")
_BUSINESS_KEYS = ("contracts", "basis", "years", "margin", "new_business")
_KEYS_OF_KIND = {
    "liabilities": _BUSINESS_KEYS,
    "solvency": (
        *(*_GRID_KEYS, "contracts", "basis", "max_ruin"),
        *("pricing_rates", "years_running", "when", "precision"),
    ),
    "asset-fund": (*_PAYOUT_KEYS, "rebalance", "guaranteed_rate"),
    "model-office": (*_PAYOUT_KEYS, *_BUSINESS_KEYS, "max_ruin", "on_ruin", "dividends", "rules"),
}


class OfficeSettings(Settings):
    """A life office on flat scenarios. `[objective]` gives the utility of its payouts."""

    kind: Literal["solvency", "asset-fund", "model-office", "liabilities"] = "model-office"
    """The risk of trailing a target fund; a fund with no liabilities; a whole office; or the
    contracts as the liabilities of the study's `[fund]`, for every job on its `[tree]`."""
    paths: Annotated[Count, Field(ge=2, le=1_000_000)] = 10_000
    """The number of simulated paths."""
    seed: Seed = 1
    """Seeds the paths. Every mix meets the same ones."""
    file: str | None = None
    """Scenarios made elsewhere, in place of `[market]`: `path`, `year`, returns and series."""
    assets: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """The assets to mix; by default, all of the market's."""
    step: Annotated[Number, fraction_within(0.0001, 1)] = 0.1
    """The grid holds every mix whose weights are multiples of this."""
    mixes: Annotated[tuple[dict[str, Share], ...], Field(min_length=1)] | None = None
    """Mixes to compare in place of the grid, each a table of weights."""
    min_weight: ByName[Share] = 0.0
    """The least share of each asset."""
    max_weight: ByName[Share] = 1.0
    """The greatest share of each asset."""
    series: SeriesNames = Field(default_factory=SeriesNames)
    """Which of the market's series are prices and yields."""
    contracts: tuple[Contract, ...] = ()
    """The business that the office sells."""
    basis: Basis = Field(default_factory=Basis)
    """How contracts are priced and valued."""
    max_ruin: Share | None = None
    """The chosen mix's greatest probability of ruin, or in a solvency study its greatest risk."""
    confidence: Confidence = 0.95
    """The confidence of `precision`, of the safety-first choices, and of VaR and CVaR."""

    pricing_rates: ByPeriod[Rate] = ()
    """Solvency study: the rates at which net premiums are struck; by default `basis.interest`."""
    years_running: Annotated[Count, Field(le=32)] = 3
    """Solvency study: risk is the chance of trailing the target fund for so many years running."""
    when: Literal["any-year", "horizon"] = "any-year"
    """Solvency study: whether any such run counts, or only one that ends with the contracts."""
    precision: Annotated[Number, fraction_within(0.0001, 1)] = 0.03
    """Solvency study: report the paths needed to know a risk to within this share of itself."""

    years: Annotated[Count, Field(le=150)] | None = None
    """The horizon. By default 20 years, or until a closed office's last policy ends."""
    real: bool = False
    """Whether payouts are measured at today's prices."""
    risk_tolerances: Annotated[tuple[Positive, ...], Field(max_length=12)] = ()
    """Also find the best mix for exponential utility with aversion 1/r, for each r here."""
    search: bool = False
    """Whether to search between the points of the grid."""
    safety_payout: Number | None = None
    """Roy and Telser shun payouts below this. By default, ruin, or an asset fund's loss."""

    rebalance: bool = True
    """Asset fund: whether the mix is restored each year, or bought and held."""
    guaranteed_rate: Rate | None = None
    """Asset fund: the payout has a floor of this return a year."""

    margin: Annotated[Number, fraction_within(0, 3)] = 0.15
    """Model office: today's assets exceed reserves at the prudent rates by this share."""
    on_ruin: Literal["top-up", "wind-up"] = "top-up"
    """Model office: shareholders make good the shortfall (Ong's Model A), or it is sold (B)."""
    new_business: bool = True
    """Model office: whether it goes on selling policies, or is closed."""
    dividends: Dividends = Field(default_factory=Dividends)
    """Model office: how surplus is paid out."""
    rules: Rules = Field(default_factory=Rules)
    """Model office: how the mix changes with duration and solvency."""

    @model_validator(mode="after")
    def _suits_its_kind(self) -> Self:
        for key in sorted(self.model_fields_set):
            users = [kind for kind, keys in _KEYS_OF_KIND.items() if key in keys]
            if users and self.kind not in users and getattr(self, key) is not None:
                raise InputError(
                    f'has no effect when kind = "{self.kind}". Remove it, or set kind = '
                    f'"{users[-1]}".',
                    key=key,
                )
        if self.kind != "asset-fund" and not self.contracts:
            raise InputError("is missing. Add an [[office.contracts]] table.", key="contracts")
        if abs(round(1 / self.step) * self.step - 1) > 1e-6:
            raise InputError(
                f"{self.step:g} does not divide 1. Use a step such as 0.1 or 0.05.", key="step"
            )
        if self.assets and len(set(self.assets)) < len(self.assets):
            raise InputError("names an asset twice. Name each once.", key="assets")
        return self
