"""`calm solve`: the best plan for a study's fund, on its tree."""

from calm.planning.plan import Plan
from calm.planning.room import require_room
from calm.planning.solve import solve
from calm.report.result import record_origin
from calm.solvers.dispatch import SolverName
from calm.study.job import job
from calm.study.study import Study
from scenario_trees.arbitrage import root_warning
from scenario_trees.branching import nodes_by_date


@job
def run(study: Study, *, solver: SolverName = "auto", warm_start: Plan | None = None) -> Plan:
    if solver != "benders" and study.tree_settings.branching:  # before minutes go on growing it
        require_room(nodes_by_date(study.tree_settings.children), len(study.market.assets))
    plan = solve(study.fund, study.tree, solver, warm_start=warm_start)
    warning = root_warning(study.tree)
    record_origin(plan, warnings=[warning] if warning else [])
    return plan
