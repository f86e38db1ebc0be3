"""Redington's (1952) conditions for immunisation, as section 2.2.2 of Ong (1995) states them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from calm.errors import InputError, check_kind
from calm.fund.arguments import check_tree
from calm.fund.liabilities.settings import Liabilities
from calm.fund.liabilities.valuation import Valuation
from scenario_trees.arrays import Floats
from scenario_trees.errors import check_known
from scenario_trees.settings import Number, Settings
from scenario_trees.tree import ScenarioTree

_MATCHED = 0.01  # durations within this share of each other count as equal
_FOR_EVER = 5000.0  # years
_MOVE = 0.01


class _Held(Settings):
    holdings: dict[str, Number]


@dataclass(frozen=True, eq=False)
class _Proceeds:
    """Payments by when they are due and what they are worth today."""

    years: Floats
    values: Floats

    @classmethod
    def joined(cls, parts: Iterable["_Proceeds"]) -> "_Proceeds":
        years, values = zip(*((part.years, part.values) for part in parts), strict=True)
        return cls(np.concatenate(years), np.concatenate(values))

    def moment(self, order: int) -> float:
        return float(self.values @ self.years**order)

    def moved(self, force: float) -> float:
        return float(self.values @ np.exp(-force * self.years))


@dataclass(frozen=True, eq=False)
class Redington:
    """How assets and liabilities answer a parallel move in the force of interest."""

    _assets: _Proceeds
    _liabilities: _Proceeds

    @property
    def table(self) -> pd.DataFrame:
        """Each side's value, duration and convexity, and its value if rates move.

        Duration is the discounted mean term, and convexity the discounted mean square term.
        """
        rows = {}
        for name, side in (("assets", self._assets), ("liabilities", self._liabilities)):
            value = side.moment(0)
            rows[name] = {
                "value": value,
                "duration": side.moment(1) / (value or np.nan),
                "convexity": side.moment(2) / (value or np.nan),
                "if_rates_fall": side.moved(-_MOVE),
                "if_rates_rise": side.moved(_MOVE),
            }
        return pd.DataFrame(rows).T.rename_axis("side")

    @property
    def hedge_ratio(self) -> float:
        """The assets' value times their duration, over the liabilities'. Redington asks for 1."""
        return self._assets.moment(1) / (self._liabilities.moment(1) or np.nan)

    @property
    def conditions(self) -> dict[str, bool]:
        """Whether each of `value`, `duration` and `convexity` is met.

        Durations and convexities are compared in money, so a surplus need not be hedged.
        """
        return {
            "value": self._assets.moment(0) >= self._liabilities.moment(0) * (1 - 1e-9),
            "duration": abs(self.hedge_ratio - 1) <= _MATCHED,
            "convexity": self._assets.moment(2) >= self._liabilities.moment(2) * (1 - 1e-9),
        }

    @property
    def is_immunised(self) -> bool:
        """Whether all three conditions hold."""
        return all(self.conditions.values())

    def __repr__(self) -> str:
        verdict = "immunised" if self.is_immunised else "not immunised"
        return f"Redington({verdict}, hedge ratio {self.hedge_ratio:.1%})"


def redington(
    liabilities: Liabilities,
    tree: ScenarioTree,
    holdings: "Mapping[str, float] | pd.Series[float]",
) -> Redington:
    """Test today's `holdings`, in money, against Redington's conditions for immunisation.

    Only bonds in home currency answer to rates.
    """
    check_kind("liabilities", liabilities, Liabilities, "Give fund.liabilities, if it has any.")
    check_tree(tree)
    amounts = _Held(holdings=cast(Any, holdings)).holdings
    valuation, now = Valuation(liabilities, tree), tree.elapsed_months[0]
    nothing = _Proceeds(np.zeros(0), np.zeros(0))
    owed, held = [nothing], [nothing]
    for stream in liabilities.owed:
        later = stream.within(now)
        years = (later.months - now) / 12
        factors = valuation.curves(stream.index, 0).factors(years)[0]
        level = valuation.index_level(stream.index, 0)[0]
        owed.append(_Proceeds(years, later.amounts * factors * level))
    for asset, amount in amounts.items():
        check_known([asset], tree.assets, "asset", key="holdings")
        if amount:
            one = _proceeds_of_one(asset, valuation)
            held.append(_Proceeds(one.years, amount * one.values))
    return Redington(_Proceeds.joined(held), _Proceeds.joined(owed))


def _proceeds_of_one(asset: str, valuation: Valuation) -> _Proceeds:
    tree, declared = valuation.tree, valuation.tree.declared.get(asset)
    term = valuation.liabilities.bond_terms.get(asset)
    if term is None and (tree.assets[asset] != "bond" or (declared and declared.fx)):
        return _Proceeds(np.zeros(1), np.ones(1))
    coupons, own_yield = 1, None
    if declared and declared.yield_:
        term, coupons, own_yield = term or declared.maturity, declared.coupons, declared.yield_
    if term is None:
        raise InputError(
            f"Redington's check needs the term of '{asset}'. Add it, as in {{ {asset} = 10 }}.",
            key="liabilities.bond_terms",
        )
    years = np.arange(min(term, _FOR_EVER), 1e-9, -1 / coupons)
    if own_yield is not None and own_yield in tree.series:
        coupon = tree.series[own_yield][0] / 100 / coupons
    else:
        curve = valuation.curves(None, 0)
        coupon = np.expm1(np.interp(term, curve.terms, curve.forces[0]) / coupons)
    discount = (1 + coupon) ** (-coupons * years)
    values = coupon * discount
    values[0] += discount[0]
    return _Proceeds(years, values / values.sum())
