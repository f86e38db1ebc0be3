"""The bilinear model of Dempster et al. (2002, §5.5.2), solved by Ipopt.

It is the fund model with the rows hold[asset] = weight[asset] * invested at every node. It shares
no code with the search, so each checks the other.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from calm.formulation.date import Date
from calm.formulation.model import formulate
from calm.fund.mandate import Mandate
from calm.program.matrices import Matrices, column_starts, to_matrices
from calm.program.staged import ExpectationRow, Name
from calm.solvers.ipopt import minimise
from scenario_trees.arrays import Floats, Ints

_OPTIONS: dict[str, str | int | float] = {
    # With the objective scaled up to a node's size, tighter tolerances only make Ipopt stall.
    "tol": 1e-7,
    "compl_inf_tol": 1e-7,
    "max_iter": 3000,
    # Near the optimum of a large tree, MUMPS would put off pivots until its factors filled memory.
    "mumps_pivtol": 1e-12,
    "perturb_always_cd": "yes",
}
_ROUNDS = 8
_WASTE = 1e-4  # of the fund; an interior point leaves less than this in opposite trades


class BilinearSolution(NamedTuple):
    converged: bool  # to a local optimum
    weights: Floats
    objective: float
    message: str


def solve_bilinear(mandate: Mandate) -> BilinearSolution:
    *_, last = bilinear_rounds(mandate)
    return last


def bilinear_rounds(mandate: Mandate, *, time_limit: float = np.inf) -> Iterator[BilinearSolution]:
    """The model's solution from equal weights, and then any that mend it. The limit is in seconds.

    The fund model may buy and sell one asset at once, and wasting money so can slip a mix under a
    limit. Wherever that happens, the next round allows trades in their net direction only.
    """
    matrices = to_matrices(formulate(mandate, [_with_invested]).program)
    model, assets = _Model(matrices, mandate.assets, time_limit), len(mandate.assets)
    x = np.where(matrices.curved, np.maximum(1, matrices.lower + 0.5), 0.0)
    x[model.invested], x[model.hold] = 1.0, 1 / assets
    x = np.append(x, np.full(assets - 1, 1 / assets))
    mix_rows, free = np.zeros(model.hold.size), np.full(assets - 1, np.inf)
    lower, upper = np.append(matrices.lower, -free), np.append(matrices.upper, free)
    rows = np.append(matrices.row_lower, mix_rows), np.append(matrices.row_upper, mix_rows)
    costly = list(compress(mandate.assets, mandate.buy_cost + mandate.sell_cost))
    buy, sell = (
        np.array([_columns(matrices, Name(trade, asset)) for asset in costly], dtype=np.int64)
        for trade in ("buy", "sell")
    )
    options = {"obj_scaling_factor": float(mandate.tree.scenarios), **_OPTIONS}
    for _ in range(_ROUNDS):
        converged, x, _, message = minimise(model, x, (lower, upper), rows, options)
        weights = np.append(x[model.columns :], 1 - x[model.columns :].sum())
        yield BilinearSolution(converged, weights, -model.objective(x), message)
        wasteful = (np.minimum(x[buy], x[sell]) > _WASTE).any(axis=0)
        if not (converged and wasteful.any()):
            return
        upper[np.where(x[buy] < x[sell], buy, sell)[:, wasteful]] = 0.0


def _with_invested(dates: Sequence[Date]) -> Iterator[ExpectationRow]:
    """A mix is a share of something, so what is invested may not be negative."""
    for date in dates[:-1]:
        position, variables = date.invested.variable, date.stage.variables
        variables[position] = replace(variables[position], lower=0.0)
    yield from ()


def _columns(matrices: Matrices, name: Name) -> Ints:
    """A variable's column at every node before the horizon."""
    program = matrices.program
    return np.concatenate(
        [
            start
            + [each.name for each in stage.variables].index(name) * stage.node_count
            + np.arange(stage.node_count)
            for start, stage in zip(column_starts(program), program.stages[:-1], strict=False)
        ]
    )


class _Model:
    """cyipopt's callbacks. The weights follow the program's columns; the last is the remainder."""

    def __init__(self, matrices: Matrices, assets: Sequence[str], time_limit: float) -> None:
        self.matrices, self.deadline = matrices, time.monotonic() + time_limit
        self.rows, self.columns = matrices.matrix.shape
        self.invested = _columns(matrices, Name("invested"))
        holds = np.array([_columns(matrices, Name("hold", asset)) for asset in assets])
        self.hold = holds[:-1].ravel()
        self.whole = np.tile(self.invested, len(assets) - 1)
        self.weight = self.columns + np.repeat(np.arange(len(assets) - 1), len(self.invested))
        self.entries = matrices.matrix.tocoo()
        self.diagonal = np.union1d(np.flatnonzero(matrices.curved | (matrices.square != 0)), [0])

    def objective(self, x: Floats) -> float:
        return -self.matrices.objective(x[: self.columns])

    def gradient(self, x: Floats) -> Floats:
        return np.pad(-self.matrices.gradient(x[: self.columns]), (0, len(x) - self.columns))

    def constraints(self, x: Floats) -> Floats:
        off_mix = x[self.hold] - x[self.weight] * x[self.whole]
        return np.append(self.matrices.matrix @ x[: self.columns], off_mix)

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        mix_rows = np.tile(self.rows + np.arange(self.hold.size), 3)
        columns = np.concatenate([self.entries.col, self.hold, self.whole, self.weight])
        return np.append(self.entries.row, mix_rows), columns

    def jacobian(self, x: Floats) -> Floats:
        ones = np.ones(self.hold.size)
        return np.concatenate([self.entries.data, ones, -x[self.weight], -x[self.whole]])

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return np.append(self.diagonal, self.weight), np.append(self.diagonal, self.whole)

    def hessian(self, x: Floats, multipliers: Floats, factor: float) -> Floats:
        curvature = self.matrices.curvature(x[: self.columns])[self.diagonal]
        return -np.append(factor * curvature, multipliers[self.rows :])

    def intermediate(self, *progress: Any) -> bool:
        return time.monotonic() < self.deadline
