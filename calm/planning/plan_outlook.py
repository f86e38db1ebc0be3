"""What a plan leads to, measured once for its sentences, tables and charts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calm.fund.mandate import Mandate
from calm.fund.risk import Distribution
from calm.planning.ledger import Ledger
from calm.report.document import Axis
from scenario_trees.arrays import Floats

# Optimal plans often land on the target itself, to within this share of it.
_ON_TARGET = 1e-6


def owed_to_buy_out(mandate: Mandate) -> float:
    """A buy-out leaves a surplus at the horizon, so losses count from today's wealth less this."""
    liabilities = mandate.fund.liabilities
    is_bought_out = liabilities is not None and liabilities.buy_out
    return float(mandate.valuation.buy_out_price(0)[0]) if is_bought_out else 0.0


@dataclass(frozen=True, eq=False)
class Outlook:
    mandate: Mandate
    ledger: Ledger

    @cached_property
    def weights(self) -> Floats:
        """[node before the horizon, asset]"""
        return self.ledger.weights()

    @cached_property
    def wealth(self) -> list[Distribution]:
        """Wealth at each date."""
        tree = self.mandate.tree
        dates = map(tree.nodes_at, range(tree.stages + 1))
        return [Distribution(self.ledger.wealth[at], tree.path_probability[at]) for at in dates]

    @cached_property
    def wealth_by_date(self) -> pd.DataFrame:
        rows = [{**each.quantiles().to_dict(), "mean": each.mean} for each in self.wealth]
        return pd.DataFrame(rows, index=pd.Index(self.mandate.tree.elapsed_months, name="month"))

    @cached_property
    def measure(self) -> Axis:
        """What the objective judges at the horizon: money, unless its unit differs by node."""
        is_ratio = np.ndim(self.mandate.outcome_unit(self.mandate.tree.stages))
        return Axis("Funding ratio", "percent") if is_ratio else Axis("Wealth", "money")

    @cached_property
    def outcome(self) -> Distribution:
        """That measure's distribution."""
        if self.measure.unit == "money":
            return self.wealth[-1]
        tree = self.mandate.tree
        leaves, unit = tree.nodes_at(tree.stages), self.mandate.outcome_unit(tree.stages)
        return Distribution(self.ledger.wealth[leaves] / unit, tree.path_probability[leaves])

    @property
    def _unit(self) -> float:
        return self.mandate.start.unit if self.measure.unit == "money" else 1.0

    @cached_property
    def target(self) -> float | None:
        objective = self.mandate.fund.objective
        utility = self.mandate.utilities.get(self.mandate.tree.stages)
        if utility is None or (objective.target is None and objective.target_return is None):
            return None
        return utility.target * self._unit

    @cached_property
    def shortfall_probability(self) -> float | None:
        if self.target is None:
            return None
        return self.outcome.shortfall_probability(self.target, _ON_TARGET * self._unit)

    @cached_property
    def certainty_equivalent(self) -> float | None:
        """Of the outcome at the horizon, if that date counts."""
        utility = self.mandate.utilities.get(self.mandate.tree.stages)
        return None if utility is None else self.outcome.certainty_equivalent(utility, self._unit)

    def yearly_return(self, final: float) -> float | None:
        """The rate that leads to this outcome, where no cash flow blurs it."""
        start, tree = float(self.ledger.wealth[0]), self.mandate.tree
        is_plain = self.measure.unit == "money" and not self.mandate.cash_flow[1:].any()
        if not (is_plain and start > 0 and final > 0):
            return None
        return float((final / start) ** (12 / sum(tree.months)) - 1)

    @cached_property
    def paths(self) -> dict[str, list[int]]:
        """The nodes on the way to the best, the median and the worst final wealth."""
        tree, final = self.mandate.tree, self.wealth[-1]
        leaves = tree.nodes_at(tree.stages)
        paths = {}
        for name, level in (("best", 1.0), ("median", 0.5), ("worst", 0.0)):
            path = [
                leaves.start + int(np.argmax(self.ledger.wealth[leaves] == final.quantile(level)))
            ]
            while tree.parent[path[-1]] >= 0:
                path.append(int(tree.parent[path[-1]]))
            paths[name] = path[::-1]
        return paths

    def months_of(self, nodes: "np.ndarray | list[int]") -> np.ndarray:
        tree = self.mandate.tree
        return tree.elapsed_months[np.searchsorted(tree.stage_starts, nodes, side="right") - 1]

    def weights_of(self, nodes: "np.ndarray | list[int]") -> Floats:
        """NaN at the horizon, where nothing is traded."""
        decided = np.less(nodes, len(self.weights))
        return np.where(decided[:, None], self.weights[np.where(decided, nodes, 0)], np.nan)
