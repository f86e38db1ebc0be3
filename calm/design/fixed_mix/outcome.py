"""One mix, followed through a tree at exact trading costs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calm.design.fixed_mix.kernel import Books, Terms, keep_books
from calm.design.fixed_mix.margins import (
    TOLERANCE,
    Margin,
    trading_margins,
    wealth_floors,
)
from calm.design.fixed_mix.region import share_limits
from calm.errors import InputError
from calm.fund.mandate import Mandate
from scenario_trees.arrays import Floats


@dataclass(frozen=True, eq=False)
class MixOutcome:
    weights: Floats
    band: float
    objective: float  # expected utility
    wealth: Floats  # by node, in money, before rebalancing
    holdings: Floats  # [node before the horizon, asset], after rebalancing
    costs: Floats  # by node before the horizon
    margins: tuple[Margin, ...]

    @cached_property
    def tightest(self) -> Margin:
        return min(self.margins, key=lambda margin: margin.least)

    @cached_property
    def breach(self) -> float:
        """The worst breach of a limit, as a share of the fund; 0 if there is none."""
        least = self.tightest.least
        return -least if least < -TOLERANCE else 0.0

    @property
    def is_feasible(self) -> bool:
        return not self.breach

    def beats(self, other: "MixOutcome") -> bool:
        return (-self.breach, self.objective) > (-other.breach, other.objective)


def follow_mix(mandate: Mandate, weights: Floats, band: float = 0.0) -> MixOutcome:
    """Trade to `weights` today and at every later date; see `MixRule` for the band."""
    if np.shape(weights) != (len(mandate.assets),) or not np.isfinite(weights).all():
        raise InputError(f"must be {len(mandate.assets)} numbers, one an asset.", key="weights")
    return MixRule(mandate, band).follow(np.asarray(weights, dtype=float))


class MixRule:
    """Follows any mix on one tree.

    With a band, a later date trades back to the mix only if some weight has drifted from it by
    more than the band, or past a position or group limit, or a holding past its turnover limit.
    If not, any cash flow goes pro rata.
    """

    def __init__(self, mandate: Mandate, band: float = 0.0) -> None:
        tree = mandate.tree
        if tree.stage_starts[1] != 1:
            raise InputError("has several roots, but a fixed mix needs one.", key="tree")
        self.mandate, self.band = mandate, band
        self.size = float(np.abs(np.append(mandate.cash_flow, mandate.initial_wealth)).max()) or 1.0
        self.rows, self.bounds, keys = share_limits(mandate)
        self._rows_by_key = {key: np.equal(keys, key) for key in dict.fromkeys(keys)}
        self._floors = list(wealth_floors(mandate, self.size))
        self._terms = self._settled_terms()

    def _settled_terms(self) -> Terms:
        mandate, tree = self.mandate, self.mandate.tree
        inflow, limited = mandate.cash_flow.copy(), np.flatnonzero(mandate.turnover < np.inf)
        inflow[0] += mandate.start.cash[0]
        return Terms(
            tree.stage_starts,
            np.array(tree.parent),
            np.add(1, tree.returns, order="C"),
            np.array([mandate.borrowing_charge(date) for date in range(tree.stages + 1)]),
            inflow,
            np.array(mandate.start.holdings[0], dtype=float),
            mandate.buy_cost,
            mandate.sell_cost,
            float(self.band),
            self.rows,
            self.bounds + TOLERANCE / 2,
            limited,
            mandate.turnover[limited],
            mandate.fund.limits.turnover_on == "trades",
        )

    def follow(self, weights: Floats) -> MixOutcome:
        tree = self.mandate.tree
        nodes = tree.node_count - tree.scenarios
        books = Books(
            wealth=np.empty(tree.node_count),
            holdings=np.empty((nodes, len(weights))),
            invested=np.empty(nodes),
            costs=np.empty(nodes),
            turnover_room=np.empty((nodes, 2 * len(self._terms.limited))),
            scratch=np.empty((3, len(weights))),
        )
        if not keep_books(self._terms, np.array(weights, dtype=float), books):
            raise InputError("trading to this mix costs more than the fund has. Use less leverage.")
        with np.errstate(over="ignore"):
            objective = self.mandate.expected_utility(books.wealth)
        margins = tuple(self._margins(weights, books))
        return MixOutcome(
            weights, self.band, objective, books.wealth, books.holdings, books.costs, margins
        )

    def _margins(self, weights: Floats, books: Books) -> Iterator[Margin]:
        room = self.bounds - self.rows @ weights
        for key, rows in self._rows_by_key.items():
            yield Margin(key, 0, room[None, rows], 1.0, on_weights=True)
        yield from trading_margins(self.mandate, books, self.size)
        for floor in self._floors:
            yield floor.margin(books.wealth, self.size)
