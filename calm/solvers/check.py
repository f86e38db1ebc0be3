"""Measures a solution against its program. It takes nothing on a solver's word."""

from dataclasses import dataclass, replace

import numpy as np

from calm.program.solution import Accuracy, Solution, Status
from calm.program.staged import Stage, StagedProgram
from calm.program.terms import Coefficient, Quadratic
from scenario_trees.arrays import Floats, Ints

TOLERANCE = 1e-6
_SPREAD = 100.0  # errors are relative to at most this many times the smallest bound, or 1


def is_accurate(accuracy: Accuracy) -> bool:
    errors = (accuracy.primal_residual, accuracy.dual_residual, accuracy.gap)
    return all(error <= TOLERANCE for error in errors)


def checked(program: StagedProgram, solution: Solution) -> Solution:
    """The solution with its accuracy, called optimal or feasible only if that confirms it."""
    if not solution.values:
        return solution
    accuracy = measure(program, solution)
    is_feasible = accuracy.primal_residual <= TOLERANCE
    claims = {"optimal": is_accurate(accuracy), "feasible": is_feasible}
    if claims.get(solution.status, True):
        return replace(solution, accuracy=accuracy)
    note = (
        f"The answer of the {solution.solver} solver failed its check: primal residual "
        f"{accuracy.primal_residual:.1e}, dual residual {accuracy.dual_residual:.1e}, gap "
        f"{accuracy.gap:.1e}."
    )
    if np.isnan(accuracy.gap):
        note = "The objective is too flat or too steep here for floating point to rank plans."
    status: Status = "feasible" if is_feasible else "failed"
    return replace(solution, status=status, accuracy=accuracy, notes=(*solution.notes, note))


@dataclass
class Tally:
    """Errors gathered over rows and bounds."""

    violation: float = 0.0  # the largest, as a share of the size of its row
    unpriced: float = 0.0  # the worth of prices that push against no bound
    gap: float = 0.0

    def bounds(self, value: Floats, lower: Coefficient, upper: Coefficient, size: Floats) -> None:
        excess = np.maximum(lower - value, value - upper) / size
        self.violation = float(np.maximum(self.violation, excess.max()))

    def prices(
        self,
        price: Floats,
        value: Floats,
        lower: Coefficient,
        upper: Coefficient,
        size: Coefficient,
        curvature: Floats | None = None,
    ) -> None:
        """What could be gained by moving each value as its price asks.

        A move ends at a bound, or where curvature has used up the price. A price that neither
        stops within the value's own size counts as a dual residual instead.
        """
        room = np.abs(np.where(price > 0, upper, lower) - value)
        pressure = np.abs(price)
        if curvature is not None:
            room = np.fmin(room, pressure / np.abs(2 * curvature))
        reach = np.maximum(np.abs(value), size)
        stops = room <= reach
        gain = pressure * np.minimum(room, reach)
        self.gap += float(np.sum(gain, where=stops))
        self.unpriced += float(np.sum(gain, where=~stops))


def measure(program: StagedProgram, solution: Solution) -> Accuracy:
    """The primal residual is relative to each row's size; the others, to the objective's.

    The objective's size is what it would gain, to first order, if every variable in it doubled.
    With integers there are no prices, and the gap comes from the solver's bound.
    """
    tally, values = Tally(), solution.values
    size = finest_size(program, values)
    with np.errstate(all="ignore"):
        slopes, curvatures, objective_size = _derivatives(program, values, size)
        for number, stage in enumerate(program.stages):
            _measure_rows(stage, number, solution, slopes, size, tally)
        _measure_expectations(program, solution, slopes, size, tally)
        for stage, x, reduced, bent in zip(program.stages, values, slopes, curvatures, strict=True):
            for j, variable in enumerate(stage.variables):
                tally.bounds(x[j], variable.lower, variable.upper, np.maximum(np.abs(x[j]), size))
                tally.prices(reduced[j], x[j], variable.lower, variable.upper, size, bent.get(j))
                if variable.integer:
                    tally.bounds(x[j], np.round(x[j]), np.round(x[j]), np.ones(1))
    if not solution.prices:
        bound = np.inf if solution.bound is None else solution.bound
        return Accuracy(tally.violation, 0.0, abs(bound - solution.objective) / objective_size)
    return Accuracy(tally.violation, tally.unpriced / objective_size, tally.gap / objective_size)


def typical_size(program: StagedProgram, values: list[Floats]) -> float:
    """The smallest of the stages' mean largest values, ignoring stages that are all but empty."""
    sizes = [
        float(np.sum(stage.probability * np.abs(x).max(axis=0)) / stage.probability.sum())
        for stage, x in zip(program.stages, values, strict=True)
        if x.size
    ]
    return min((each for each in sizes if each > 1e-3), default=1.0)


def finest_size(program: StagedProgram, values: list[Floats]) -> float:
    """The typical size, unless some bound is far smaller: sums of money must not drown a share."""
    size = typical_size(program, values)
    if size <= _SPREAD:
        return size
    for stage in program.stages:
        bounded = [(each, 1.0) for each in stage.variables] + [(r, r.unit) for r in stage.rows]
        for each, unit in bounded:
            ends = np.abs(np.append(each.lower, each.upper)) / unit
            size = min(size, _SPREAD * max(float(ends.min(initial=size, where=ends > 0)), 1.0))
    return size


def _derivatives(
    program: StagedProgram, values: list[Floats], size: float
) -> tuple[list[Floats], list[dict[int, Floats]], float]:
    slopes = [np.zeros_like(x) for x in values]
    curvatures: list[dict[int, Floats]] = [{} for _ in values]
    objective_size = least = 0.0
    for stage, x, slope, bent in zip(program.stages, values, slopes, curvatures, strict=True):
        for term in stage.terms:
            j = term.variable
            own = stage.probability * term.slope(x[j])
            slope[j] += own
            bent[j] = bent.get(j, 0) + stage.probability * term.curvature(x[j])
            objective_size += float(np.abs(own * x[j]).sum())
            # An optimum with nothing in the objective still needs something to be relative to.
            nominal = term.slope(np.array(-size)) if isinstance(term, Quadratic) else np.zeros(1)
            least += 1e-3 * size * float(np.sum(stage.probability * np.abs(nominal)))
    if not program.is_quadratic and all(map(has_underflowed, slopes)):
        return slopes, curvatures, np.nan
    return slopes, curvatures, max(objective_size, least) or 1.0


def has_underflowed(slopes: Floats) -> bool:
    """On a curve with no slope left every point looks best, so none can be confirmed."""
    return bool(np.abs(slopes).max(initial=0) < 1e-290)


def _measure_rows(
    stage: Stage, number: int, solution: Solution, slopes: list[Floats], size: float, tally: Tally
) -> None:
    """Each row's violation and gap. Its price comes off the slopes, leaving reduced costs."""
    own, above = solution.values[number], solution.values[number - 1]
    used = {variable for row in stage.rows for variable in row.inherited}
    inherited = {variable: above[variable][stage.parent] for variable in used}
    passed_up = {variable: np.zeros(stage.node_count) for variable in used}
    for position, row in enumerate(stage.rows):
        price = solution.prices[number][position] if solution.prices else np.zeros(1)
        activity = np.zeros(stage.node_count)
        row_size = np.full(stage.node_count, size * min(row.unit, 1.0))
        for entries, x, reduced in (
            (row.own, own, slopes[number]),
            (row.inherited, inherited, passed_up),
        ):
            for variable, coefficient in entries.items():
                part = coefficient * x[variable]
                activity += part
                np.maximum(row_size, np.abs(part), out=row_size)
                reduced[variable] -= coefficient * price
        tally.bounds(activity, row.lower, row.upper, row_size)
        tally.prices(price, activity, row.lower, row.upper, row_size)
    for variable, pushed in passed_up.items():
        slopes[number - 1][variable] += _sum_by(stage.parent, pushed, above.shape[1])


def _measure_expectations(
    program: StagedProgram, solution: Solution, slopes: list[Floats], size: float, tally: Tally
) -> None:
    roots = program.roots() if program.expectation_rows else []
    count = program.stages[0].node_count
    for position, row in enumerate(program.expectation_rows):
        price = solution.expectation_prices[position] if solution.prices else np.zeros(count)
        activity = np.zeros(count)
        for number, entries in row.entries.items():
            for variable, coefficient in entries.items():
                weighted = program.stages[number].probability * coefficient
                part = weighted * solution.values[number][variable]
                activity += _sum_by(roots[number], part, count)
                slopes[number][variable] -= weighted * price[roots[number]]
        tally.bounds(activity, row.lower, row.upper, np.maximum(np.abs(activity), size))
        tally.prices(price, activity, row.lower, row.upper, size)


def _sum_by(groups: Ints, values: Floats, count: int) -> Floats:
    return np.asarray(np.bincount(groups, weights=values, minlength=count), dtype=float)
