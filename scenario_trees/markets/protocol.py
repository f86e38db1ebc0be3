"""What trees, flat paths and every job need of a market model."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

from scenario_trees.arrays import Floats
from scenario_trees.assets import Kind


@runtime_checkable
class Market(Protocol):
    """Steps many paths at once from given shocks. It draws no random numbers of its own."""

    @property
    def assets(self) -> Mapping[str, Kind]:
        """Each asset's kind, in the order of the columns of `step`'s returns."""

    @property
    def series(self) -> tuple[str, ...]:
        """The names of what `observe` gives: index levels, and rates in percent a year."""

    @property
    def step_months(self) -> int:
        """The length of a step: 1 for a monthly model, 12 for a yearly one."""

    @property
    def shock_count(self) -> int:
        """How many independent standard normal shocks a step takes."""

    def initial_state(self) -> Floats:
        """Today's state, as one vector."""

    def step(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        """The next state and each asset's log return in home currency, one row a path."""

    def observe(self, state: Floats) -> Floats:
        """The level of each of `series`, one row a path."""
