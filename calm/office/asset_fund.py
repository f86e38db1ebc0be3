"""The asset fund of Ong (1995), chapter 4: what 1 grows to under each mix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calm.office.scenarios import growth_of
from calm.office.series import price_index
from calm.office.settings import OfficeSettings
from scenario_trees.arrays import Bools, Floats
from scenario_trees.paths import Paths


@dataclass(frozen=True, eq=False)
class FundOnPaths:
    growth: Floats  # [period, asset, path]; a fund that is held has one long period
    deflator: Floats | float
    floor: float

    @property
    def size(self) -> int:
        return self.growth.nbytes

    def payouts(self, rules: Floats) -> tuple[Floats, Bools]:
        mixes = rules[:, 0] / rules[:, 0].sum(axis=1, keepdims=True)
        payout = mixes @ self.growth[0] * self.deflator
        for growth in self.growth[1:]:
            payout *= mixes @ growth
        return np.maximum(payout, self.floor), np.zeros(payout.shape, dtype=bool)


@dataclass(frozen=True, eq=False)
class AssetFund:
    office: OfficeSettings
    assets: Sequence[str]

    def on(self, paths: Paths) -> FundOnPaths:
        office, growth = self.office, growth_of(self.assets, paths)
        guarantee = office.guaranteed_rate
        return FundOnPaths(
            growth if office.rebalance else growth.prod(axis=0, keepdims=True),
            1 / price_index(office.series, paths)[-1] if office.real else 1.0,
            -np.inf if guarantee is None else (1 + guarantee) ** len(growth),
        )


def normal_optimum(mean: Floats, covariance: Floats, risk_tolerance: float) -> Floats:
    """The best weights for exponential utility and normal payouts, short sales allowed (§4.2.2).

    They maximise mean - variance / (2 * risk_tolerance) and sum to 1.
    """
    ones = np.ones((len(mean), 1))
    system = np.block([[covariance, ones], [ones.T, np.zeros((1, 1))]])
    return np.asarray(np.linalg.solve(system, np.append(risk_tolerance * mean, 1.0))[:-1], float)
