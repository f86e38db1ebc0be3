"""Wilkie's parameters and today's state, from yearly observations.

Each equation is fitted by conditional least squares in the order of the cascade, as in Wilkie
(1986). Observations are oldest first, with yields as fractions. Only `prices` is required.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from scenario_trees.arrays import Floats
from scenario_trees.errors import InputError
from scenario_trees.markets.estimates import Coefficient, Estimates, summarise
from scenario_trees.markets.wilkie_parameters import WilkieParameters

Values: TypeAlias = Mapping[str, float]

_BOUNDS = {
    **dict.fromkeys(("QA", "YA", "KA", "DB"), (-0.98, 0.98)),
    "YMU": (1e-4, 0.4),
    **dict.fromkeys(("QMU", "DMU"), (-0.5, 0.5)),
    "DD": (0.0, 1.0),
    "KMU": (-5.0, 5.0),
}
_LOADING_BOUNDS = (-20.0, 20.0)


def _recursion(inputs: Floats, carried: float, start: float = 0.0) -> Floats:
    """x[t] = carried x[t - 1] + inputs[t]."""
    from scipy.signal import lfilter

    return np.asarray(lfilter([1.0], [1.0, -carried], inputs, zi=[carried * start])[0])


def _innovations(gap: Floats, *persistence: float) -> Floats:
    return np.convolve(gap, [1.0, *(-each for each in persistence)], mode="valid")


class Observed:
    """The cascade run backwards: gaps and shocks that reproduce the data, given parameters.

    Every array ends at the last year, so shorter ones line up from the end.
    """

    def __init__(self, yearly: Mapping[str, Floats], years: list[str]) -> None:
        self.inflation = np.diff(np.log(yearly["prices"]))
        self.years = years[1:]
        self.levels = {name: values[1:] for name, values in yearly.items()}
        self._forces = {"inflation": self.inflation, **_dividend_growth(yearly)}

    def has(self, name: str) -> bool:
        return name in self._forces or name in self.levels

    def explained(self, name: str) -> Floats:
        """What an equation explains: a force of growth, or the log of a yield."""
        return self._forces[name] if name in self._forces else np.log(self.levels[name])

    def smoothed_inflation(self, p: Values, weight: str) -> Floats:
        return _recursion(p[weight] * self.inflation, 1 - p[weight], p["QMU"])

    def inflation_shocks(self, p: Values) -> Floats:
        return _innovations(self.inflation - p["QMU"], p["QA"])

    def dividend_yield_gap(self, p: Values) -> Floats:
        return np.log(self.levels["dividend_yield"] / p["YMU"]) - p["YW"] * self.inflation

    def dividend_yield_shocks(self, p: Values) -> Floats:
        if not self.has("dividend_yield"):
            return np.zeros(len(self.inflation) - 1)
        return _innovations(self.dividend_yield_gap(p), p["YA"])

    def dividend_shocks(self, p: Values) -> Floats:
        expected = p["DMU"] + p["DW"] * self.smoothed_inflation(p, "DD") + p["DX"] * self.inflation
        unexplained = (self._forces["dividends"] - expected)[2:]
        return _recursion(unexplained - p["DY"] * self.dividend_yield_shocks(p)[:-1], -p["DB"])

    def consols_gap(self, p: Values, last: int = 0) -> Floats:
        """For the `last` few years, or else all."""
        consols = self.levels["consols_yield"][-last:]
        inflation = self.smoothed_inflation(p, "CD")[-last:]
        real = consols - p["CW"] * inflation
        if real.min() <= 0:
            worst = int(real.argmin())
            largest = np.floor(90 * np.min((consols / inflation)[real <= 0])) / 100
            raise InputError(
                f"in {self.years[-last:][worst]} the yield of {consols[worst]:.2%} is below its "
                f"allowance for inflation, {p['CW'] * inflation[worst]:.2%}, and the model needs "
                f"a positive real part. Set parameters.CW to {largest:g} or less.",
                key="columns.consols_yield",
            )
        return np.log(real / p["CMU"])

    def _long_shocks(self, p: Values, gap: Floats) -> Floats:
        own = _innovations(gap, p["CA1"], p["CA2"], p["CA3"])
        return own - p["CY"] * self.dividend_yield_shocks(p)[2:]

    def consols_shocks(self, p: Values) -> Floats:
        return self._long_shocks(p, self.consols_gap(p))

    def real_gap(self, p: Values) -> Floats:
        return np.log(self.levels["real_yield"] / p["ILMU"])

    def real_shocks(self, p: Values) -> Floats:
        return self._long_shocks(p, self.real_gap(p))

    def cash_gap(self, p: Values) -> Floats:
        return np.log(self.levels["cash_yield"] / self.levels["consols_yield"]) + p["KMU"]

    def cash_shocks(self, p: Values) -> Floats:
        return _innovations(self.cash_gap(p), p["KA"])


def _dividend_growth(yearly: Mapping[str, Floats]) -> dict[str, Floats]:
    if "dividends" in yearly:
        return {"dividends": np.diff(np.log(yearly["dividends"]))}
    if "share_price" in yearly:
        return {"dividends": np.diff(np.log(yearly["share_price"] * yearly["dividend_yield"]))}
    if "total_return" in yearly:
        paid = yearly["dividend_yield"]
        return {"dividends": np.diff(np.log(yearly["total_return"] * paid)) - np.log1p(paid[1:])}
    return {}


class _Equation(NamedTuple):
    shocks: Callable[[Observed, Values], Floats]
    parameters: tuple[str, ...]
    deviation: str


# As in Wilkie's fit, CW and CD are not estimated, and DW + DX = 1 unless DX is fixed.
_EQUATIONS = {
    "inflation": _Equation(Observed.inflation_shocks, ("QMU", "QA"), "QSD"),
    "dividend_yield": _Equation(Observed.dividend_yield_shocks, ("YMU", "YA", "YW"), "YSD"),
    "dividends": _Equation(Observed.dividend_shocks, ("DMU", "DW", "DD", "DY", "DB"), "DSD"),
    "consols_yield": _Equation(Observed.consols_shocks, ("CMU", "CA1", "CA2", "CA3", "CY"), "CSD"),
    "real_yield": _Equation(Observed.real_shocks, ("ILMU",), "ILSD"),
    "cash_yield": _Equation(Observed.cash_shocks, ("KMU", "KA"), "KSD"),
}
# The variable whose influence a parameter carries, and its lag in years.
_INFLUENCES = {
    "QA": ("inflation", 1),
    "YA": ("dividend_yield", 1),
    "YW": ("inflation", 0),
    "DW": ("inflation", 0),
    "DY": ("dividend_yield", 1),
    "DB": ("dividends", 1),
    "CA1": ("consols_yield", 1),
    "CA2": ("consols_yield", 2),
    "CA3": ("consols_yield", 3),
    "CY": ("dividend_yield", 0),
    "KA": ("cash_yield", 1),
}


def estimate(
    data: Observed, start: WilkieParameters, fixed: Values
) -> tuple[WilkieParameters, Estimates]:
    """Estimate what the data can tell and `fixed` leaves free. The rest stays as in `start`."""
    equations = {name: each for name, each in _EQUATIONS.items() if data.has(name)}
    held = {*fixed, *(() if data.has("dividend_yield") else ("CY",))}
    values: dict[str, float] = {**start.model_dump(), **fixed}
    coefficients = []
    for name, equation in equations.items():
        free = [each for each in equation.parameters if each not in held]
        unit_gain = name == "dividends" and "DX" not in fixed
        found = _least_squares(data, equation, values, free, unit_gain)
        for term, (value, error) in found.items():
            if term not in fixed:
                values[term] = value
                source, lag = _INFLUENCES.get(term, (None, 0))
                coefficients.append(
                    Coefficient(
                        equation=name,
                        term=term,
                        value=value,
                        t=value / error if error > 0 else None,
                        sources=(source,) if source else (),
                        lag=lag,
                    )
                )
    try:
        parameters = WilkieParameters(**values)
    except InputError as error:
        raise InputError(
            f"the estimates are unusable ({error}) Fix those values in parameters, or use a "
            "published basis.",
            key="basis",
        ) from None
    years = len(data.inflation) - 3
    explained = np.column_stack([data.explained(name)[-years:] for name in equations])
    shocks = np.column_stack([each.shocks(data, values)[-years:] for each in equations.values()])
    sizes = np.array([len(set(each.parameters) - held) for each in equations.values()], float)
    return parameters, summarise(list(equations), explained, shocks, sizes, coefficients)


def doubts(data: Observed, parameters: WilkieParameters, estimates: Estimates) -> tuple[str, ...]:
    """Notes on what the data left unsettled."""
    notes = []
    if missing := ", ".join(name for name in _EQUATIONS if not data.has(name)):
        notes.append(f"The standard basis stays for what has no column: {missing}.")
    values = parameters.model_dump()
    if stopped := [
        each.term
        for each in estimates.coefficients
        if np.isclose(each.value, _bounds(data, values, each.term), rtol=0.01, atol=1e-6).any()
    ]:
        notes.append(
            f"The history says little about {', '.join(stopped)}: the fit stopped at the edge of "
            "the range allowed. Consider fixing values in parameters."
        )
    return tuple(notes)


def _least_squares(
    data: Observed, equation: _Equation, values: Values, free: list[str], unit_gain: bool
) -> dict[str, tuple[float, float]]:
    """Each estimate and its standard error."""
    from scipy.optimize import least_squares

    def at(point: Floats) -> Floats:
        trial = {**values, **dict(zip(free, point, strict=True))}
        return equation.shocks(data, trial | {"DX": 1 - trial["DW"]} if unit_gain else trial)

    point, slopes = np.array([values[name] for name in free]), None
    if free:
        lowest, highest = np.array([_bounds(data, values, name) for name in free]).T
        point = np.clip(point, lowest, highest)
        best = least_squares(at, point, bounds=(lowest, highest), x_scale="jac", gtol=1e-12)
        point, slopes = best.x, best.jac
    residuals = at(point)
    freedom = len(residuals) - len(free)
    spread = float(np.sqrt(residuals @ residuals / freedom))
    found: dict[str, tuple[float, float]] = {}
    if slopes is not None:
        errors = spread * np.linalg.norm(np.linalg.pinv(slopes), axis=1)
        found |= dict(zip(free, zip(point.tolist(), errors.tolist(), strict=True), strict=True))
    if unit_gain:
        weight, error = found.get("DW", (values["DW"], 0.0))
        found["DX"] = (1 - weight, error)
    return found | {equation.deviation: (spread, spread / float(np.sqrt(2 * freedom)))}


def _bounds(data: Observed, values: Values, name: str) -> tuple[float, float]:
    if name not in ("CMU", "ILMU"):
        return _BOUNDS.get(name, _LOADING_BOUNDS)
    # A trend would otherwise draw a persistent yield's median far outside all experience.
    seen = values[name] * np.exp(
        data.consols_gap(values) if name == "CMU" else data.real_gap(values)
    )
    return 0.999 * float(seen.min()), 1.001 * float(seen.max())


def latest_state(data: Observed, p: Values) -> dict[str, float]:
    """The entries of the last year's state that the data determine."""
    paths = {
        "inflation": data.inflation,
        "dividend_inflation": data.smoothed_inflation(p, "DD"),
        "consols_inflation": data.smoothed_inflation(p, "CD"),
    }
    if data.has("dividend_yield"):
        paths["dividend_yield_gap"] = data.dividend_yield_gap(p)
        paths["dividend_yield_shock"] = data.dividend_yield_shocks(p)
    if data.has("dividends"):
        paths["dividend_shock"] = data.dividend_shocks(p)
    if data.has("consols_yield"):
        gap = data.consols_gap(p, last=3)
        paths |= {"consols_gap": gap, "consols_gap_1": gap[:-1], "consols_gap_2": gap[:-2]}
    if data.has("real_yield"):
        gap = data.real_gap(p)
        paths |= {"real_gap": gap, "real_gap_1": gap[:-1], "real_gap_2": gap[:-2]}
    if data.has("cash_yield"):
        paths["cash_gap"] = data.cash_gap(p)
    return {name: float(path[-1]) for name, path in paths.items()}
