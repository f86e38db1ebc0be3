"""A Pyomo model, as its user left it, read back as a program of one node.

An added row may join any nodes, so the stages cannot be kept.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import replace_expressions
from pyomo.repn import generate_standard_repn

from calm.errors import InputError
from calm.program.pyomo_writer import Written
from calm.program.staged import Name, Row, Stage, StagedProgram, Variable
from calm.program.terms import Power, Quadratic, Term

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
class Edited:
    """The written variables come first, in their order. The model's objective has `sign`."""

    program: StagedProgram
    variables: list[Any]
    rows: list[Any]
    sign: float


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
        constraints = model.component_data_objects(pyo.Constraint, active=True)
        rows = [(each, row) for each in constraints if (row := reader.row(each))]
        terms, constant = reader.objective(objectives[0], sign, written, named_objective)
    variables = reader.bounded
    for term in terms:
        if isinstance(term, Power):
            own = variables[term.variable]
            variables[term.variable] = replace(own, lower=max(float(own.lower), term.floor))
    stage = Stage(
        np.array([-1]), np.ones(1), tuple(variables), tuple(row for _, row in rows), tuple(terms)
    )
    program = StagedProgram((stage,), constant=constant)
    return Edited(program, reader.variables, [each for each, _ in rows], sign)


@dataclass
class _Reader:
    model: Any
    variables: list[Any] = field(default_factory=list)
    bounded: list[Variable] = field(default_factory=list)
    positions: dict[int, int] = field(default_factory=dict)

    def position(self, variable: Any) -> int:
        if id(variable) not in self.positions:
            if variable.parent_component() is None or variable.model() is not self.model:
                raise InputError(
                    "a variable in use was deleted, or belongs to another model. Use this model's "
                    "own variables, and fix one instead of deleting it."
                )
            self.positions[id(variable)] = len(self.variables)
            self.variables.append(variable)
            self.bounded.append(_variable(variable))
        return self.positions[id(variable)]

    def row(self, constraint: Any) -> Row | None:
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
        if np.isnan(lower) or np.isnan(upper):
            raise InputError("has a bound that is not a number. Correct it.", key=constraint.name)
        if not form.linear_vars and lower <= _ROUNDING and upper >= -_ROUNDING:
            return None  # its variables are all fixed, and it holds
        columns = map(self.position, form.linear_vars)
        entries = dict(zip(columns, map(float, form.linear_coefs), strict=True))
        return Row(Name("row"), entries, {}, lower, upper)

    def objective(
        self, objective: Any, sign: float, written: Written, named: Any
    ) -> tuple[list[Term], float]:
        """A multiple of the written objective, plus linear terms and squares."""
        whole, expression = pyo.Var(), objective.expr
        whole.construct()
        if named is not None and named.expr is written.objective:
            expression = replace_expressions(expression, {id(named): whole})
        form = _standard_form(sign * expression, objective, quadratic=True)
        terms: list[Term] = []
        constant, concave = float(form.constant), form.nonlinear_expr is None
        for variable, value in zip(form.linear_vars, form.linear_coefs, strict=True):
            if variable is whole:
                terms += _written_terms(written, float(value))
                constant += value * written.matrices.program.constant
                concave &= value > 0 or not (
                    written.matrices.curves or written.matrices.square.any()
                )
            else:
                terms.append(Quadratic(self.position(variable), float(value)))
        for (one, other), value in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
            concave &= one is other and one is not whole and value <= 0
            if concave:
                terms.append(Quadratic(self.position(one), square=float(value)))
        if not concave:
            raise InputError(
                "cannot be solved here. Maximise a multiple of expected_utility as it was built, "
                "plus linear terms, less squares of single variables. To square a sum, give the "
                "sum a variable of its own.",
                key=objective.name,
            )
        return terms, constant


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


def _written_terms(written: Written, factor: float) -> Iterator[Term]:
    matrices = written.matrices
    for j in np.flatnonzero((matrices.linear != 0) | (matrices.square != 0)).tolist():
        yield Quadratic(j, factor * float(matrices.linear[j]), factor * float(matrices.square[j]))
    for columns, probability, term in matrices.curves:
        for j, chance in enumerate(probability.tolist(), columns.start):
            yield replace(term, variable=j, weight=factor * chance * term.weight)


def _variable(variable: Any) -> Variable:
    if not (variable.is_continuous() or variable.is_integer()):
        raise InputError("is neither real nor integer. Change its domain.", key=variable.name)
    lower, upper = variable.bounds
    lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
    if not variable.fixed:
        return Variable(Name("variable"), float(lower), float(upper), variable.is_integer())
    value = variable.value
    if value is None or not lower - _ROUNDING <= value <= upper + _ROUNDING:
        raise InputError(
            f"is fixed at {value}, which is not between its bounds, {lower:g} and {upper:g}. "
            "Change the value or the bounds.",
            key=variable.name,
        )
    return Variable(Name("variable"), float(value), float(value))
