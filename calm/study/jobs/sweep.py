"""`calm sweep`: one job at every point of a grid of the study's keys."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calm.design.sweep.grid import Grid, keys_under
from calm.design.sweep.result import WEIGHT, Layout, Sweep
from calm.design.sweep.settings import SweepSettings
from calm.execution.checkpoints import Checkpoints, fingerprint_of
from calm.execution.executor import Executor
from calm.execution.units import run_units
from calm.fund.risk import efficient
from calm.report.result import record_origin
from calm.report.text import as_text
from calm.study.job import job
from calm.study.jobs import sweep_points as points
from calm.study.jobs.sweep_checks import COSTLY, check_grid
from calm.study.study import Study
from scenario_trees.errors import suggestion

_TIE = 1e-6  # of the largest risk or reward: a smaller difference is the solver's rounding


@job
def run(
    study: Study, *, executor: Executor | None = None, checkpoints: Path | None = None
) -> Sweep:
    study.section("sweep")
    # As written, so that a swept path is still relative to the study and travels with it.
    settings = SweepSettings(**study.tables["sweep"])
    grid = Grid(settings.grid)
    check_grid(study, settings, grid)
    chains = grid.chains(keys_under(grid.axes, COSTLY), warm=settings.job == "solve")
    name = fingerprint_of("sweep", study.fingerprint)
    try:
        ends = run_units(
            partial(points.run_chain, study, settings.job),
            [[grid.points[at] for at in chain] for chain in chains],
            executor,
            description="Sweeping",
            checkpoints=Checkpoints(checkpoints, name) if checkpoints else None,
        )
    finally:
        points.forget(study)
    by_point = {
        at: each
        for chain, end in zip(chains, ends, strict=True)
        for at, each in zip(chain, end, strict=True)
    }
    outcomes = [by_point[at] for at in range(len(grid.points))]
    if all(each["status"] != "done" for each in outcomes):
        first = outcomes[0]
        raise points.FAILURES[first["status"]](f"every point failed. The first: {first['error']}")
    result = _result(settings, grid, outcomes)
    overridden = keys_under(study.overrides, list(grid.axes))
    record_origin(
        result,
        warnings=[
            *(f"{key} was set, but the grid's values replace it." for key in overridden),
            *_warnings(outcomes),
        ],
    )
    return result


def _result(settings: SweepSettings, grid: Grid, outcomes: list[dict[str, Any]]) -> Sweep:
    table = pd.DataFrame(list(_rows(grid, outcomes))).set_index("point")
    measured = {each["measure"] for each in outcomes if each["status"] == "done"}
    numbers = [str(name) for name in table.select_dtypes("number") if name not in grid.axes]
    axes, notes = dict(zip(("risk", "reward"), points.usual_axes(numbers), strict=True)), []
    for key in axes:
        if (chosen := getattr(settings, key)) in numbers:
            axes[key] = chosen
        elif chosen is not None:
            notes.append(f"sweep.{key}: no point has a '{chosen}'. {suggestion(chosen, numbers)}")
    if len(measured) > 1:
        notes.append("Some rows measure wealth and others the funding ratio. Do not compare them.")
    weights = [name for name in table if str(name).startswith(WEIGHT)]
    table = table.assign(efficient=_is_efficient(table, **axes))
    table = table[[*table.columns.drop([*weights, "error"]), *weights, "error"]]
    measure = min(measured) if len(measured) == 1 else "wealth"
    layout = Layout(
        job=settings.job,
        grid=grid.axes,
        cases=tuple(name for name in points.CASES if name in table),
        **axes,
        headline=points.HEADLINES[settings.job],
        units=points.units(measure),
        outcome=points.OUTCOMES[measure],
    )
    result = Sweep(table, layout)
    record_origin(result, warnings=notes)
    return result


def _is_efficient(table: pd.DataFrame, risk: str, reward: str) -> np.ndarray:
    """A comparison's stressed rows have a frontier of their own. Rows that tie rank alike."""
    risks, rewards = table[risk].to_numpy(float), table[reward].to_numpy(float)
    markets = table["market"].to_numpy() if "market" in table else np.zeros(len(table))
    found, known = np.zeros(len(table), bool), np.isfinite(risks + rewards)
    for market in set(markets[known]):
        rivals = known & (markets == market)
        pairs = np.column_stack((risks[rivals], rewards[rivals]))
        size = np.abs(pairs).max(axis=0)
        steps = np.round(pairs / np.where(size > 0, size, 1) / _TIE)
        distinct, row = np.unique(steps, axis=0, return_inverse=True)
        found[rivals] = efficient(*distinct.T)[row]
    return found


def _rows(grid: Grid, outcomes: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for number, (point, outcome) in enumerate(zip(grid.points, outcomes, strict=True), 1):
        # A cell holds one value, so a swept list or table becomes text.
        keys = {k: as_text(v) if isinstance(v, list | dict) else v for k, v in point.items()}
        for row in outcome["rows"] or [{}]:
            measures = {name: value for name, value in row.items() if name != "weights"}
            weights = {f"{WEIGHT}{name}": share for name, share in row.get("weights", {}).items()}
            status = {"status": outcome["status"], "error": outcome["error"]}
            yield {"point": number, **keys, **status, **measures, **weights}


def _warnings(outcomes: list[dict[str, Any]], most: int = 12) -> Iterator[str]:
    """Each once, with the points that it concerns unless it concerns all."""
    raised: dict[str, list[int]] = {}
    for number, outcome in enumerate(outcomes, 1):
        for warning in outcome["warnings"]:
            raised.setdefault(warning, []).append(number)
    done = sum(each["status"] == "done" for each in outcomes)
    for warning, at in sorted(raised.items(), key=lambda each: -len(each[1]))[:most]:
        more = f" and {len(at) - 1:,} more" * (len(at) > 1)
        yield warning if len(at) == done else f"Point {at[0]}{more}: {warning}"
    if len(raised) > most:
        yield f"Points raised {len(raised) - most:,} more warnings. Run one alone to see its own."
