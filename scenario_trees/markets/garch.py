"""AR(1) returns with GARCH(1,1) variance, for emerging markets: §3.3 of Dempster et al. (2002)."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Annotated

import numpy as np
from pydantic import Field

from scenario_trees.arrays import Floats
from scenario_trees.settings import NonNegative, Number, Positive, Settings, Share

_MOST_PERSISTENCE = 0.995  # keeps the long-run variance finite
_STARTS = ((0.03, 0.9), (0.1, 0.8), (0.2, 0.5), (0.3, 0.1))  # news and memory


class Garch(Settings):
    """`return = constant + slope * last return + u`, where `u` has variance `H`.

    Next month's `H` is `base + news * u**2 + memory * H`.
    """

    constant: Number
    slope: Annotated[Number, Field(gt=-1, lt=1)]
    base: Positive
    news: NonNegative
    memory: Share
    variance: Positive
    """`H` for the coming month."""

    def after(self, returns: Floats) -> "Garch":
        """The same parameters, with the variance that follows these returns."""
        parameters = np.array([self.constant, self.slope, self.base, self.news, self.memory])
        return self.replace(variance=_filtered(parameters, returns, _backcast(returns))[1][-1])


@dataclass(frozen=True, eq=False)
class GarchFit:
    garch: Garch
    residuals: Floats
    standardised: Floats
    t: Floats  # of the constant and the slope
    log_likelihood: float


def fit_garch(returns: Floats) -> GarchFit:
    """Gaussian quasi-maximum likelihood, from several starts because it has several peaks."""
    from scipy.optimize import minimize

    scale = float(returns.std())
    scaled = returns / scale
    backcast = _backcast(scaled)

    def misfit(parameters: Floats) -> float:
        errors, variances = _filtered(parameters, scaled, backcast)
        return float(np.mean(np.log(2 * np.pi * variances[:-1]) + errors**2 / variances[:-1]) / 2)

    trials = [
        minimize(
            misfit,
            [scaled.mean(), 0.0, 1 - news - memory, news, memory],
            method="SLSQP",
            bounds=[(None, None), (-0.95, 0.95), (1e-6, 10), (0, 1), (0, 1)],
            constraints={"type": "ineq", "fun": lambda p: _MOST_PERSISTENCE - p[3] - p[4]},
            options={"ftol": 1e-11, "maxiter": 200},
        )
        for news, memory in _STARTS
    ]
    best = min(trials, key=lambda trial: trial.fun)
    errors, variances = _filtered(best.x, scaled, backcast)
    deviations = np.sqrt(variances[:-1])
    weighted = np.column_stack([np.ones(len(errors)), scaled[:-1]]) / deviations[:, None]
    constant, slope, base, news, memory = best.x
    garch = Garch(
        constant=constant * scale,
        slope=slope,
        base=base * scale**2,
        news=max(news, 0.0),
        memory=max(memory, 0.0),
        variance=variances[-1] * scale**2,
    )
    return GarchFit(
        garch,
        residuals=errors * scale,
        standardised=errors / deviations,
        t=best.x[:2] / np.sqrt(np.diag(np.linalg.inv(weighted.T @ weighted))),
        log_likelihood=-len(errors) * (best.fun + np.log(scale)),
    )


def _backcast(returns: Floats) -> float:
    """The variance before the first month: early errors, weighted as the arch package does."""
    design = np.column_stack([np.ones(len(returns) - 1), returns[:-1]])
    errors = (returns[1:] - design @ np.linalg.lstsq(design, returns[1:])[0])[:75]
    return float(np.average(errors**2, weights=0.94 ** np.arange(len(errors))))


def _filtered(parameters: Floats, returns: Floats, backcast: float) -> tuple[Floats, Floats]:
    """Each month's error and variance, and then the variance of the coming month."""
    constant, slope, base, news, memory = parameters.tolist()
    errors = returns[1:] - constant - slope * returns[:-1]
    variances = accumulate(
        (base + news * errors**2).tolist(),
        lambda variance, fresh: fresh + memory * variance,
        initial=base + (news + memory) * backcast,
    )
    return errors, np.fromiter(variances, float)
