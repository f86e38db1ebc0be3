"""A plan, described for a reader."""

from calm.formulation.model import Formulation
from calm.planning.ledger import Ledger
from calm.program.solution import Solution
from calm.report.document import Report


def plan_report(formulation: Formulation, solution: Solution, ledger: Ledger) -> Report:
    mandate = formulation.mandate
    values = {
        "status": solution.status,
        "solver": solution.solver,
        "objective": solution.objective,
        "scenarios": mandate.tree.scenarios,
        "weights": dict(zip(mandate.assets, ledger.weights(slice(1))[0].tolist(), strict=True)),
    }
    return Report("solve", "The plan", (), values, warnings=solution.notes, assets=mandate.assets)
