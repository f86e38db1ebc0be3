"""Wilkie's yearly investment model, with the cash and index-linked gilts of Ong (1995)."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset, Kind
from scenario_trees.errors import InputError, check_known, located
from scenario_trees.markets import wilkie_estimation as estimation
from scenario_trees.markets.base import FittedMarket, MarketSettings, Stability, check_history
from scenario_trees.markets.observations import origin_of
from scenario_trees.markets.rate_shock import rate_shocks
from scenario_trees.markets.wilkie_assets import (
    INDEX_LINKED_TERM,
    index_linked_price,
    index_linked_real_growth,
    perpetuity_growth,
)
from scenario_trees.markets.wilkie_cascade import SHOCKS, Year, neutral_start, next_year
from scenario_trees.markets.wilkie_history import YEARS_TO_ESTIMATE, YEARS_TO_START, WilkieColumns
from scenario_trees.markets.wilkie_parameters import BASES, WilkieParameters
from scenario_trees.markets.wilkie_start import WilkieStart, as_year
from scenario_trees.settings import Number

if TYPE_CHECKING:
    from scenario_trees.history.history import History

AssetClass: TypeAlias = Literal["cash", "consols", "index_linked", "equities"]
CashReturn: TypeAlias = Literal["year-end", "year-start"]

_KINDS: dict[AssetClass, Kind] = {
    "cash": "cash",
    "consols": "bond",
    "index_linked": "bond",
    "equities": "equity",
}
_USUAL_CLASS: dict[Kind, AssetClass] = {"cash": "cash", "bond": "consols", "equity": "equities"}
_INTEREST_RATES = ("cash_yield", "consols_yield", "real_yield")
_YIELDS = (*_INTEREST_RATES, "dividend_yield")
_ECONOMY = len(Year._fields)
_HISTORY_UNREAD = (
    "The wilkie model reads nothing from the history, not even today's yields. To start from "
    "them, name their columns in market.columns."
)


class WilkieMarket(FittedMarket):
    """The state is a `Year`, then the log of each asset's total return index."""

    model: ClassVar[str] = "wilkie"

    parameters: WilkieParameters
    """The parameters."""
    today: dict[str, Number]
    """Today's `Year`."""
    classes: dict[str, AssetClass]
    """The class that each asset belongs to."""
    cash_return: CashReturn
    """Which yield cash earns."""
    columns: WilkieColumns | None = None
    """Where a history holds the model's series."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        for key, needed in (("today", Year._fields), ("classes", self.declared)):
            if set(getattr(self, key)) != set(needed):
                raise InputError(f"needs exactly {', '.join(needed)}. Fit it again.", key=key)
        return self

    @property
    def definitions(self) -> Mapping[str, Asset]:
        return {name: Asset(index=f"{name}_index", kind=kind) for name, kind in self.assets.items()}

    @property
    def step_months(self) -> int:
        return 12

    @property
    def series(self) -> tuple[str, ...]:
        indices = (f"{name}_index" for name in self.declared)
        return ("prices", "inflation", *_YIELDS, "dividends", "share_price", *indices)

    @property
    def shock_count(self) -> int:
        return len(SHOCKS)

    def initial_state(self) -> Floats:
        return np.append([self.today[name] for name in Year._fields], np.zeros(len(self.declared)))

    def observe(self, state: Floats) -> Floats:
        year, p = Year(*state.T[:_ECONOMY]), self.parameters
        dividends = np.exp(year.log_dividends)
        return np.column_stack(
            [
                np.exp(year.log_prices),
                100 * np.expm1(year.inflation),
                *(100 * getattr(year, name)(p) for name in _YIELDS),
                dividends,
                dividends * as_year(self.today).dividend_yield(p) / year.dividend_yield(p),
                np.exp(state[:, _ECONOMY:]),
            ]
        )

    def _step(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        p = self.parameters
        last = Year(*np.ascontiguousarray(state.T[:_ECONOMY]))
        year = next_year(p, last, shocks)
        earned = (year if self.cash_return == "year-end" else last).cash_yield(p)
        real = index_linked_real_growth(last.real_yield(p), year.real_yield(p))
        shares = perpetuity_growth(last.dividend_yield(p), year.dividend_yield(p))
        by_class = {
            "cash": np.log1p(earned),
            "consols": np.log(perpetuity_growth(last.consols_yield(p), year.consols_yield(p))),
            "index_linked": np.log(real) + year.inflation,
            "equities": np.log(shares) + (year.log_dividends - last.log_dividends),
        }
        returns = np.array([by_class[self.classes[name]] for name in self.declared])
        return np.vstack([*year, state.T[_ECONOMY:] + returns]).T, returns.T

    def stability(self) -> Stability:
        p = self.parameters
        root = max(abs(p.QA), abs(p.YA), abs(p.KA), p.real_yield_root)
        stable = root < 1 - 1e-6
        finding = "revert to their means" if stable else "may wander without limit"
        summary = f"Inflation and yields {finding}: the largest root is {root:.3f} a year."
        return Stability(stable=stable, summary=summary, largest_root=root)

    def warnings(self, months: int) -> tuple[str, ...]:
        stability = self.stability()
        return self.notes if stability.stable else (*self.notes, stability.summary)

    def fit_tables(self) -> dict[str, pd.DataFrame]:
        bases = {f"{name} basis": WilkieParameters(**basis) for name, basis in BASES.items()}
        columns = {"in use": self.parameters, **bases}
        table = pd.DataFrame({name: each.model_dump() for name, each in columns.items()})
        return {"Wilkie's parameters": table.rename_axis("parameter")}

    def with_rate_shock(self, shock: float | Mapping[str, float]) -> Self:
        moves = rate_shocks(shock, _INTEREST_RATES)
        year, p = as_year(self.today), self.parameters
        yields = {name: float(getattr(year, name)(p)) + moves[name] for name in _INTEREST_RATES}
        if min(yields.values()) <= 0:
            raise InputError(
                f"takes {min(yields, key=yields.__getitem__)} to {min(yields.values()):.2%}, and "
                "Wilkie's model needs positive yields. Use a smaller shock.",
                key="shock",
            )
        with located(key="shock"):
            return self.replace(today=WilkieStart(**yields).applied_to(self.today, p))

    def _price_after_jump(
        self, name: str, before: Mapping[str, Floats], after: Mapping[str, Floats]
    ) -> Floats | None:
        if self.classes[name] == "consols":
            return before["consols_yield"] / after["consols_yield"]
        if self.classes[name] != "index_linked":
            return None
        old, new = (
            index_linked_price(at["real_yield"], INDEX_LINKED_TERM) for at in (before, after)
        )
        return new / old

    def conditioned_on(self, history: "History") -> Self:
        check_history(history)
        if self.columns is None:
            raise InputError(
                "this wilkie model cannot start from a history, since it names none of its "
                'columns. Fit it with columns = { prices = "..." }.'
            )
        data, levels = self.columns.read(history, YEARS_TO_START)
        today = estimation.latest_state(data, self.parameters.model_dump())
        return self.replace(today=self.today | today, as_of=origin_of(levels)["as_of"])

    def with_assets(self, assets: Mapping[str, Asset]) -> Self:
        chosen = self._picked(assets)
        return self.replace(
            declared=chosen,
            classes={name: self.classes[name] for name in chosen},
            return_shifts={name: by for name, by in self.return_shifts.items() if name in chosen},
        )


class WilkieSettings(MarketSettings):
    """A published basis needs no history. Without `[assets]`, all four classes are offered."""

    model: Literal["wilkie"] = "wilkie"
    """Wilkie's yearly model of inflation, shares, Consols, index-linked gilts and cash."""
    basis: Literal["standard", "1995", "fitted"] = "standard"
    """Ong's standard parameters, Wilkie's of 1995, or estimates from the history's `columns`."""
    parameters: dict[str, Number] = Field(default_factory=dict)
    """Values that replace the basis's, by Wilkie's names: { QA = 0.75 }. A fit holds them fixed."""
    initial: WilkieStart = WilkieStart()
    """Today's inflation and yields."""
    columns: WilkieColumns | None = None
    """Where the history holds the model's series. With them, it starts from the last month."""
    classes: dict[str, AssetClass] = Field(default_factory=dict)
    """By asset, its class. By default the class of its name, or else the usual one of its kind."""
    cash_return: CashReturn = "year-end"
    """The yield that cash earns over a year. Ong uses the year-end one, which is not yet known."""

    @model_validator(mode="before")
    @classmethod
    def _year_as_text(cls, values: dict[str, Any]) -> dict[str, Any]:
        return values | {"basis": "1995"} if values.get("basis") == 1995 else values

    @model_validator(mode="after")
    def _can_be_fitted(self) -> Self:
        self._stated_parameters()
        if self.basis == "fitted" and self.columns is None:
            raise InputError(
                'is missing, and basis = "fitted" needs it. Name the history\'s columns, such as '
                '{ prices = "rpi", consols_yield = "long" }.',
                key="columns",
            )
        return self

    def _stated_parameters(self) -> WilkieParameters:
        stated = BASES.get(self.basis, {}) | self.parameters
        if self.basis == "fitted" and self.columns and self.columns.consols_yield:
            # These are checked together, so not until the free ones among them are estimated.
            stated = {name: stated[name] for name in stated if name not in ("CA1", "CA2", "CA3")}
        with located(key="parameters"):
            return WilkieParameters(**stated)

    def _fit(self, history: "History | None", assets: Mapping[str, Asset]) -> WilkieMarket:
        assets = assets or {
            name: Asset(kind=_KINDS[self._class_of(name, None)]) for name in self.classes or _KINDS
        }
        classes = self._classes(assets)
        p, observed, fitted = self._stated_parameters(), {}, {}
        if self.columns is not None:
            years = YEARS_TO_ESTIMATE if self.basis == "fitted" else YEARS_TO_START
            data, levels = self.columns.read(history, years)
            fitted = origin_of(levels)
            if self.basis == "fitted":
                p, estimates = estimation.estimate(data, p, self.parameters)
                fitted["estimates"] = estimates
                fitted["notes"] += estimation.doubts(data, p, estimates)
            observed = estimation.latest_state(data, p.model_dump())
        elif history is not None:
            fitted = {"notes": (_HISTORY_UNREAD,)}
        with located(key="initial"):
            today = self.initial.applied_to(neutral_start(p) | observed, p)
        return WilkieMarket(
            declared=dict(assets),
            parameters=p,
            today=today,
            classes=classes,
            cash_return=self.cash_return,
            columns=self.columns,
            **fitted,
        )

    def _class_of(self, name: str, asset: Asset | None) -> AssetClass:
        for known in _KINDS:
            if self.classes.get(name, name) == known:
                return known
        assert asset is not None
        return _USUAL_CLASS[asset.kind]

    def _classes(self, assets: Mapping[str, Asset]) -> dict[str, AssetClass]:
        check_known(self.classes, assets, "asset", key="classes")
        classes = {name: self._class_of(name, asset) for name, asset in assets.items()}
        for name, own in classes.items():
            if name in self.classes or name in _KINDS:
                continue
            twins = [other for other in classes if other != name and classes[other] == own]
            if twins or assets[name].fx:
                doubt = f"the same returns as '{twins[0]}'" if twins else "no exchange rate"
                raise InputError(
                    f"'{name}' would be modelled as {own}, with {doubt}. Wilkie's model has only "
                    f"{', '.join(_KINDS)}, in one currency and in yearly steps. Remove the asset, "
                    'give its class, or use model = "var".',
                    key="classes",
                )
        return classes
