"""Why a fund has no feasible plan: the first date that fails, and the limits that conflict."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from calm.errors import InfeasibleError
from calm.formulation.limits import LIMIT_FAMILIES
from calm.formulation.model import Formulation, formulate
from calm.fund.mandate import Mandate
from calm.program.relaxations import elastic
from calm.program.staged import Name, Row, Stage, StagedProgram
from calm.program.terms import Power
from calm.solvers.certificates import is_infeasible
from calm.solvers.dispatch import solve_program
from scenario_trees.errors import first_few

_KEYS = {family: each.key for family, each in LIMIT_FAMILIES.items()} | {
    "cvar_limit": "limits.cvar",
    "floor": "objective.floor",
}
_MOST_NAMED = 6


def explain_infeasible(formulation: Formulation) -> InfeasibleError:
    mandate, program = formulation.mandate, formulation.program
    keys = set(_KEYS.values())
    date = next((d for d in range(mandate.tree.stages + 1) if _fails(program, d, keys)), None)
    if date is None:
        return InfeasibleError("no plan meets all the constraints. Ease one of them.")
    # Each limit that can go, leaving the fund infeasible, is not part of the conflict.
    keys &= {_KEYS.get(name.family) for name in _row_names(_restricted(program, date, keys))}
    for key in sorted(keys, key=lambda key: (key == "limits.solvency", key)):
        if _fails(program, date, keys - {key}):
            keys.remove(key)
    causes, node = _conflict(_restricted(program, date, keys), date)
    node += mandate.tree.nodes_at(date).start
    remedies = (
        [f"ease {'one of those limits' if len(causes) > 1 else 'that limit'}"] if causes else []
    )
    if outflow := _outflow_to_blame(mandate, date, keys, node):
        causes.append(outflow)
        remedies.append("reduce the outflow or start with more money")
    elif date == 0 and "limits.turnover" in keys:
        causes.append("the starting holdings")
    month = int(mandate.tree.elapsed_months[date])
    when = "today" if month == 0 else f"at month {month}"
    where = (
        f" (as at node {mandate.tree.label(node)})" if date and "limits.cvar" not in keys else ""
    )
    if not causes:
        return InfeasibleError(f"no plan meets the constraints {when}{where}. Ease one of them.")
    return InfeasibleError(
        f"the fund is infeasible {when}{where}: no plan can meet {' together with '.join(causes)}. "
        f"To mend it, {', or '.join(remedies)}."
    )


def check_position_limits(mandate: Mandate) -> None:
    """The commonest conflict needs no solver."""
    room = float(mandate.position.sum())
    if room > 1 - 1e-9 or mandate.initial_wealth.max() <= 0:
        return
    raise InfeasibleError(
        f"allows {room * 100:.6g}% in all ({len(mandate.assets)} assets), so the fund cannot be "
        "fully invested today. Raise a limit or add an asset.",
        key="limits.position",
    )


def certain_ruin(mandate: Mandate) -> InfeasibleError | None:
    """A node where every asset is lost leaves any plan a utility of minus infinity."""
    tree = mandate.tree
    ruined = tree.returns.max(axis=1) <= -1
    for date in range(1, tree.stages + 1):
        nodes, utility = tree.nodes_at(date), mandate.utilities.get(date)
        ruined[nodes] = (ruined[nodes] | ruined[tree.parent[nodes]]) & (
            mandate.cash_flow[nodes] <= 0
        )
        if utility is None or not ruined[nodes].any():
            continue
        if utility.name in ("power", "log") and utility.aversion >= 1 and utility.floor >= 0:
            node = tree.label(nodes.start + int(ruined[nodes].argmax()))
            return InfeasibleError(
                f"every plan has nothing left at node {node}, since all assets "
                f"return -100% on the way there, and {utility.name} utility is then minus "
                "infinity. Check those returns, add a safe asset, or choose another utility."
            )
    return None


def _fails(program: StagedProgram, date: int, keys: Collection[str]) -> bool:
    return is_infeasible(_restricted(program, date, keys), solve_program)


def _restricted(program: StagedProgram, date: int, keys: Collection[str]) -> StagedProgram:
    """The program up to a date, with only the limits that `keys` set."""

    def is_kept(name: Name) -> bool:
        return name.family not in _KEYS or _KEYS[name.family] in keys

    stages = [_with_floors_as_rows(stage) for stage in program.stages[: date + 1]]
    return StagedProgram(
        tuple(replace(s, rows=tuple(r for r in s.rows if is_kept(r.name))) for s in stages),
        tuple(r for r in program.expectation_rows if is_kept(r.name) and max(r.entries) <= date),
    )


def _with_floors_as_rows(stage: Stage) -> Stage:
    variables, rows = list(stage.variables), list(stage.rows)
    for term in stage.terms:
        if isinstance(term, Power):
            variables[term.variable] = replace(variables[term.variable], lower=-np.inf)
            rows.append(Row(Name("floor"), {term.variable: 1.0}, {}, lower=term.floor))
    return replace(stage, variables=tuple(variables), rows=tuple(rows), terms=())


def _row_names(program: StagedProgram) -> list[Name]:
    spanning = [row.name for row in program.expectation_rows]
    return [row.name for stage in program.stages for row in stage.rows] + spanning


def _conflict(program: StagedProgram, date: int) -> tuple[list[str], int]:
    """The limits whose prices prove the conflict, and the node at `date` that weighs most in it."""
    proof = solve_program(elastic(program))
    if proof.status != "optimal":
        return sorted({_KEYS[n.family] for n in _row_names(program) if n.family in _KEYS}), 0
    sizes = np.concatenate(
        [np.abs(p).sum(axis=1) for p in (*proof.prices, proof.expectation_prices)]
    )
    members: dict[str, dict[str, None]] = {}
    for name, size in zip(_row_names(program), sizes, strict=True):
        if name.family in _KEYS and size > 1e-5 * sizes.max():
            members.setdefault(_KEYS[name.family], {})[name.member] = None
    causes = [
        f"{key}{_in_brackets([each for each in names if each])}" for key, names in members.items()
    ]
    return causes, int(np.abs(proof.prices[date]).sum(axis=0).argmax())


def _in_brackets(names: list[str]) -> str:
    return f" ({first_few(names, _MOST_NAMED)})" if names else ""


def _outflow_to_blame(mandate: Mandate, date: int, keys: Collection[str], node: int) -> str:
    """The outflows on the way to a node, if the fund would be feasible without any."""
    tree = mandate.tree
    if mandate.cash_flow[: tree.nodes_at(date).stop].min() >= 0:
        return ""
    without = replace(mandate, cash_flow=np.maximum(mandate.cash_flow, 0))
    if _fails(formulate(without).program, date, keys):
        return ""
    outflows: list[str] = []
    for month in tree.elapsed_months[date::-1].tolist():
        if mandate.cash_flow[node] < 0:
            outflows.insert(0, f"{-mandate.cash_flow[node]:,.2f} at month {month}")
        node = int(tree.parent[node])
    return f"the cash flow out of the fund{_in_brackets(outflows)}"
