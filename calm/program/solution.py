"""What every solver returns."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from scenario_trees.arrays import Floats

# "feasible": the rows hold, but a limit on time or accuracy left optimality unproved.
Status: TypeAlias = Literal["optimal", "feasible", "infeasible", "unbounded", "failed"]


@dataclass(frozen=True)
class Accuracy:
    """How far a solution is from optimal, measured outside the solver. All are relative."""

    primal_residual: float
    dual_residual: float
    gap: float


@dataclass(frozen=True, eq=False)
class Solution:
    """A price is the objective's gain per unit rise of the row's bound, at that node alone."""

    status: Status
    solver: str
    objective: float = np.nan
    values: list[Floats] = field(default_factory=list)  # [variable, node], one array a stage
    prices: list[Floats] = field(default_factory=list)  # [row, node]; empty with integers
    expectation_prices: Floats = field(default_factory=lambda: np.zeros((0, 1)))  # [row, root]
    iterations: int = 0
    bound: float | None = None  # a proved upper bound, from branch and bound or from cuts
    accuracy: Accuracy | None = None
    notes: tuple[str, ...] = ()  # for the user: a fallback, or why the solver stopped
    restart: list[Floats] | None = None  # where the tree solver would start a similar program
