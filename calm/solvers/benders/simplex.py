"""A linear program that HiGHS keeps, so that each solve starts from the last one's basis."""

from typing import Literal, NamedTuple, TypeAlias

import highspy
import numpy as np
from highspy._core import _Highs

from calm.solvers.benders.cuts import NoOptimumError
from scenario_trees.arrays import Floats, Ints

_Model = highspy.HighsModelStatus
_Options: TypeAlias = dict[str, bool | float | str]
_OPTIONS: _Options = {
    "output_flag": False,
    "solver": "simplex",
    "presolve": "off",
    "simplex_strategy": 1,
    "simplex_scale_strategy": 2,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
_CENTRAL: _Options = {"solver": "ipx", "run_crossover": "off", "ipm_iteration_limit": 100}
# If the old basis fails: afresh, then by the primal method, unscaled, presolved, and by IPX.
_RESCUES: tuple[_Options, ...] = (
    {},
    {"simplex_strategy": 4},
    {"simplex_scale_strategy": 0},
    {"presolve": "on"},
    {"solver": "ipx"},
)


class Vertex(NamedTuple):
    """Prices are the objective's gain per unit rise of a bound."""

    objective: float
    x: Floats
    row_prices: Floats
    column_prices: Floats


class Simplex:
    """Maximises."""

    def __init__(self, gains: Floats, lower: Floats, upper: Floats) -> None:
        self._highs = _Highs()  # its subclass Highs prints a banner before it can be silenced
        _set(self._highs, _OPTIONS)
        self._highs.addVars(len(gains), lower, upper)
        self.set_gains(np.arange(len(gains)), gains)

    def add_rows(self, columns: Ints, entries: Floats, lower: Floats, upper: Floats) -> None:
        """`entries` is [row, entry], and `columns` broadcasts to that."""
        used = entries != 0
        counts = used.sum(axis=1)
        at = np.broadcast_to(columns, entries.shape)[used]
        starts = np.cumsum(counts) - counts
        status = self._highs.addRows(len(lower), lower, upper, len(at), starts, at, entries[used])
        if status == highspy.HighsStatus.kError:
            raise NoOptimumError("failed", "A master's row holds a number that is out of range.")

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def set_gains(self, columns: Ints, gains: Floats) -> None:
        self._highs.changeColsCost(len(columns), columns, -gains)

    def solve(self) -> Vertex | Literal["infeasible", "unbounded"]:
        highs = self._highs
        highs.run()
        for rescue in _RESCUES:
            if highs.getModelStatus() in (_Model.kOptimal, _Model.kInfeasible, _Model.kUnbounded):
                break
            highs.clearSolver()
            _set(highs, rescue)
            highs.run()
            _set(highs, _OPTIONS)
        status = highs.getModelStatus()
        if status == _Model.kInfeasible:
            return "infeasible"
        if status == _Model.kUnbounded:
            return "unbounded"
        if status not in (_Model.kOptimal, _Model.kModelEmpty):
            raise NoOptimumError(
                "failed", f"HiGHS left a master {highs.modelStatusToString(status).lower()}."
            )
        found = highs.getSolution()
        prices = -np.array(found.row_dual), -np.array(found.col_dual)
        return Vertex(-highs.getObjectiveValue(), np.array(found.col_value), *prices)

    def centre(self) -> Floats | None:
        """A point well inside the feasible set, if the interior point method finds one."""
        other, model = _Highs(), self._highs.getLp()
        model.col_cost_ = np.zeros(model.num_col_)
        _set(other, _OPTIONS | _CENTRAL)
        other.passModel(model)
        other.run()
        is_found = other.getModelStatus() == _Model.kOptimal
        return np.array(other.getSolution().col_value) if is_found else None


def _set(highs: _Highs, options: _Options) -> None:
    for name, value in options.items():
        highs.setOptionValue(name, value)
