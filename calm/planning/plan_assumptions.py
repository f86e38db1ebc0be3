"""What a plan rests on, in words."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from calm.fund.limits import Limits
from calm.fund.mandate import Mandate
from calm.planning.plan_outlook import Outlook
from calm.program.solution import Solution
from calm.report.text import as_text, decimals_for, listed, show, stated_percent


def assumptions(outlook: Outlook, solution: Solution) -> dict[str, str]:
    fund, tree = outlook.mandate.fund, outlook.mandate.tree
    stated = fund.objective.model_dump(exclude_defaults=True, exclude={"utility", "when"})
    settings = "; ".join(f"{key.replace('_', ' ')} {as_text(each)}" for key, each in stated.items())
    when = "at the horizon" if fund.objective.when == "horizon" else "summed over every date"
    later = [str(month) for month in tree.elapsed_months[1:-1]]
    dates = f"and at month{'s' * (len(later) > 1)} {listed(later)}" if later else "only"
    return {
        "Scenarios": f"{tree.scenarios:,}, on a tree of {tree.node_count:,} nodes. The fund trades "
        f"today {dates}.",
        "Objective": f"Expected {fund.objective.utility} utility {when}"
        f"{f' ({settings})' if settings else ''}. Its value is {solution.objective:.6g}.",
        "Trading costs": f"Buying costs {_each(fund.buy_cost, stated_percent)}, and selling "
        f"{_each(fund.sell_cost, stated_percent)}. Today's trades cost "
        f"{show(max(float(outlook.ledger.costs[0]), 0), 'money')}.",
        **dict(_cash_flows(outlook.mandate)),
        **dict(_limits(fund.limits)),
        "Solver": _solver(solution),
    }


def _cash_flows(mandate: Mandate) -> Iterator[tuple[str, str]]:
    tree = mandate.tree
    later = slice(int(tree.stage_starts[1]), None)
    if (flows := mandate.cash_flow[later]).any():
        chances = tree.path_probability[later]
        totals = {"in": chances @ np.maximum(flows, 0), "out": chances @ np.maximum(-flows, 0)}
        decimals = decimals_for([mandate.start.unit], "money")
        sides = listed(f"{show(x, 'money', decimals)} {side}" for side, x in totals.items() if x)
        yield "Cash flows", f"After today, {sides}: the expected total of each date's net flow."


def _limits(limits: Limits) -> Iterator[tuple[str, str]]:
    if limits.position is not None:
        yield "Position limits", f"At most {_each(limits.position, stated_percent)}."
    if limits.groups:
        groups = (
            f"{group.name or ' + '.join(group.assets)}: "
            + listed(
                f"at {side} {stated_percent(share)}"
                for side, share in (("least", group.min), ("most", group.max))
                if share is not None
            )
            for group in limits.groups
        )
        yield "Group limits", f"{'; '.join(groups)}."
    if limits.turnover is not None:
        share = _each(limits.turnover, stated_percent)
        yield "Turnover limits", f"At most {share} at one date, measured on {limits.turnover_on}."
    for title, amounts in (("Short sales", limits.short), ("Borrowing", limits.borrowing)):
        yield title, f"Up to {_each(amounts, _money)}." if amounts else "None."
    if limits.solvency:
        yield "Solvency", f"Wealth stays at or above {as_text(limits.solvency)}."
    for number, limit in enumerate(limits.cvar, 1):
        floor = f"{limit.min:g} times the unit" if limit.min is not None else ""
        yield (
            f"CVaR limit {number}",
            f"The worst {stated_percent(1 - limit.confidence)} of outcomes at "
            f"{f'month {limit.month}' if limit.month else 'the horizon'} average at least "
            f"{floor or f'{stated_percent(limit.min_return or 0)} a year'}.",
        )


def _solver(solution: Solution) -> str:
    text = f"{solution.solver}: {solution.status} after {solution.iterations:,} iterations."
    if accuracy := solution.accuracy:
        text += (
            f" Measured outside the solver, the primal residual is {accuracy.primal_residual:.0e}, "
            f"the dual residual {accuracy.dual_residual:.0e} and the gap {accuracy.gap:.0e}."
        )
    return text


def _each(value: float | Mapping[str, float], worded: Callable[[float], str]) -> str:
    """One number for all assets, or assets gathered by their number."""
    if not isinstance(value, Mapping):
        return worded(value)
    return "; ".join(
        f"{worded(number)} for {listed(name for name in value if value[name] == number)}"
        for number in dict.fromkeys(value.values())
    ) or worded(0)


def _money(amount: float) -> str:
    return "any amount" if amount == float("inf") else show(amount, "money")
