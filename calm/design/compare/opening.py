"""Today's portfolio fixed, with every later decision left free."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from calm.formulation.date import Date
from calm.formulation.limits import LIMIT_FAMILIES
from calm.program.staged import ExpectationRow, Name, Row
from calm.report.text import as_text, show
from scenario_trees.arrays import Floats

_BALANCES = ("cash_balance", "inventory_balance", "lending", "invested_balance")
_TOLERANCE = 1e-6  # of wealth


@dataclass(frozen=True, eq=False)
class FixedOpening:
    """An `Extension`. Today's limits are checked and not imposed, so a breach can be priced."""

    holdings: Floats  # by asset, in money, after today's trades and their costs
    breaches: list[str] = field(default_factory=list)  # filled in as the program is written

    def __call__(self, dates: Sequence[Date]) -> Iterator[ExpectationRow]:
        today = dates[0]
        stage, known = today.stage, self._amounts(today)
        values = np.array([known.get(each.name, np.nan) for each in stage.variables])
        self.breaches[:] = self._forbidden_debts(today)
        for row in stage.rows:
            if row.name.family in LIMIT_FAMILIES:
                self.breaches.extend(self._breach(row, values, today.scale))
        # With every amount known, these rows would be left with no room for rounding.
        settled = (*_BALANCES, *LIMIT_FAMILIES)
        stage.rows[:] = [row for row in stage.rows if row.name.family not in settled]
        for at in np.flatnonzero(np.isfinite(values)):
            value = float(values[at])
            stage.variables[at] = replace(stage.variables[at], lower=value, upper=value)
        return iter(())

    def _amounts(self, today: Date) -> dict[Name, float]:
        after = self.holdings / today.scale
        bought = after - today.mandate.start.holdings[0] / today.scale
        families = {"hold": after, "buy": bought.clip(0), "sell": (-bought).clip(0)}
        families["borrow"] = (-after).clip(0)
        return {Name("invested"): float(after.sum())} | {
            Name(family, asset): float(amount)
            for family, amounts in families.items()
            for asset, amount in zip(today.mandate.assets, amounts, strict=True)
        }

    def _breach(self, row: Row, values: Floats, scale: float) -> Iterator[str]:
        level = sum(coefficient * values[at] for at, coefficient in row.own.items())
        excess = float(np.max(np.maximum(level - row.upper, row.lower - level))) * scale
        invested, family = float(self.holdings.sum()), LIMIT_FAMILIES[row.name.family]
        if excess > _TOLERANCE * abs(invested):
            by = (
                f"{100 * excess / invested:.3g} points"
                if family.is_share
                else show(excess, "money")
            )
            yield f"the {family.title} limit on {as_text(row.name.member)} by {by} ({family.key})"

    def _forbidden_debts(self, today: Date) -> Iterator[str]:
        mandate = today.mandate
        for asset, held, allowed in zip(mandate.assets, self.holdings, mandate.short, strict=True):
            if not allowed and held < -_TOLERANCE * abs(self.holdings.sum()):
                is_cash = mandate.tree.assets[asset] == "cash"
                family = LIMIT_FAMILIES["borrowing_limit" if is_cash else "short_limit"]
                yield f"the rule against any {family.title} in {as_text(asset)} ({family.key})"
