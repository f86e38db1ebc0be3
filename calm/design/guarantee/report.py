"""A guarantee, described for a reader."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calm.design.describing import MONTHS, PROBABILITY, SHARE, histograms, mix_in_words
from calm.design.guarantee.result import Guarantee
from calm.design.guarantee.sample import ROUNDING, Sample, accumulated
from calm.fund.risk import Distribution
from calm.planning import plan_charts, plan_tables
from calm.planning.cautions import cautions
from calm.planning.plan_assumptions import assumptions
from calm.planning.plan_outlook import Outlook
from calm.planning.slips import tail_for_confidence
from calm.report.document import Axis, Chart, Report, Table, Unit
from calm.report.text import decimals_for, listed, show

_IN_TREE, _FRESH, _FREE = "In the tree", "Out of sample", "With no guarantee"
_METHODS = {
    "target": "A quadratic penalty on wealth below the aim",
    "penalty": "A linear penalty on wealth below the aim",
    "cvar": "A CVaR limit that holds the mean of the worst outcomes at the aim",
    "exact": "A 0-1 model that counts the scenarios which miss the aim",
}


def guarantee_report(found: Guarantee) -> Report:
    outlook = Outlook(found._plan.formulation.mandate, found._plan.ledger)
    solution = replace(found._plan.solution, objective=found.objective)
    return Report(
        job="guarantee",
        title="The guarantee",
        answer=tuple(_answer(found)),
        values=_values(found),
        evidence=tuple(_evidence(found, outlook)),
        warnings=tuple(_warnings(found)),
        assets=outlook.mandate.assets,
        assumptions=dict(_method(found)) | assumptions(outlook, solution),
    )


def _percent(share: float, decimals: int = 1) -> str:
    return show(share, "percent", decimals)


def _answer(found: Guarantee) -> Iterator[str]:
    settings, (sample, free) = found.settings, found._samples
    months = [str(sample.months[date]) for date in sample.dates]
    yield (
        f"To guarantee {100 * settings.rate:g}% a year at month{'s' * (len(months) > 1)} "
        f"{listed(months)} with {100 * settings.confidence:g}% confidence, hold "
        f"{mix_in_words(found.weights)} today."
    )
    if found.interval:
        yield (
            f"On {settings.paths:,} fresh paths the guarantee is met "
            f"{_percent(sample.chance(settings.rate))} of the time (95% interval "
            f"{' to '.join(map(_percent, found.interval))}), against {_percent(found.in_tree)} in "
            "the tree."
        ) + (
            " The strategy is tuned on paths, and not to meet the confidence in the tree."
            * (found.in_tree < settings.confidence - ROUNDING)
        )
    else:
        yield (
            f"The guarantee is met with probability {_percent(found.in_tree)} in the tree. There "
            "is no market to simulate, so this was not tested out of sample, where it may be lower."
        )
    if (missed := 1 - sample.chance(settings.rate)) > 0:
        decimals = decimals_for([sample.unit], "money")
        mean, typical = (show(found.expected_shortfall / p, "money", decimals) for p in (1, missed))
        yield f"The expected shortfall is {mean}, or {typical} when there is one."
    if found.aim is None:
        yield "The fund's own best plan already meets the guarantee, so it costs nothing."
    else:
        yield (
            f"The expected return is {_percent(sample.mean_return, 2)} a year, against "
            f"{_percent(free.mean_return, 2)} with no guarantee: "
            f"{100 * found.return_given_up:z.2f} points are given up."
        )


def _warnings(found: Guarantee) -> Iterator[str]:
    yield from cautions(found._plan.formulation.mandate)
    yield from found._plan.solution.notes
    yield from tail_for_confidence("guarantee.confidence", found.settings.confidence)
    if found._plan.solution.status == "feasible" and found.gap is not None:
        yield f"The 0-1 model ran out of time, with a gap of {_percent(found.gap, 3)}."
    if found._tested and found.interval:
        yield from found._tested.track.notes
        if found.interval[1] < found.settings.confidence:
            yield (
                "The fresh paths fall short of the confidence that the tuning paths showed. Raise "
                "guarantee.tuning_paths."
            )


def _method(found: Guarantee) -> Iterator[tuple[str, str]]:
    settings, tested = found.settings, found._tested
    if found.aim is not None:
        text = f"{_METHODS[settings.method]}, which is {_percent(found.aim, 3)} a year."
        if found.gap is not None:
            text += f" Its gap is {_percent(found.gap, 3)}."
            text += " Later dates replan with the linear penalty." * bool(tested)
        if tested or found.gap is None:
            text += f" The severity is {settings.severity:g}."
        yield "Method", text
    if tested:
        yield (
            "Paths",
            f"{settings.tuning_paths:,} for tuning and {settings.paths:,} others for the report, "
            f"from seed {tested.seed}. At each later date each path plans again from its own "
            f"state, on a new tree of {tested.replanning.scenarios:,} scenarios. The market model "
            "is taken to be true.",
        )


def _values(found: Guarantee) -> dict[str, Any]:
    settings, (sample, _) = found.settings, found._samples
    return {
        "weights": found.weights.to_dict(),
        "probability": {
            "in_tree": found.in_tree,
            "out_of_sample": found.out_of_sample,
            "interval": list(found.interval) if found.interval else None,
        },
        "rate": settings.rate,
        "confidence": settings.confidence,
        "months": [int(sample.months[date]) for date in sample.dates],
        "method": settings.method,
        "aim": found.aim,
        "objective": found.objective,
        "gap": found.gap,
        "paths": settings.paths if found._tested else None,
        "expected_shortfall": found.expected_shortfall,
        "expected_return": sample.mean_return,
        "return_given_up": found.return_given_up,
    }


def _evidence(found: Guarantee, outlook: Outlook) -> Iterator[Table | Chart]:
    rate, (judged, free) = found.settings.rate, found._samples
    samples = {_IN_TREE: found._plan.sample} | ({_FRESH: judged} if found._tested else {})
    yield _comparison(found, samples | {_FREE: free})
    yield plan_tables.portfolio(outlook)
    yield _surplus(samples, rate)
    yield _fan(judged, rate, "on fresh paths" if found._tested else "in the tree")
    if len(judged.dates) > 1:
        yield _by_date(samples, rate)
    if found._tested and outlook.mandate.tree.stages > 1:
        weights = found._tested.track.weights.mean(axis=0)
        months = pd.Index(judged.months[:-1], name="month")
        frame = pd.DataFrame(weights, index=months, columns=[*outlook.mandate.assets])
        yield Chart("allocation", "Mean allocation on fresh paths", "stack", frame, MONTHS, SHARE)
    if outlook.mandate.tree.stages > 1:
        by_wealth = plan_charts.allocation_against_wealth(outlook)
        yield replace(by_wealth, title=f"{by_wealth.title} in the tree")
    if found._trials:
        yield _tuning(found)


def _comparison(found: Guarantee, samples: dict[str, Sample]) -> Table:
    rate, confidence = found.settings.rate, found.settings.confidence
    measures: dict[str, tuple[Unit, list[Any]]] = {
        "Chance of meeting the guarantee": ("percent", [s.chance(rate) for s in samples.values()]),
        f"Rate met with {100 * confidence:g}% confidence": (
            "percent",
            [each.assured_rate(confidence) for each in samples.values()],
        ),
        "Expected return a year": ("percent", [each.mean_return for each in samples.values()]),
        "Expected shortfall": ("money", [s.expected_shortfall(rate) for s in samples.values()]),
        "Mean final wealth": ("money", [s.probability @ s.wealth[:, -1] for s in samples.values()]),
    }
    frame = pd.DataFrame(
        [values for _, values in measures.values()],
        index=pd.Index([*measures], name="measure"),
        columns=[*samples],
    )
    where = "on the same fresh paths" if found._tested else "in the same tree"
    title = "In the tree against out of sample" if found._tested else "In the tree"
    units = {name: unit for name, (unit, _) in measures.items()}
    return Table("comparison", title, frame, units, f"The fund with no guarantee is {where}.")


def _surplus(samples: dict[str, Sample], rate: float) -> Chart:
    surpluses = {
        name: Distribution(each.surplus(rate)[:, each.dates[-1]], each.probability)
        for name, each in samples.items()
    }
    sample = samples[_IN_TREE]
    return Chart(
        "surplus",
        f"Wealth above the guarantee, at month {sample.months[sample.dates[-1]]}",
        "histogram",
        histograms(surpluses).rename_axis("surplus"),
        Axis("Wealth less the guaranteed level, in home currency", "money"),
        PROBABILITY,
        marks={"guarantee": 0.0},
        note="The most extreme outcomes, about 1%, lie off the chart.",
    )


def _fan(sample: Sample, rate: float, where: str) -> Chart:
    rows = [Distribution(wealth, sample.probability).quantiles() for wealth in sample.wealth.T]
    frame = pd.DataFrame(rows, index=pd.Index(sample.months, name="month"))
    frame["guaranteed level"] = sample.probability @ accumulated(
        sample.paid_in, sample.months, rate
    )
    varies = bool(np.ptp(sample.paid_in, axis=0).any())
    note = "The level follows each path's own cash flows. Its mean is shown." * varies
    wealth = Axis("Wealth, in home currency", "money")
    return Chart("fan", f"How wealth grows {where}", "fan", frame, MONTHS, wealth, note=note)


def _by_date(samples: dict[str, Sample], rate: float) -> Table:
    sample = samples[_IN_TREE]
    chances = {name: s.probability @ (s.shortfall(rate) == 0) for name, s in samples.items()}
    frame = pd.DataFrame(chances, index=pd.Index(sample.months[[*sample.dates]], name="month"))
    return Table("by_date", "The chance of meeting the guarantee at each date", frame, "percent")


def _tuning(found: Guarantee) -> Table:
    rows = [(aim, trial.chance, trial.assured) for aim, trial in sorted(found._trials.items())]
    frame = pd.DataFrame(rows, columns=["aim", "chance", "assured_rate"])
    where = "on all the tuning paths" if found._tested else "in the tree"
    note = (
        "Plans steer wealth towards what the aim would earn. Chance is that of meeting the "
        "guarantee, and the assured rate is the highest that is met with the confidence"
        f"{', plus a margin for sampling error' * bool(found._tested)}."
    )
    return Table("tuning", f"The aims tried {where}", frame, "percent", note, "page")
