"""Liabilities on a tree: what is paid at each node, and what the rest is worth there.

A payment is settled at the first date of the tree on or after the day that it is due, with
interest for the wait. A valuation counts only payments due strictly later. So each payment is
counted once, wherever the dates fall and however late the tree starts.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from calm.errors import InputError
from calm.fund.liabilities.discounting import Curves, check_series, curves_at, yields_named
from calm.fund.liabilities.payments import Payments
from calm.fund.liabilities.settings import Liabilities
from scenario_trees.arrays import Floats
from scenario_trees.errors import check_known
from scenario_trees.tree import ScenarioTree

_HIGHEST_YIELD = 50.0  # percent, today


@dataclass(frozen=True, eq=False)
class Valuation:
    liabilities: Liabilities
    tree: ScenarioTree
    _values: dict[int, Floats] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        owed, tree = self.liabilities, self.tree
        for key, index in owed.indexed():
            check_series(index, tree, f"liabilities.{key}")
            if not tree.series[index].min() > 0:
                raise InputError(
                    f"'{index}' falls to zero or below, so it is not an index. Name the level of "
                    "prices or wages, not their rate of change.",
                    key=f"liabilities.{key}",
                )
        check_known(owed.bond_terms, tree.assets, "asset", key="liabilities.bond_terms")
        real = {f"real_discount.{index}": each for index, each in owed.real_discount.items()}
        for key, discount in {"discount": owed.discount, **real}.items():
            for name in yields_named(discount):
                check_series(name, tree, f"liabilities.{key}")
                if (today := tree.base_levels.get(name, tree.series[name][0])) > _HIGHEST_YIELD:
                    raise InputError(
                        f"'{name}' stands at {today:,.0f} today, so it is not a yield in percent. "
                        "Name a rate or a yield.",
                        key=f"liabilities.{key}",
                    )

    def cash_flow(self) -> Floats:
        """The net inflow at each node. A tree that starts late has had its roots' already."""
        tree = self.tree
        inflow = np.zeros(tree.node_count)
        for stream in self.liabilities.net_outgo:
            if not tree.past_months:
                today = stream.within(-1, 0).amounts.sum()
                inflow[tree.nodes_at(0)] -= today * self.index_level(stream.index, 0)
            for date in range(1, tree.stages + 1):
                inflow[tree.nodes_at(date)] -= self._settled(stream, date)
        if self.liabilities.buy_out:
            inflow[tree.nodes_at(tree.stages)] -= self.buy_out_price(tree.stages)
        return inflow

    def buy_out_price(self, date: int) -> Floats:
        """Future contributions go with the benefits, however the funding ratio counts them."""
        return self._value_of(self.liabilities.net_outgo, date)

    def value(self, date: int) -> Floats:
        """At each node of a date, the value of what is due later."""
        if date not in self._values:
            self._values[date] = self._value_of(self.liabilities.owed, date)
        return self._values[date]

    def index_level(self, index: str | None, date: int) -> Floats:
        """At each node of a date, the index as a multiple of its level at the fund's start."""
        tree = self.tree
        if index is None:
            return np.ones(1)
        levels = tree.series[index]
        if index in tree.base_levels:
            return levels[tree.nodes_at(date)] / tree.base_levels[index]
        if tree.past_months:
            raise InputError(
                f"follow '{index}', but the tree starts late and lacks its level at the fund's "
                "start. Give the tree base_levels.",
                key="liabilities",
            )
        base = levels[tree.nodes_at(0)]
        for step in range(1, date + 1):
            base = base[tree.parents_at(step)]
        return levels[tree.nodes_at(date)] / base

    def curves(self, index: str | None, date: int) -> Curves:
        """The curves that value payments stated at the date's own level of an index."""
        owed = self.liabilities
        if owed.discount is None:
            raise InputError(
                "is missing, so nothing can be valued. Add it.", key="liabilities.discount"
            )
        if index is not None and index in owed.real_discount:
            return curves_at(self.tree, date, owed.real_discount[index], owed.spread)
        nominal = curves_at(self.tree, date, owed.discount, owed.spread)
        growth = 0.0 if index is None else owed.growth[index]
        return replace(nominal, forces=nominal.forces - np.log1p(growth))

    def _value_of(self, streams: tuple[Payments, ...], date: int) -> Floats:
        now, value = self.tree.elapsed_months[date], np.zeros(len(self.tree.parents_at(date)))
        for stream in streams:
            later, curves = stream.within(now), self.curves(stream.index, date)
            worth = curves.value((later.months - now) / 12, later.amounts)
            value += worth * self.index_level(stream.index, date)
        return value

    def _settled(self, stream: Payments, date: int) -> Floats | float:
        """What the payments due since the date before cost at this one."""
        start, end = self.tree.elapsed_months[date - 1 : date + 1]
        due, parents = stream.within(start, end), self.tree.parents_at(date)
        if not len(due.months):
            return 0.0
        level = self.index_level(stream.index, date)
        if due.months[0] == end:
            return level * float(due.amounts[0])
        # The wait earns the forward rate of the curve at the start of the period.
        carried = due.amounts[None, :]
        if self.liabilities.discount is not None:
            factors = self.curves(None, date - 1).factors((np.append(due.months, end) - start) / 12)
            carried = carried * factors[:, :-1] / factors[:, -1:]
        rows = parents if len(carried) > 1 else slice(None)
        if stream.index is None:
            return np.asarray(carried.sum(axis=1)[rows])
        # Between two dates, an index grows at a steady rate.
        rise = np.log(level / self.index_level(stream.index, date - 1)[parents])
        cost = np.zeros(len(parents))
        for amounts, early in zip(carried.T, (end - due.months) / (end - start), strict=True):
            cost += amounts[rows] * np.exp(-early * rise)
        return level * cost
