"""A historical backtest, described for a reader."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from calm.evaluation.backtest import wording
from calm.evaluation.backtest.performance import MEASURES, MEASURES_NOTE, drawdowns
from calm.evaluation.backtest.result import MONTHS_FOR_INTERVALS, Backtest, block_months
from calm.evaluation.backtest.strategies import PLAN
from calm.report.document import Axis, Chart, Report, Table, Unit
from calm.report.text import as_text, listed, show

_SHORT_RUN = 120  # months
_TRIFLE = 5e-6  # strategies that hold the same differ by this much, through the solver's rounding
_MOST_NOTES = 8
_MOST_ROWS = 12  # in the terminal


def historical_report(run: Backtest) -> Report:
    tree = run._horizon.tree
    return Report(
        job="backtest",
        title="Historical backtest",
        answer=tuple(_answer(run)),
        values=_values(run),
        evidence=tuple(_evidence(run)),
        warnings=tuple(_warnings(run)),
        assets=tuple(run.weights.columns),
        assumptions={
            "Market": wording.fitting(run._fitter, run._model),
            "Trees": f"{tree.branching}, with {tree.scenarios:,} scenarios at each date.",
            **wording.assumptions(run._horizon, run._fitter),
        },
    )


def _answer(run: Backtest) -> Iterator[str]:
    plan, dates, leads = run.performance.iloc[0], run._dates, run.differences
    if run.stopped:
        yield f"The run stopped early, at {dates[-1]}, where no plan could be made."
    yield (
        f"From {dates[0]} to {dates[-1]} the plan returned {show(run.annual_return, 'percent')} a "
        f"year after costs, with volatility of {show(plan['volatility'], 'percent')} and a worst "
        f"fall of {show(plan['max_drawdown'], 'percent')}."
    )
    if leads.empty:
        return

    def named(chosen: "pd.Series[bool]") -> str:
        return listed(as_text(name) for name in leads.index[chosen])

    lead = leads["return_lead"]
    outcomes = {
        "trailed": lead < -_TRIFLE,
        "matched": lead.abs() <= _TRIFLE,
        "beat": lead > _TRIFLE,
    }
    told = [f"{verb} {named(chosen)}" for verb, chosen in outcomes.items() if chosen.any()]
    yield f"In return it {'; it '.join(told)}."
    if leads["return_low"].isna().all():
        return
    confidence = show(run._fitter.settings.confidence, "percent", 0)
    clear = (leads["return_low"] > _TRIFLE) | (leads["return_high"] < -_TRIFLE)
    if not clear.any():
        yield f"Each of these differences may be luck: its {confidence} interval holds zero."
    elif clear.all():
        yield f"No {confidence} interval for these differences holds zero."
    else:
        yield (
            f"The {confidence} interval excludes zero only against {named(clear)}; the other "
            "differences may be luck."
        )
    # A return that only kept pace may have taken far more risk, or far less.
    outcomes = {"below": leads["sharpe_high"] < -_TRIFLE, "above": leads["sharpe_low"] > _TRIFLE}
    told = [f"{side} that of {named(chosen)}" for side, chosen in outcomes.items() if chosen.any()]
    if told:
        yield f"Its Sharpe ratio was {', and '.join(told)}, with intervals that exclude zero."


def _values(run: Backtest) -> dict[str, Any]:
    weights, periods, leads = run.weights, run.periods, run.differences
    measures = run.performance.to_dict("index")
    return {
        "status": "stopped" if run.stopped else "complete",
        "start": str(run._dates[0]),
        "end": str(run._dates[-1]),
        **{str(name): value for name, value in measures.pop(PLAN).items()},
        "decisions": [
            {
                "date": str(month),
                "weights": weights.iloc[at].to_dict(),
                **periods.iloc[at].to_dict(),
            }
            for at, month in enumerate(weights.index)
        ],
        "rivals": {
            name: row | leads.iloc[at].to_dict() for at, (name, row) in enumerate(measures.items())
        },
    }


def _evidence(run: Backtest) -> Iterator[Table | Chart]:
    yield Table("performance", "The plan and its rivals", run.performance, MEASURES, MEASURES_NOTE)
    if not run.differences.empty:
        yield _differences(run)
    earned = run.returns.reindex(run.returns.index.insert(0, run._dates[0]), fill_value=0.0)
    earned = earned[[*run.differences.index, PLAN]]  # the last line is drawn on top
    growth = Axis("Value of 1 invested, after costs")
    yield Chart("growth", "Growth against the rivals", "lines", (1 + earned).cumprod(), y=growth)
    falls = pd.DataFrame(-drawdowns(earned.to_numpy().T).T, earned.index, earned.columns)
    yield Chart("drawdown", "Drawdown", "lines", falls, y=Axis("Fall from the peak", "percent"))
    share = Axis("Share of wealth after trading", "percent")
    yield Chart("allocation", "The plan's weights", "stack", run.weights, y=share)
    shown: Any = "everywhere" if len(run.weights) <= _MOST_ROWS else "page"
    yield Table("weights", "The plan's weights at each date", run.weights, "percent", shown=shown)
    units: dict[str, Unit] = {
        name: "percent" if "return" in name else "money" for name in run.periods.columns
    }
    note = "Both returns run to the next date and are before costs."
    yield Table("periods", "What the plan expected, and what came", run.periods, units, note, shown)
    title = "Each asset's return to the next date"
    yield Table("asset_returns", title, run.asset_returns, "percent", shown="page")
    yield Table("wealth", "Wealth at each date", run.wealth, "money", shown="page")
    yield Table("returns", "Monthly returns", run.returns, "percent", shown="files")
    if rivals := {name: run.weights_of(name) for name in run.differences.index}:
        weights = pd.concat(rivals, names=["rival"]).fillna(0.0)
        yield Table("rival_weights", "The rivals' weights", weights, "percent", shown="files")


def _differences(run: Backtest) -> Table:
    months, frame = len(run.returns), run.differences
    note = (
        f"{show(run._fitter.settings.confidence, 'percent', 0)} intervals, from a stationary "
        f"bootstrap of the {months} paired monthly returns in runs of {block_months(months)} "
        "months on average. They make no allowance for settings that were tried and discarded."
    )
    if months < MONTHS_FOR_INTERVALS:
        note = f"A run of under {MONTHS_FOR_INTERVALS} months is too short for intervals."
    elif months < _SHORT_RUN:
        note += " On so short a run they are too narrow."
    units: dict[str, Unit] = {
        name: "percent" for name in frame.columns if name.startswith("return")
    }
    return Table("differences", "The plan less each rival, a year", frame, units, note)


def _warnings(run: Backtest) -> Iterator[str]:
    if run.stopped:
        yield str(run.stopped)
    yield from wording.hindsight(run._fitter, run._model)
    for name, record in run._records.items():
        yield from (f"{name}: {note}" for note in record.track.notes)
        if (record.track.wealth[0, :-1] <= 0).any():
            yield f"{name}: Months in which the fund had no wealth count as a return of zero."
    if over := [n for n, each in run._records.items() if np.any(each.earned <= -1)]:
        yield f"All wealth was lost by {listed(over)}."
    notes = list(run._notes.items())
    for note, months in notes[:_MOST_NOTES]:
        if len(months) in (0, len(run.weights)):
            yield note
        else:
            more = f" and {len(months) - 1} later dates" if len(months) > 1 else ""
            yield f"At {months[0]}{more}: {note}"
    if len(notes) > _MOST_NOTES:
        yield f"The fits and trees of later dates gave {len(notes) - _MOST_NOTES} more such notes."
