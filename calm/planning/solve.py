"""From a fund and a tree to a plan."""

from dataclasses import replace

import numpy as np

from calm.errors import SolverError, UnboundedError, check_kind
from calm.formulation.model import Formulation, formulate
from calm.fund.fund import Fund
from calm.fund.mandate import settle
from calm.planning.infeasibility import certain_ruin, check_position_limits, explain_infeasible
from calm.planning.plan import Plan
from calm.planning.room import require_room
from calm.planning.slips import check_arguments
from calm.planning.unboundedness import find_endless_gain
from calm.planning.waste import no_portfolio_fits, waste_note
from calm.program.solution import Solution
from calm.report.result import with_seed
from calm.solvers.dispatch import SolverName, solve_program
from scenario_trees.progress import task
from scenario_trees.tree import ScenarioTree


def solve(
    fund: Fund, tree: ScenarioTree, solver: SolverName = "auto", *, warm_start: Plan | None = None
) -> Plan:
    """The plan with the highest expected utility.

    `solver` is "auto", "tree", "highs", "ipopt" or "benders". `warm_start` is the plan of a similar
    problem on a tree of the same shape, which can save the tree solver some iterations. Raises
    `InfeasibleError` or `UnboundedError` with the cause. Read the plan's `warnings` before
    trusting it: they say if today's decision faces an arbitrage, for example.
    """
    check_arguments(fund, tree)
    if warm_start is not None:
        check_kind("warm_start", warm_start, Plan, "Give what an earlier solve returned.")
    if solver != "benders":
        require_room(np.diff(tree.stage_starts).tolist(), len(tree.assets))
    formulation = formulate(settle(fund, tree))
    earlier = warm_start._solution if warm_start else None
    solution = solve_formulation(formulation, solver, warm_start=earlier)
    return with_seed(Plan(formulation, solution), tree)


def solve_formulation(
    formulation: Formulation, solver: SolverName = "auto", *, warm_start: Solution | None = None
) -> Solution:
    """An optimal solution, or an error that explains in the fund's terms why there is none."""
    check_position_limits(formulation.mandate)
    return require_optimal(
        formulation, solve_program(formulation.program, solver, warm_start=warm_start)
    )


def require_optimal(formulation: Formulation, solution: Solution) -> Solution:
    if conflict := no_portfolio_fits(formulation, solution):
        raise conflict
    if solution.status == "infeasible":
        with task("Finding why the fund is infeasible"):
            raise explain_infeasible(formulation)
    # A utility that flattens out, or a rare node, can hide an arbitrage within the tolerance.
    may_hide_one = bool(np.isinf(formulation.mandate.short).any())
    if (may_hide_one or solution.status == "unbounded") and (
        error := find_endless_gain(formulation)
    ):
        raise error
    if solution.status == "unbounded":
        raise UnboundedError("the objective can rise without limit. Add a limit.")
    if solution.status != "optimal":
        raise certain_ruin(formulation.mandate) or SolverError(
            f"{' '.join(solution.notes)} Try another solver, or less extreme parameters.".lstrip()
        )
    return replace(solution, notes=solution.notes + waste_note(formulation, solution))
