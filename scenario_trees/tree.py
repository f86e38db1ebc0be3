"""The scenario tree, held as arrays over its nodes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from scenario_trees.arrays import Floats, Ints
from scenario_trees.assets import Kind


@dataclass(frozen=True, eq=False, repr=False)
class ScenarioTree:
    """Nodes are numbered date by date from the root, with siblings together in parent order.

    Every leaf is at the horizon. Several roots make a batch of independent trees.
    """

    parent: Ints  # -1 at a root
    probability: Floats  # given the parent
    returns: Floats  # [node, asset]: net, in home currency, since the parent; 0 at a root
    assets: Mapping[str, Kind]
    months: tuple[int, ...]  # the length of each stage
    cash_flow: Floats | None = None  # net inflow at each node, in money
    series: Mapping[str, Floats] = field(default_factory=dict)  # the market's levels at each node
    labels: tuple[str, ...] | None = None  # the nodes' names in the user's file
    past_months: tuple[int, ...] = ()  # stages that passed before the root, when replanning
    base_levels: Mapping[str, float] = field(default_factory=dict)  # `series` before those stages

    @cached_property
    def stage_starts(self) -> Ints:
        """The first node of each date, and then the number of nodes."""
        starts = [0]
        while starts[-1] < len(self.parent):
            starts.append(int(np.searchsorted(self.parent, starts[-1])))
        return np.array(starts, dtype=np.int64)

    @property
    def stages(self) -> int:
        """The number of decision dates. Date 0 is the root, and date `stages` the horizon."""
        return len(self.months)

    @property
    def node_count(self) -> int:
        return len(self.parent)

    @property
    def scenarios(self) -> int:
        return self.node_count - int(self.stage_starts[-2])

    @property
    def elapsed_months(self) -> Ints:
        """Months from the fund's start to each date."""
        return np.cumsum((sum(self.past_months), *self.months), dtype=np.int64)

    def nodes_at(self, date: int) -> slice:
        return slice(int(self.stage_starts[date]), int(self.stage_starts[date + 1]))

    def parents_at(self, date: int) -> Ints:
        """Each node's parent, as a position among the nodes of the date before."""
        parents = self.parent[self.nodes_at(date)]
        return parents - self.stage_starts[date - 1] if date else parents

    @cached_property
    def path_probability(self) -> Floats:
        """The probability of reaching each node from its root."""
        reached = np.ones(self.node_count)
        for date in range(1, self.stages + 1):
            nodes = self.nodes_at(date)
            reached[nodes] = reached[self.parent[nodes]] * self.probability[nodes]
        return reached

    def label(self, node: int) -> str:
        return self.labels[node] if self.labels else str(node)

    def __repr__(self) -> str:
        return (
            f"ScenarioTree({self.scenarios:,} scenarios, {len(self.assets)} assets, "
            f"stages of {list(self.months)} months)"
        )
