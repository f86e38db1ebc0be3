"""From an edited Pyomo model to a plan."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from calm.errors import InfeasibleError, InputError, SolverError, UnboundedError
from calm.planning.plan import Plan
from calm.planning.pyomo_model import Origin
from calm.planning.waste import waste_note
from calm.program.solution import Solution
from calm.report.result import with_seed
from calm.solvers.check import TOLERANCE, is_accurate

if TYPE_CHECKING:
    from calm.program.pyomo_reader import Edited


def solve_pyomo(model: Any, solver: Literal["auto", "highs", "ipopt"] = "auto") -> Plan:
    """The best plan for a model from `to_pyomo`, with whatever edits were made to it.

    The model's variables get their values, and `model.dual` each constraint's price: the change
    in the objective per unit rise of its bound. An edit that cannot be honoured is an InputError.
    """
    from calm.program.pyomo_reader import read_pyomo
    from calm.solvers import highs, ipopt
    from calm.solvers.check_matrices import measure_matrices

    origin = getattr(model, "_calm_origin", None)
    if not isinstance(origin, Origin):
        raise InputError("the model was not built by calm.to_pyomo. Start from that function.")
    if solver not in ("auto", "highs", "ipopt"):
        raise InputError(
            f"{solver!r} cannot solve a Pyomo model, whose rows may join any nodes. Use 'highs' "
            "or 'ipopt'.",
            key="solver",
        )
    edited = read_pyomo(model, origin.written, model.component("expected_utility"))
    chosen = ipopt if solver == "ipopt" or (solver == "auto" and edited.curves) else highs
    found = _require_optimal(chosen.solve_matrices(edited))
    prices = found.prices[0][:, 0] if found.prices else None
    accuracy = measure_matrices(edited, found.values[0][:, 0], prices, found.bound)
    if not is_accurate(accuracy):
        raise SolverError(
            f"the answer of the {found.solver} solver failed its check: {accuracy}. Try the other "
            "solver, and keep the numbers in added rows near 1."
        )
    found = replace(found, accuracy=accuracy)
    plan = Plan(origin.formulation, _by_stage(origin, edited, found))
    _check_books(origin, plan)
    _load(model, edited, found)
    return with_seed(plan, origin.formulation.mandate.tree)


def _require_optimal(found: Solution) -> Solution:
    remedy = "If calm.solve finds a plan for the fund itself, look to the edits."
    if found.status == "infeasible":
        raise InfeasibleError(f"no plan meets all the model's constraints and bounds. {remedy}")
    if found.status == "unbounded":
        raise UnboundedError(f"the model's objective improves without limit. {remedy}")
    if found.status != "optimal":
        raise SolverError(" ".join((*found.notes, "Try the other solver.")))
    return found


def _by_stage(origin: Origin, edited: "Edited", found: Solution) -> Solution:
    """The fund's own variables and rows. A row that was switched off has no price."""
    written, prices = origin.written, None
    if found.prices:
        by_row = dict(zip(map(id, edited.rows), found.prices[0][:, 0].tolist(), strict=True))
        prices = np.array([by_row.get(id(row), 0.0) for row in written.rows])
    x = found.values[0][: len(written.variables), 0]
    staged = written.matrices.solution(found.status, found.solver, x, prices)
    notes = found.notes + waste_note(origin.formulation, staged)
    if not np.isclose(staged.objective, found.objective, rtol=1e-10, atol=0):
        notes += (
            f"The model's own objective is {edited.sign * found.objective:.9g}, and prices are in "
            "its units. The plan's objective is its expected utility.",
        )
    return replace(staged, iterations=found.iterations, accuracy=found.accuracy, notes=notes)


def _check_books(origin: Origin, plan: Plan) -> None:
    """A plan works wealth out from its holdings, so the model's wealth must agree with that."""
    formulation, tree = origin.formulation, origin.formulation.mandate.tree
    wealth = plan.wealth.to_numpy() / formulation.scale
    for date, stage in enumerate(formulation.program.stages[1:], 1):
        position = [variable.name.family for variable in stage.variables].index("wealth")
        nodes = tree.nodes_at(date)
        error = np.abs(plan._solution.values[date][position] - wealth[nodes])
        if error.max() > 10 * TOLERANCE * max(1, np.abs(wealth).max()):
            raise InputError(
                "no longer makes wealth the value of the holdings, so the answer is not a plan "
                "for this fund. Restore it, and put flows or returns in the fund or the tree.",
                key=f"wealth_balance[{nodes.start + error.argmax()}]",
            )


def _load(model: Any, edited: "Edited", found: Solution) -> None:
    from pyomo.environ import Suffix

    for variable, value in zip(edited.variables, found.values[0][:, 0].tolist(), strict=True):
        variable.set_value(variable.value if variable.fixed else value, skip_validation=True)
    if model.component("dual") is None:
        model.dual = Suffix(direction=Suffix.LOCAL)
    if isinstance(model.dual, Suffix):
        model.dual.clear()
        if found.prices:
            prices = (edited.sign * found.prices[0][:, 0]).tolist()
            model.dual.update(zip(edited.rows, prices, strict=True))
