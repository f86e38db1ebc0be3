"""`calm solve`: the best plan for a study's fund, on its tree."""

from typing import TYPE_CHECKING

from calm.errors import InputError
from calm.execution.executor import Executor
from calm.planning.plan import Plan
from calm.planning.room import require_room
from calm.planning.solve import solve
from calm.solvers.dispatch import SolverName
from calm.study.job import job
from calm.study.study import Study
from scenario_trees.branching import nodes_by_date

if TYPE_CHECKING:
    from calm.planning.decomposed_plan import DecomposedPlan


@job
def run(
    study: Study,
    *,
    solver: SolverName = "auto",
    warm_start: Plan | None = None,
    depth: int | None = None,
    executor: Executor | None = None,
) -> "Plan | DecomposedPlan":
    """`depth` and `executor` are for "benders", which never holds a generated tree whole."""
    settings = study.tree_settings
    if solver == "benders":
        from calm.planning.decomposed import solve_decomposed, solve_held

        depth = 1 if depth is None else depth
        if settings.branching:
            return solve_decomposed(
                study.fund, study.market, settings, depth=depth, executor=executor
            )
        return solve_held(study.fund, study.tree, depth=depth)
    if depth is not None:
        raise InputError("is for the solver 'benders'. Choose that, or leave it out.", key="depth")
    if settings.branching:  # before minutes go on growing it
        require_room(nodes_by_date(settings.children), len(study.market.assets))
    return solve(study.fund, study.tree, solver, warm_start=warm_start)
