"""The scenario tree, held as arrays over its nodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from scenario_trees.arrays import Floats, Ints
from scenario_trees.assets import Asset, Kind
from scenario_trees.errors import InputError
from scenario_trees.tree_checks import check_tree


@dataclass(frozen=True, eq=False, repr=False)
class ScenarioTree:
    """The futures that a plan is hedged against, as arrays over the nodes.

    Nodes are numbered date by date from the root, with siblings together in parent order. Every
    leaf is at the horizon. Several roots make a batch of independent trees.
    """

    parent: Ints
    """Each node's parent; -1 at a root."""
    probability: Floats
    """Each node's probability, given its parent."""
    returns: Floats
    """Net returns since the parent, in home currency, as [node, asset]; 0 at a root."""
    assets: Mapping[str, Kind]
    """Each asset's kind by name: "equity", "bond" or "cash"."""
    months: tuple[int, ...]
    """The length of each stage."""
    cash_flow: Floats | None = None
    """The net inflow at each node, in money, or None."""
    series: Mapping[str, Floats] = field(default_factory=dict)
    """By name, the market's index levels and rates at each node."""
    labels: tuple[str, ...] | None = None
    """The nodes' names in the file that the tree was read from, or None."""
    past_months: tuple[int, ...] = ()  # stages that passed before the root, when replanning
    base_levels: Mapping[str, float] = field(default_factory=dict)  # `series` before those stages
    notes: tuple[str, ...] = ()
    """What to know of how the tree was made. Results repeat these among their warnings."""
    declared: Mapping[str, Asset] = field(default_factory=dict)  # as its market describes them
    seed: int | None = None
    """The seed that the tree was grown from, or None."""

    def __post_init__(self) -> None:
        plain: dict[str, Any] = {
            "parent": _whole_numbers(self.parent, "parent"),
            "probability": as_numbers(self.probability, "probability"),
            "returns": as_numbers(self.returns, "returns"),
            "months": stage_lengths(self.months),
            "series": {name: as_numbers(each, name) for name, each in self.series.items()},
        }
        if self.cash_flow is not None:
            plain["cash_flow"] = as_numbers(self.cash_flow, "cash_flow")
        if not isinstance(self.assets, Mapping):
            raise InputError('should map names to kinds, as in {"stocks": "equity"}.', key="assets")
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        check_tree(self)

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
        """The number of nodes."""
        return len(self.parent)

    @property
    def scenarios(self) -> int:
        """The number of leaves."""
        return self.node_count - int(self.stage_starts[-2])

    @property
    def elapsed_months(self) -> Ints:
        """Months from the fund's start to each date."""
        return np.cumsum((sum(self.past_months), *self.months), dtype=np.int64)

    def nodes_at(self, date: int) -> slice:
        """The nodes of one date, as a slice of the arrays."""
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


def stage_lengths(months: int | Sequence[int]) -> tuple[int, ...]:
    """`months` as a checked tuple."""
    lengths = np.atleast_1d(_whole_numbers(months, "months"))
    if lengths.ndim > 1 or not lengths.size or lengths.min() < 1:
        raise InputError("should give each stage a length of 1 or more.", key="months")
    return tuple(lengths.tolist())


def months_by_stage(months: int | Sequence[int], stages: int) -> tuple[int, ...]:
    """The length of each stage, from one length for all or a list."""
    lengths = stage_lengths(months)
    if np.ndim(months) == 0:
        return lengths * stages
    if len(lengths) != stages:
        raise InputError(
            f"has {len(lengths)} values, but the tree has {stages} stages. Give one value a "
            "stage, or a single number.",
            key="months",
        )
    return lengths


def as_numbers(values: Any, key: str) -> Floats:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("should be an array of numbers. Correct it.", key=key) from None


def _whole_numbers(values: Any, key: str) -> Ints:
    if isinstance(values, np.ndarray) and values.dtype == np.int64:
        return values
    numbers = as_numbers(values, key)
    if not (np.isfinite(numbers) & (numbers == np.round(numbers))).all():
        raise InputError("should hold whole numbers only. Correct it.", key=key)
    return numbers.astype(np.int64)
