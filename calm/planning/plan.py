"""The plan: what to hold at every node, and how far to trust that."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calm.formulation.model import Formulation
from calm.planning.cautions import cautions
from calm.planning.ledger import Ledger, read_ledger
from calm.planning.plan_report import plan_report
from calm.planning.shadow_prices import binding_limits, shadow_prices
from calm.program.solution import Accuracy, Solution
from calm.report.document import Report
from calm.report.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Result):
    """What to hold at every node.

    Amounts are in money. Tables by node follow the tree's order, and node 0 is today.
    """

    _formulation: Formulation
    _solution: Solution

    @property
    def status(self) -> str:
        """ "optimal", since any other outcome raises an error."""
        return self._solution.status

    @property
    def solver(self) -> str:
        """The solver whose answer this is."""
        return self._solution.solver

    @property
    def objective(self) -> float:
        """Expected utility."""
        return self._solution.objective

    @property
    def iterations(self) -> int:
        """How many iterations the solver took."""
        return self._solution.iterations

    @property
    def accuracy(self) -> Accuracy | None:
        """The `primal_residual`, `dual_residual` and `gap`, measured outside the solver."""
        return self._solution.accuracy

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know of the solve, such as a fallback to another solver."""
        return self._solution.notes

    @cached_property
    def weights(self) -> "pd.Series[float]":
        """Each asset's share of wealth after today's rebalance."""
        assets = pd.Index(self._formulation.mandate.assets, name="asset")
        return pd.Series(self._ledger.weights(slice(1))[0], index=assets, name="weight")

    @cached_property
    def holdings(self) -> pd.DataFrame:
        """The value held in each asset after rebalancing, at each node before the horizon."""
        return self._by_node_and_asset(self._ledger.holdings)

    @cached_property
    def trades(self) -> pd.DataFrame:
        """The value bought, less the value sold, at each node before the horizon."""
        return self._by_node_and_asset(self._ledger.trades)

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """Each node's parent, month, probability, cash flow, wealth and trading costs."""
        mandate, ledger = self._formulation.mandate, self._ledger
        tree = mandate.tree
        columns = {
            "parent": tree.parent,
            "month": np.repeat(tree.elapsed_months, np.diff(tree.stage_starts)),
            "probability": tree.path_probability,
            "cash_flow": mandate.cash_flow,
            "wealth": ledger.wealth,
            "costs": np.pad(ledger.costs, (0, tree.scenarios)),
        }
        labels = {"label": tree.labels} if tree.labels else {}
        return pd.DataFrame({**labels, **columns}).rename_axis("node")

    @property
    def wealth(self) -> "pd.Series[float]":
        """Wealth at each node, before rebalancing."""
        return self.nodes["wealth"]

    @cached_property
    def shadow_prices(self) -> pd.DataFrame:
        """The objective's gain per unit by which a limit is eased at one node alone."""
        return shadow_prices(self._formulation, self._solution)

    @cached_property
    def binding_limits(self) -> pd.DataFrame:
        """The limits that bind, dearest first, with the gain per unit eased at all nodes."""
        return binding_limits(self._formulation, self._solution)

    def report(self) -> Report:
        return plan_report(self._formulation, self._solution, self._ledger)

    @property
    def _cautions(self) -> tuple[str, ...]:
        """The warnings that need no report."""
        own = (*self.notes, *cautions(self._formulation.mandate))
        return tuple(dict.fromkeys((*own, *self._origin.warnings)))

    @cached_property
    def _ledger(self) -> Ledger:
        return read_ledger(self._formulation, self._solution)

    def _by_node_and_asset(self, amounts: np.ndarray) -> pd.DataFrame:
        assets = pd.Index(self._formulation.mandate.assets, name="asset")
        return pd.DataFrame(amounts, columns=assets).rename_axis("node")

    def __repr__(self) -> str:
        hint = "; see its warnings" if self._cautions else ""
        return f"Plan({self.status}, objective {self.objective:.6g}, solver {self.solver}{hint})"
