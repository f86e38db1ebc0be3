"""A Pyomo model, as its user left it, read back as matrices."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import replace_expressions
from pyomo.repn import generate_standard_repn
from scipy import sparse

from calm.errors import InputError
from calm.program.matrices import Curve, Matrices
from calm.program.pyomo_writer import Written
from calm.program.solution import Solution, Status
from calm.program.terms import Power
from scenario_trees.arrays import Floats

_READ = (pyo.Block, pyo.Var, pyo.Constraint, pyo.Objective, pyo.Expression)
_PASSIVE = (
    pyo.Set,
    pyo.RangeSet,
    pyo.SetOf,
    pyo.Param,
    pyo.Suffix,
    pyo.BuildAction,
    pyo.BuildCheck,
)
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Edited(Matrices):
    """`program` is what was written, and its variables come first, in their order."""

    variables: list[Any]
    rows: list[Any]
    sign: float  # times the model's objective gives what is maximised

    def solution(
        self, status: Status, solver: str, x: Floats, prices: Floats | None, **details: Any
    ) -> Solution:
        """All as one node: an added row may join any nodes, so the stages cannot be kept."""
        priced = [] if prices is None else [prices[:, None]]
        return Solution(status, solver, self.objective(x), [x[:, None]], priced, **details)


def read_pyomo(model: Any, written: Written, named_objective: Any) -> Edited:
    """`named_objective` is the Expression that holds the objective as it was written."""
    for component in model.component_objects(active=True):
        if component.ctype not in (*_READ, *_PASSIVE):
            raise InputError(
                f"is a {component.ctype.__name__}, which cannot be solved here. Write it with "
                "linear constraints and binary variables, or deactivate it.",
                key=component.name,
            )
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"the model has {len(objectives)} active objectives. Keep exactly one.")
    sign = 1.0 if objectives[0].sense == pyo.maximize else -1.0
    reader = _Reader(model)
    with PauseGC():
        for variable in written.variables:
            reader.position(variable)
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            reader.add_row(constraint)
        linear, square, curves, constant = reader.objective(
            objectives[0], sign, written, named_objective
        )
    lower, upper, integer = np.array(reader.domains, dtype=float).T.copy()
    for columns, _, term in curves:
        if isinstance(term, Power):
            lower[columns] = np.maximum(lower[columns], term.floor)
    shape = (len(reader.rows), len(reader.variables))
    matrix = sparse.csr_array((reader.values, reader.columns, reader.starts), shape, dtype=float)
    row_lower, row_upper = np.array(reader.sides, dtype=float).reshape(-1, 2).T.copy()
    return Edited(
        *(written.matrices.program, matrix, row_lower, row_upper, lower, upper, integer > 0),
        *(linear, square, curves, constant, reader.variables, reader.rows, sign),
    )


@dataclass
class _Reader:
    model: Any
    variables: list[Any] = field(default_factory=list)
    positions: dict[int, int] = field(default_factory=dict)
    domains: list[tuple[float, float, bool]] = field(default_factory=list)
    rows: list[Any] = field(default_factory=list)
    sides: list[tuple[float, float]] = field(default_factory=list)
    starts: list[int] = field(default_factory=lambda: [0])
    columns: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)

    def position(self, variable: Any) -> int:
        if id(variable) not in self.positions:
            if variable.parent_component() is None or variable.model() is not self.model:
                raise InputError(
                    "a variable in use was deleted, or belongs to another model. Use this model's "
                    "own variables, and fix one instead of deleting it."
                )
            self.positions[id(variable)] = len(self.variables)
            self.variables.append(variable)
            self.domains.append(_domain(variable))
        return self.positions[id(variable)]

    def add_row(self, constraint: Any) -> None:
        try:
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        except ValueError as error:
            raise InputError(f"{error} Correct its bounds.", key=constraint.name) from None
        form = _standard_form(body, constraint, quadratic=False)
        if not form.is_linear():
            raise InputError(
                "is not linear, and only linear constraints can be solved here. Rewrite it: "
                "x <= 0.4 * y, say, for x / y <= 0.4.",
                key=constraint.name,
            )
        lower = -np.inf if lower is None else float(lower - form.constant)
        upper = np.inf if upper is None else float(upper - form.constant)
        if math.isnan(lower) or math.isnan(upper):
            raise InputError("has a bound that is not a number. Correct it.", key=constraint.name)
        if not form.linear_vars and lower <= _ROUNDING and upper >= -_ROUNDING:
            return  # its variables are all fixed, and it holds
        self.rows.append(constraint)
        self.sides.append((lower, upper))
        self.columns += map(self.position, form.linear_vars)
        self.values += form.linear_coefs
        self.starts.append(len(self.values))

    def objective(
        self, objective: Any, sign: float, written: Written, named: Any
    ) -> tuple[Floats, Floats, tuple[Curve, ...], float]:
        """A multiple of the written objective, plus linear terms and squares."""
        whole, expression, own = pyo.Var(), objective.expr, written.matrices
        whole.construct()
        if named is not None and named.expr is written.objective:
            expression = replace_expressions(expression, {id(named): whole})
        form = _standard_form(sign * expression, objective, quadratic=True)
        costs = list(zip(form.linear_vars, form.linear_coefs, strict=True))
        products = list(zip(form.quadratic_vars, form.quadratic_coefs, strict=True))
        factor = float(sum(value for variable, value in costs if variable is whole))
        if (
            form.nonlinear_expr is not None
            or (factor < 0 and (own.curves or own.square.any()))
            or any(one is not other or one is whole or c > 0 for (one, other), c in products)
        ):
            raise InputError(
                "cannot be solved here. Maximise a multiple of expected_utility as it was built, "
                "plus linear terms, less squares of single variables. To square a sum, give the "
                "sum a variable of its own.",
                key=objective.name,
            )
        added = [(0, self.position(each), value) for each, value in costs if each is not whole]
        added += [(1, self.position(each), value) for (each, _), value in products]
        terms = np.zeros((2, len(self.variables)))
        terms[:, : len(own.linear)] = factor * own.linear, factor * own.square
        for kind, column, value in added:
            terms[kind, column] += value
        curves = (each._replace(probability=factor * each.probability) for each in own.curves)
        constant = float(form.constant) + factor * own.constant
        return terms[0], terms[1], tuple(curves) if factor else (), constant


def _standard_form(expression: Any, owner: Any, *, quadratic: bool) -> Any:
    try:
        form = generate_standard_repn(expression, quadratic=quadratic)
        numbers = (form.constant, *form.linear_coefs, *form.quadratic_coefs)
        if all(map(math.isfinite, numbers)):
            return form
    except (ValueError, TypeError, ArithmeticError):
        pass
    raise InputError(
        "holds a number that is infinite or has no value. Check its coefficients, parameters and "
        "fixed variables.",
        key=owner.name,
    )


def _domain(variable: Any) -> tuple[float, float, bool]:
    """Its bounds, and whether it is an integer."""
    integer = not variable.is_continuous()
    if integer and not variable.is_integer():
        raise InputError("is neither real nor integer. Change its domain.", key=variable.name)
    lower, upper = variable.bounds
    lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
    if not variable.fixed:
        return lower, upper, integer
    value = variable.value
    if value is None or not lower - _ROUNDING <= value <= upper + _ROUNDING:
        raise InputError(
            f"is fixed at {value}, which is not between its bounds, {lower:g} and {upper:g}. "
            "Change the value or the bounds.",
            key=variable.name,
        )
    return value, value, False
