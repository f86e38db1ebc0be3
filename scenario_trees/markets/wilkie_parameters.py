"""The parameters of Wilkie's model, under his names, and the published sets of them."""

from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from scenario_trees.errors import InputError
from scenario_trees.settings import Number, Settings, fraction_within


def _reverting(value: float) -> float:
    if abs(value) > 1:
        raise InputError(f"{value:g} makes the model explode. Use a value from -1 to 1.")
    return value


Force = Annotated[Number, fraction_within(-0.5, 0.5)]
Level = Annotated[Number, Field(gt=0), fraction_within(0, 0.4)]
Deviation = Annotated[Number, Field(ge=0), fraction_within(0, 1)]
Weight = Annotated[Number, fraction_within(0, 1)]
Loading = Annotated[Number, Field(ge=-20, le=20)]
Persistence = Annotated[Number, AfterValidator(_reverting)]


class WilkieParameters(Settings):
    """Fractions a year. The defaults are the standard basis of Ong (1995), sections 3.3 to 3.5."""

    QMU: Force = 0.05
    """The mean force of inflation."""
    QA: Persistence = 0.6
    """The persistence of inflation."""
    QSD: Deviation = 0.05
    """The standard deviation of inflation's shock."""
    YMU: Level = 0.04
    """The median dividend yield at no inflation."""
    YA: Persistence = 0.6
    """The persistence of the log dividend yield."""
    YW: Loading = 1.35
    """The effect of inflation on the log dividend yield."""
    YSD: Deviation = 0.175
    """The standard deviation of the log dividend yield's shock."""
    DMU: Force = 0.0
    """The mean force of real dividend growth."""
    DW: Loading = 0.8
    """The effect of smoothed inflation on dividend growth."""
    DX: Loading = 0.2
    """The effect of this year's inflation on dividend growth."""
    DD: Weight = 0.2
    """This year's weight in the smoothed inflation that dividends follow."""
    DY: Loading = -0.2
    """The effect of last year's dividend yield shock on dividend growth."""
    DB: Persistence = 0.375
    """The effect of last year's dividend shock on dividend growth."""
    DSD: Deviation = 0.075
    """The standard deviation of the dividend shock."""
    CMU: Level = 0.035
    """The median real part of the Consols yield."""
    CW: Loading = 1.0
    """The effect of smoothed inflation on the Consols yield."""
    CD: Weight = 0.045
    """This year's weight in the smoothed inflation that the Consols yield follows."""
    CA1: Loading = 1.2
    """The persistence of log real yields, at one year."""
    CA2: Loading = -0.48
    """The same at two years."""
    CA3: Loading = 0.2
    """The same at three years."""
    CY: Loading = 0.06
    """The effect of the dividend yield shock on log real yields."""
    CSD: Deviation = 0.14
    """The standard deviation of the Consols shock."""
    CMIN: Level = 0.005
    """The least Consols yield."""
    ILMU: Level = 0.035
    """The median real yield on index-linked gilts."""
    ILSD: Deviation = 0.07
    """The effect of the standardised Consols shock on the log index-linked yield."""
    KMU: Annotated[Number, Field(ge=-5, le=5)] = 0.0
    """The mean of ln(Consols yield / cash yield). Wilkie calls it BMU."""
    KA: Persistence = 0.4
    """The persistence of that spread. Wilkie calls it BA."""
    KSD: Deviation = 0.25
    """The standard deviation of its shock. Wilkie calls it BSD."""

    @model_validator(mode="after")
    def _real_yields_revert(self) -> Self:
        if self.real_yield_root > 1 + 1e-6:
            raise InputError(
                f"CA1, CA2 and CA3 make real yields explode (largest root "
                f"{self.real_yield_root:.3f}). Choose values that add up to less than 1."
            )
        return self

    @property
    def real_yield_root(self) -> float:
        return float(np.abs(np.roots([1, -self.CA1, -self.CA2, -self.CA3])).max())


# What differs from the standard basis. "1995" is Wilkie's refit to 1923-1990: Ong's Table 6.6.
BASES: dict[str, dict[str, float]] = {
    "standard": {},
    "1995": {
        "QSD": 0.04,
        "YW": 1.95,
        "YMU": 0.038,
        "YA": 0.5,
        "YSD": 0.16,
        "DMU": 0.0135,
        "DY": -0.175,
        "DB": 0.55,
        "DSD": 0.06,
        "CMU": 0.031,
        "CA1": 0.9,
        "CA2": 0.0,
        "CA3": 0.0,
        "CY": 0.15,
        "CSD": 0.175,
        "KMU": 0.185,
        "KA": 0.75,
        "KSD": 0.175,
    },
}
