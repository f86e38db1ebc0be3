"""Two closed-form checks on a fund's risky share, after Matsuyama (1999).

Rates are fractions a year, continuously compounded.
"""

import math
from typing import Annotated

from calm.errors import InfeasibleError
from scenario_trees.settings import (
    NonNegative,
    Number,
    Positive,
    Rate,
    Settings,
    Share,
    fraction_within,
)

_Volatility = Annotated[Positive, fraction_within(0, 2)]


class _Merton(Settings):
    drift: Rate
    risk_free_rate: Rate
    volatility: _Volatility
    aversion: Positive
    floor: Number
    years: NonNegative


class _OptionModel(Settings):
    guaranteed_rate: Rate
    risk_free_rate: Rate
    volatility: _Volatility
    retained: Share
    years: Positive


def merton_share(
    *,
    drift: float,
    risk_free_rate: float,
    volatility: float,
    aversion: float,
    floor: float = 0.0,
    years: float = 0.0,
) -> float:
    """The share of wealth that Merton's rule puts in the risky asset, under power utility.

    `floor` is a multiple of today's wealth, due in `years`. Only the cushion above its present
    value is put at risk. Matsuyama's §2.2 leaves the floor undiscounted, as `years=0` does.
    """
    _Merton(**locals())
    cushion = 1 - floor * math.exp(-risk_free_rate * years)
    if cushion < 0:
        raise InfeasibleError(
            f"costs {1 - cushion:.4g} times today's wealth even without risk, so no mix stays "
            "above it. Lower it.",
            key="floor",
        )
    return cushion * (drift - risk_free_rate) / (aversion * volatility**2)


def risky_asset_cap(
    *,
    guaranteed_rate: float,
    risk_free_rate: float,
    volatility: float,
    retained: float = 0.2,
    years: float = 1.0,
) -> float:
    """The largest risky share at which retained profit pays for a guarantee.

    The guarantee is a put on the fund, and the insurer keeps the share `retained` of the call at
    the same strike. The cap is infinite where that pays for the put at any volatility. See
    Matsuyama (1999), §3 and §5.1.
    """
    _OptionModel(**locals())
    from scipy.optimize import brentq

    if guaranteed_rate > risk_free_rate:
        raise InfeasibleError(
            f"{100 * guaranteed_rate:g}% exceeds the risk-free rate of {100 * risk_free_rate:g}%, "
            "so no mix works: the guarantee costs more than all the profit above it. Lower the "
            "guarantee, or pay for it from other margins.",
            key="guaranteed_rate",
        )
    strike = math.exp((guaranteed_rate - risk_free_rate) * years)  # discounted
    if strike <= retained:
        return math.inf
    if strike == 1 or retained == 0:
        return 0.0

    def unpaid(spread: float) -> float:
        d = -math.log(strike) / spread + spread / 2
        put = strike * _normal(spread - d) - _normal(-d)
        return put - retained * (put + 1 - strike)  # by put-call parity

    return float(brentq(unpaid, 1e-300, 100, xtol=1e-15)) / (volatility * math.sqrt(years))


def _normal(x: float) -> float:
    return math.erfc(-x / math.sqrt(2)) / 2
