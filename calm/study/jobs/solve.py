"""`calm solve`: the best plan for a study's fund, on its tree."""

from calm.planning.plan import Plan
from calm.planning.solve import solve
from calm.report.result import record_origin
from calm.solvers.dispatch import SolverName
from calm.study.job import job
from calm.study.study import Study
from scenario_trees.arbitrage import root_warning


@job
def run(study: Study, *, solver: SolverName = "auto", warm_start: Plan | None = None) -> Plan:
    plan = solve(study.fund, study.tree, solver, warm_start=warm_start)
    warning = root_warning(study.tree)
    record_origin(plan, warnings=[warning] if warning else [])
    return plan
