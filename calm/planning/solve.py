"""From a fund and a tree to a plan."""

from calm.errors import InfeasibleError, SolverError, UnboundedError
from calm.formulation.model import Formulation, formulate
from calm.fund.fund import Fund
from calm.fund.mandate import settle
from calm.planning.plan import Plan
from calm.program.solution import Solution
from calm.solvers.dispatch import SolverName, solve_program
from scenario_trees.tree import ScenarioTree


def solve(
    fund: Fund, tree: ScenarioTree, solver: SolverName = "auto", *, warm_start: Plan | None = None
) -> Plan:
    """The plan with the highest expected utility.

    `warm_start` is the plan of a similar problem on a tree of the same shape; it saves the tree
    solver some iterations. Raises `InfeasibleError` or `UnboundedError` with the cause.
    """
    formulation = formulate(settle(fund, tree))
    earlier = warm_start._solution if warm_start else None
    return Plan(formulation, solve_formulation(formulation, solver, warm_start=earlier))


def solve_formulation(
    formulation: Formulation, solver: SolverName = "auto", *, warm_start: Solution | None = None
) -> Solution:
    """An optimal solution, or an error that explains in the fund's terms why there is none."""
    return require_optimal(
        formulation, solve_program(formulation.program, solver, warm_start=warm_start)
    )


def require_optimal(formulation: Formulation, solution: Solution) -> Solution:
    if solution.status == "infeasible":
        raise InfeasibleError("the fund is infeasible.")
    if solution.status == "unbounded":
        raise UnboundedError("the fund is unbounded.")
    if solution.status != "optimal":
        raise SolverError(" ".join(solution.notes))
    return solution
