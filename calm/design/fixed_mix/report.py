"""A fixed mix, described for a reader."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calm.design.describing import PROBABILITY, SHARE, histograms, mix_in_words
from calm.design.fixed_mix.outcome import MixOutcome
from calm.design.fixed_mix.result import FixedMix
from calm.design.measures import DOMINANCE_NOTE, dominance
from calm.evaluation.trading import drift
from calm.fund.mandate import Mandate
from calm.fund.sure_return import sure_return
from calm.planning import plan_charts, plan_tables
from calm.planning.cautions import cautions
from calm.planning.ledger import Ledger
from calm.planning.plan_assumptions import assumptions
from calm.planning.plan_outlook import Outlook
from calm.program.solution import Solution
from calm.report.document import Axis, Chart, Report, Table, Unit
from calm.report.text import as_text, show

_FIXED, _DYNAMIC = "Fixed mix", "Dynamic plan"
_BREACH = 1e-6  # of the fund, for a user's own mix, whose weights are rounded
_METHODS = {
    "search": "DIRECT over all the allowed mixes, then a local polish.",
    "ipopt": "Ipopt on the bilinear model, which finds a local optimum.",
}


class _Strategy(NamedTuple):
    objective: float
    sure_return: float | None
    outlook: Outlook


def fixed_mix_report(found: FixedMix) -> Report:
    strategies = _strategies(found)
    outlook = strategies[_FIXED].outlook
    stated = assumptions(outlook, Solution("optimal", found.settings.method, found.objective))
    return Report(
        job="fixed-mix",
        title="The best fixed mix",
        answer=tuple(_answer(found, strategies)),
        values=_values(found, strategies),
        evidence=tuple(_evidence(strategies)),
        warnings=(*found._notes, *_breaches(found), *cautions(found._mandate)),
        assets=found._mandate.assets,
        assumptions=stated | {"Solver": _METHODS[found.settings.method]},
    )


def _band_name(outcome: MixOutcome) -> str:
    return f"Band of {100 * outcome.band:.10g} points"


def _own_name(name: str) -> str:
    return f"Your mix {name}"


def _strategies(found: FixedMix) -> dict[str, _Strategy]:
    mandate = found._mandate
    mixes = {_FIXED: found._best} | {_band_name(each): each for each in found._relaxed}
    mixes |= {_own_name(name): each for name, each in found._own.items()}
    books = {name: (each.objective, _ledger(mandate, each)) for name, each in mixes.items()}
    if found.plan:
        books[_DYNAMIC] = found.plan.objective, found.plan._ledger
    return {
        name: _Strategy(objective, sure_return(mandate, objective), Outlook(mandate, ledger))
        for name, (objective, ledger) in books.items()
    }


def _ledger(mandate: Mandate, outcome: MixOutcome) -> Ledger:
    tree, arrived = mandate.tree, [mandate.start.holdings]
    for date in range(1, tree.stages):
        nodes = tree.nodes_at(date)
        held = outcome.holdings[tree.parent[nodes]]
        arrived.append(drift(held, tree.returns[nodes], mandate.borrowing_charge(date)))
    trades = outcome.holdings - np.concatenate(arrived)
    return Ledger(outcome.holdings, trades, outcome.costs, outcome.wealth)


def _answer(found: FixedMix, strategies: dict[str, _Strategy]) -> Iterator[str]:
    yield f"The best constant mix holds {mix_in_words(found.weights)}, restored at every date."
    sure = found.sure_return
    if sure is not None:
        gain = ""
        if found.gain is not None:
            gain = f" The dynamic plan gains {_points(max(found.gain, 0))} a year over it."
        yield f"Allowing for risk, it is worth a sure {show(sure, 'percent', 2)} a year.{gain}"
    rivals = {_own_name(name): f"Your mix “{as_text(name)}”" for name in found._own}
    if found._relaxed:
        best = max(found._relaxed, key=lambda each: each.objective)
        rivals = {_band_name(best): f"A no-trade band of {100 * best.band:g} points"} | rivals
    for name, words in rivals.items():
        if sure is not None and (rival := strategies[name].sure_return) is not None:
            verb = "gains" if rival >= sure else "loses"
            yield f"{words} {verb} {_points(abs(rival - sure))} a year against it."
    yield (
        f"These figures come from the {found._mandate.tree.scenarios:,} scenarios of the tree. The "
        "dynamic plan has far more freedom to fit them, so they overstate its gain. A backtest "
        "compares the two on other paths."
    )


def _points(rate: float) -> str:
    return f"{100 * rate:.{3 if 5e-6 <= rate < 1e-4 else 2}f} points"


def _breaches(found: FixedMix) -> Iterator[str]:
    for name, outcome in found._own.items():
        if outcome.breach > _BREACH:
            yield (
                f"Your mix “{as_text(name)}” breaks {outcome.tightest.key}, by up to "
                f"{show(outcome.breach, 'percent')} of the fund. The others had to meet it."
            )


def _values(found: FixedMix, strategies: dict[str, _Strategy]) -> dict[str, Any]:
    def described(name: str, weights: Any) -> dict[str, Any]:
        objective, sure, outlook = strategies[name]
        return {
            "objective": objective if np.isfinite(objective) else None,
            "weights": dict(zip(found._mandate.assets, weights.tolist(), strict=True)),
            "sure_return": sure,
            "expected_wealth": outlook.wealth[-1].mean,
        }

    return described(_FIXED, found.weights) | {
        "method": found.settings.method,
        "scenarios": found._mandate.tree.scenarios,
        "gain": found.gain,
        "dynamic": described(_DYNAMIC, found.plan.weights) if found.plan else None,
        "relaxed": [
            {"band": each.band} | described(_band_name(each), each.weights)
            for each in found._relaxed
        ],
        "mixes": {
            name: described(_own_name(name), each.weights) | {"feasible": each.breach <= _BREACH}
            for name, each in found._own.items()
        },
    }


def _evidence(strategies: dict[str, _Strategy]) -> Iterator[Table | Chart]:
    fixed = strategies[_FIXED].outlook
    weights = pd.DataFrame(
        {name: each.outlook.weights[0] for name, each in strategies.items()},
        index=pd.Index(fixed.mandate.assets, name="asset"),
    )
    note = "The dynamic plan's weights are today's. It changes them later."
    yield Table("weights", "Weights", weights, "percent", note * (_DYNAMIC in strategies))
    yield Chart("weights", "Weights", "stack", weights.T, Axis("Strategy", "text"), SHARE)
    yield _comparison(strategies)
    rivals = {name: strategies[name].outlook for name in (_FIXED, _DYNAMIC) if name in strategies}
    yield Chart(
        "final_wealth",
        f"{fixed.measure.title} at the horizon",
        "histogram",
        histograms({name: each.outcome for name, each in rivals.items()}, fixed.target or 0.0),
        fixed.measure,
        PROBABILITY,
        marks={} if fixed.target is None else {"target": fixed.target},
        note="The most extreme outcomes, about 1%, lie off the chart.",
    )
    yield replace(plan_charts.fan(fixed), title="How wealth may grow under the fixed mix")
    yield replace(plan_tables.portfolio(fixed), name="trades", shown="page")
    yield plan_tables.risk(fixed)
    if len(strategies) > 1:
        yield _dominance(strategies)


def _dominance(strategies: dict[str, _Strategy]) -> Table:
    outcomes = {name: each.outlook.outcome for name, each in strategies.items()}
    fixed = outcomes.pop(_FIXED)
    verdicts = pd.Series({name: dominance(each, fixed) for name, each in outcomes.items()})
    frame = verdicts.rename_axis("strategy").to_frame("against the fixed mix")
    title = "Stochastic dominance at the horizon"
    return Table("dominance", title, frame, "text", DOMINANCE_NOTE, "page")


def _comparison(strategies: dict[str, _Strategy]) -> Table:
    rows = {}
    for name, (objective, sure, outlook) in strategies.items():
        ledger, final = outlook.ledger, outlook.wealth[-1]
        chance = outlook.mandate.tree.path_probability[: len(ledger.costs)]
        rows[name] = {
            "sure_return": np.nan if sure is None else sure,
            "objective": objective,
            "mean_wealth": final.mean,
            "worst 5%": final.tail_mean(0.95),
            "traded_later": chance[1:] @ np.abs(ledger.trades[1:]).sum(axis=1),
            "costs": chance @ ledger.costs,
        }
    frame = pd.DataFrame(rows).T.rename_axis("strategy")
    units: dict[str, Unit] = dict.fromkeys(frame.columns, "money")
    units |= {"sure_return": "percent", "objective": "number"}
    note = (
        "The sure return is the riskless return a year that the fund would like just as well. "
        "Wealth is at the horizon, and worst 5% is the mean of that share of outcomes. Trades "
        "after today, and all costs, are expected totals."
    )
    return Table("comparison", "The strategies compared", frame, units, note)
