"""What a node tells its parent.

A node's state is the parent's variables that its rows use, and then its budget in each
expectation row. Its value is its subtree's part of the objective times the number of nodes in its
stage, so that values are of one size at every depth.
"""

from dataclasses import dataclass
from typing import NamedTuple

from calm.program.solution import Status
from scenario_trees.arrays import Bools, Floats, Ints

# A state this far from a feasible one, as a share of the variables' size, counts as feasible.
FEASIBLE = 2e-8


@dataclass(frozen=True, eq=False)
class Cuts:
    """At any feasible state s, intercept + slope . s is at least the node's value.

    For feasibility cuts it is at least 0.
    """

    nodes: Ints
    intercepts: Floats
    slopes: Floats  # [cut, state]
    on_feasibility: bool
    proof: int  # the number under which the prices behind these cuts are kept

    @classmethod
    def touching(
        cls, nodes: Ints, values: Floats, slopes: Floats, states: Floats, on_feasibility: bool
    ) -> "Cuts":
        return cls(nodes, values - (slopes * states).sum(axis=1), slopes, on_feasibility, -1)

    def only(self, kept: Bools | slice) -> "Cuts":
        parts = self.nodes[kept], self.intercepts[kept], self.slopes[kept]
        return Cuts(*parts, self.on_feasibility, self.proof)


class Bounds(NamedTuple):
    """Where the optimum is known to lie after a pass, and how many cuts have been made."""

    lower: float
    upper: float
    optimality_cuts: int
    feasibility_cuts: int


class NoOptimumError(Exception):
    """Ends a search. "unbounded" means only that a ray exists: the rest may be infeasible."""

    def __init__(self, status: Status, note: str = "") -> None:
        super().__init__(status, note)
        self.status, self.note = status, note
