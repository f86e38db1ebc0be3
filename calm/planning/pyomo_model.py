"""The fund as a Pyomo model that its user can read and edit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from calm.formulation.date import Date
from calm.formulation.model import Formulation, formulate
from calm.fund.fund import Fund
from calm.fund.mandate import settle
from calm.planning.slips import check_arguments
from calm.program.staged import ExpectationRow
from scenario_trees.tree import ScenarioTree

if TYPE_CHECKING:
    from calm.program.pyomo_writer import Written


@dataclass(frozen=True, eq=False)
class Origin:
    """What a model was built from. It rides on the model, so that a clone has its own."""

    formulation: Formulation
    written: "Written"


def to_pyomo(fund: Fund, tree: ScenarioTree) -> Any:
    """A ConcreteModel that maximises `expected_utility`. Solve it with `solve_pyomo`.

    Variables and constraints go by family, as `hold[asset, node]`, `invested[node]`,
    `wealth[node]` and `position_limit[asset, node]`. Amounts are money divided by `money_scale`.
    """
    import pyomo.environ as pyo

    from calm.program.pyomo_writer import write_pyomo

    check_arguments(fund, tree)
    formulation = formulate(settle(fund, tree), [_name_all_wealth])
    model = pyo.ConcreteModel("calm")
    model.money_scale = pyo.Param(initialize=formulation.scale, within=pyo.PositiveReals)
    model.assets = pyo.Set(initialize=list(tree.assets))
    model.dates = pyo.RangeSet(0, tree.stages)
    model.nodes = pyo.RangeSet(0, tree.node_count - 1)
    model.decision_nodes = pyo.RangeSet(0, tree.node_count - tree.scenarios - 1)
    by_date = {date: range(tree.node_count)[tree.nodes_at(date)] for date in model.dates}
    model.nodes_at = pyo.Set(model.dates, initialize=by_date)
    for name, values in (("parent", tree.parent), ("probability", tree.path_probability)):
        by_node = dict(enumerate(values.tolist()))
        model.add_component(name, pyo.Param(model.nodes, initialize=by_node, within=pyo.Reals))
    written = write_pyomo(formulation.program, model)
    model.expected_utility = pyo.Expression(expr=written.objective)
    model.objective = pyo.Objective(expr=model.expected_utility, sense=pyo.maximize)
    model._calm_origin = Origin(formulation, written)
    return model


def _name_all_wealth(dates: Sequence[Date]) -> tuple[ExpectationRow, ...]:
    """A date makes these variables only when asked, and a user's rows may want any of them."""
    for date in dates[:-1]:
        _ = date.invested
    for date in dates[1:]:
        _ = date.wealth
    return ()
