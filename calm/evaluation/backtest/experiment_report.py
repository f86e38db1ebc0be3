"""A backtest on simulated histories, described for a reader."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from calm.evaluation.backtest import wording
from calm.evaluation.backtest.experiment import Experiment
from calm.evaluation.backtest.performance import MEASURES, MEASURES_NOTE
from calm.evaluation.backtest.simulation import TRUE_PLAN
from calm.evaluation.backtest.strategies import PLAN
from calm.fund.risk import Distribution
from calm.planning.slips import likely_slips
from calm.report.document import Axis, Chart, Report, Table, Unit
from calm.report.text import as_text, listed, show

_SURE = "A sure return is the riskless rate that the fund would like as well. "


def experiment_report(run: Experiment) -> Report:
    is_smith = run._fitter.settings.kind == "smith"
    return Report(
        job="backtest",
        title="Smith's test for illusory gains" if is_smith else "Backtest on simulated histories",
        answer=tuple(_smith_answer(run) if is_smith else _answer(run)),
        values=_values(run),
        evidence=tuple(_evidence(run)),
        warnings=tuple(_warnings(run)),
        assets=tuple(run.weights.columns),
        assumptions=_assumptions(run),
    )


def _percent(rate: float) -> str:
    return show(rate, "percent", 2)


def _answer(run: Experiment) -> Iterator[str]:
    promise, leads = run.promise, run.differences
    yield (
        f"On {len(run.wealth):,} simulated histories of {run.wealth.columns[-1]} months, the plan "
        f"returned {_percent(run.annual_return)} a year on average, after costs."
    )
    if np.isfinite(promise["delivered"]):
        told = f" Its tree promised {_percent(promise['promised'])}."
        yield (
            f"Allowing for risk, that is worth a sure {_percent(promise['delivered'])} a year "
            f"({_percent(promise['low'])} to {_percent(promise['high'])})."
            f"{told if np.isfinite(promise['promised']) else ''}"
        )
    ahead, behind = leads["sure_low"] > 0, leads["sure_high"] < 0
    level = leads["sure_lead"].notna() & ~ahead & ~behind
    verdicts = {"trails": behind, "cannot be told from": level, "beats": ahead}
    if found := [
        f"{verb} {listed(map(as_text, leads.index[chosen]))}"
        for verb, chosen in verdicts.items()
        if chosen.any()
    ]:
        yield f"By the fund's own utility it {'; it '.join(found)}."
    yield "The paths come from the plan's own kind of market, so this does not test that model."


def _smith_answer(run: Experiment) -> Iterator[str]:
    names = ("the mix that suits the true market", *map(as_text, run.illusion.index[1:2]))
    for name, (_, gain) in zip(names, run.illusion.iterrows(), strict=False):
        share = "all" if gain["illusion"] >= 1 else show(gain["illusion"], "percent", 0)
        verdict = f", so {share} of that promise was illusion" if gain["illusion"] > 0 else ""
        if verdict and gain["promised"] <= gain["high"]:
            verdict = ", a shortfall that may be luck on so few paths"
        yield (
            f"Over {name}, the plans promised a sure gain of {_percent(gain['promised'])} a year "
            f"and delivered {_percent(gain['delivered'])} ({_percent(gain['low'])} to "
            f"{_percent(gain['high'])}){verdict}."
        )
    yield (
        f"The plans come from fits to {len(run.wealth):,} made-up histories of "
        f"{run._world.made_up_months} months, in which no month's changes can be predicted."
    )
    causes = run.illusion.iloc[0]
    yield (
        f"The first gap splits into {_percent(causes['from_fit'])} a year from errors in the fits "
        f"and {_percent(causes['from_tree'])} from planning on small trees, "
        f"{run._world.horizon.tree.branching}. A wider backtest.replanning reduces the second."
    )


def _values(run: Experiment) -> dict[str, Any]:
    measures, world = run.performance.to_dict("index"), run._world
    values = {
        "status": "complete",
        "paths": len(run.wealth),
        **{str(name): value for name, value in measures.pop(PLAN).items()},
        "promise": run.promise.to_dict(),
        "decisions": [
            {"date": str(world.today + month), "weights": run.weights.iloc[at].to_dict()}
            for at, month in enumerate(run.weights.index.tolist())
        ],
        "rivals": {
            name: row | run.differences.iloc[at].to_dict()
            for at, (name, row) in enumerate(measures.items())
        },
        "paths_without_a_plan": int(run._outcomes[PLAN].track.fallback.any(axis=1).sum()),
    }
    return values | ({} if run.illusion.empty else {"illusion": run.illusion.to_dict("index")})


def _evidence(run: Experiment) -> Iterator[Table | Chart]:
    confidence = show(run._fitter.settings.confidence, "percent", 0)
    interval = f"Low and high bound a {confidence} bootstrap interval over the paths."
    if not run.illusion.empty:
        title = "The plan's gain in sure return over each mix, a year"
        note = (
            f"{_SURE}{interval} Illusion is the share of the promise that did not come. "
            f"Attainable is the gain of the {TRUE_PLAN}. The gain that did not come is split "
            "between errors in the fit and the flattery of a small tree."
        )
        yield Table("illusion", title, run.illusion, "percent", note)
        gains = run.illusion[["promised", "delivered", "attainable"]]
        yield Chart(
            "gains", "Promised and delivered gains", "bars", gains, y=Axis("Gain a year", "percent")
        )
    units: dict[str, Unit] = {"sure_return": "percent", **MEASURES}
    title, note = "The plan and its rivals, on average", _SURE + MEASURES_NOTE
    yield Table("performance", title, run.performance, units, note)
    if not run.differences.empty:
        title = "The plan less each rival, a year"
        shown: Any = "everywhere" if run.illusion.empty else "page"
        yield Table("differences", title, run.differences, "percent", interval, shown)
    money, months = Axis("Wealth", "money"), Axis("Month", "count")
    fan = pd.DataFrame(
        [Distribution(each).quantiles() for _, each in run.wealth.items()], run.wealth.columns
    )
    yield Chart("wealth_fan", "The plan's wealth", "fan", fan, months, money)
    growth = {name: each.track.wealth.mean(axis=0) for name, each in run._outcomes.items()}
    means = pd.DataFrame(growth, run.wealth.columns)[[*run.differences.index, PLAN]]
    yield Chart("growth", "Mean wealth against the rivals", "lines", means, months, money)
    final = {name: Distribution(each).quantiles() for name, each in run.final_wealth.items()}
    yield Table(
        "final_wealth",
        "Final wealth",
        pd.DataFrame(final).T.rename_axis("strategy"),
        "money",
        shown="page",
    )
    share = Axis("Mean share of wealth", "percent")
    yield Chart("allocation", "The plan's mean weights", "stack", run.weights, months, share)
    yield Table("weights", "The plan's mean weights by month", run.weights, "percent", shown="page")


def _warnings(run: Experiment) -> Iterator[str]:
    world, settings = run._world, run._fitter.settings
    yield from likely_slips(run._yardstick)
    for name, outcome in run._outcomes.items():
        yield from (f"{name}: {note}" for note in outcome.track.notes)
        if ruined := int(np.isneginf(outcome.track.utility).sum()):
            yield (
                f"{name}: On {ruined:,} paths wealth fell to the utility's floor, so its expected "
                "utility is minus infinity."
            )
    if settings.end:
        yield "A simulated run lasts as long as the tree, so backtest.end was not used."
    yield from world.truth.warnings(sum(world.horizon.months))


def _assumptions(run: Experiment) -> dict[str, str]:
    world = run._world
    window = f", fitted to {' to '.join(world.truth.window)}" if world.truth.window else ""
    small = str(world.horizon.tree.branching)
    stated = {
        "Paths": f"From the {world.truth.model} model{window}.",
        "Market": "Known to every strategy.",
        "Trees": small
        if world.made_up_months
        else f"{run._tree.branching} today, and then {small}.",
    }
    if world.fitter:
        stated["Market"] = wording.fitting(world.fitter, getattr(world.fitter.market, "model", ""))
    return stated | wording.assumptions(world.horizon, run._fitter)
