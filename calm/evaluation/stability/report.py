"""A stability run, described for a reader."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from calm.evaluation.stability.result import FORESIGHT, FRESH, IN_TREE, ON_MEANS, DecisionStability
from calm.evaluation.stability.seeds import Trial
from calm.fund.sure_return import sure_return_or_nan
from calm.planning.cautions import cautions
from calm.report.document import Axis, Chart, Report, Table, Unit
from calm.report.text import as_text, show

_STANDARD_ERRORS = 1.96


def stability_report(run: DecisionStability) -> Report:
    return Report(
        job="stability",
        title="The stability of the plan",
        answer=(*_on_seeds(run), *_on_values(run)),
        values=_values(run),
        evidence=tuple(_evidence(run)),
        warnings=tuple(_warnings(run)),
        assets=run._mandate.assets,
        assumptions=_assumptions(run),
    )


def _whole(share: float) -> str:
    return show(share, "percent", 0)


def _rate(rate: float) -> str:
    return show(rate, "percent", 2)


def _on_seeds(run: DecisionStability) -> Iterator[str]:
    own, settings = run._own, run._settings
    if own is None:
        yield "A ready-made tree has no seeds to vary, and no market to draw fresh paths from."
        return
    spreads = own.spreads(settings.material)
    verdict = f"Today's decision on {own.tree.branching} is {'' if run.is_stable else 'not '}stable"
    if not own.solved.all():
        yield f"{verdict}: {(~own.solved).sum()} of {settings.seeds} seeds gave no plan at all."
    elif np.isnan(spreads).all():
        yield f"{verdict}: the fund has nothing to invest today."
    else:
        worst = int(np.nanargmax(spreads))
        yield (
            f"{verdict}: over {settings.seeds} seeds, the least steady material weight "
            f"({as_text(run._mandate.assets[worst])}) has a standard deviation of "
            f"{show(spreads[worst], 'percent', 1)} of its mean, against a limit of "
            f"{_whole(settings.tolerance)}."
        )
    if run.recommended:
        scenarios = run.branchings["scenarios"][run.recommended]
        yield f"The smallest stable tree tried is {run.recommended} ({scenarios:,} scenarios)."
    else:
        yield (
            f"Even {run.branchings.index[-1]}, the largest tried, is not stable. Widen the later "
            "stages too. If the value hardly varies, the portfolios are about equally good."
        )


def _on_values(run: DecisionStability) -> Iterator[str]:
    sure = run.worth["sure_return"]
    if np.isfinite(sure[IN_TREE]):
        worth = f"In its tree the plan is worth a sure {_rate(sure[IN_TREE])} a year"
        if np.isfinite(sure.get(FRESH, np.nan)):
            margin = _STANDARD_ERRORS * run.standard_error
            low, high = (
                sure_return_or_nan(run._mandate, run.out_of_sample + each)
                for each in (-margin, margin)
            )
            worth += (
                f"; on {run._settings.paths:,} fresh paths it is worth {_rate(sure[FRESH])} "
                f"({_rate(low)} to {_rate(high)})"
            )
        yield f"{worth}."
    if np.isfinite(gain := sure[FORESIGHT] - sure[IN_TREE]):
        yield f"Perfect foresight would add {_rate(gain)} a year."
    if np.isfinite(loss := sure[IN_TREE] - sure[ON_MEANS]):
        yield f"Deciding today on mean returns alone would lose {_rate(max(loss, 0))} a year."
    elif run.vss == np.inf:
        yield "A decision made today on mean returns alone would break a limit."


def _values(run: DecisionStability) -> dict[str, Any]:
    return {
        "stable": run.is_stable,
        "recommended": run.recommended,
        "objective": run.objective,
        "evpi": run.evpi,
        "vss": run.vss,
        "out_of_sample": run.out_of_sample,
        "standard_error": run.standard_error,
        "gap": run.gap,
        "weights": run.weights.mean().dropna().to_dict(),
        "weight_sd": run.weights.std().dropna().to_dict(),
        "branchings": run.branchings.reset_index().to_dict("records"),
    }


def _weights(run: DecisionStability, own: Trial) -> pd.DataFrame:
    columns = {
        "mean": own.mean,
        "sd": own.deviation,
        "lowest": run.weights.min().to_numpy(),
        "highest": run.weights.max().to_numpy(),
        "spread": own.spreads(run._settings.material),
    }
    return pd.DataFrame(columns, pd.Index(run._mandate.assets, name="asset"))


def _evidence(run: DecisionStability) -> Iterator[Table | Chart]:
    if run._own:
        yield from _seed_evidence(run, run._own)
    note = (
        f"The expected value of perfect information is {run.evpi:.4g} in utility, and the value of "
        f"the stochastic solution is {run.vss:.4g}. "
    )
    if np.isfinite(run.gap):
        note += (
            f"The gap between the tree and fresh paths is {run.gap:.4g}, with a standard error of "
            f"{run.standard_error:.2g}. "
        )
    note += "A sure return is the riskless rate a year that the fund would like as well."
    yield Table("values", "What the plan is worth", run.worth, {"sure_return": "percent"}, note)
    sure = run.worth[["sure_return"]].dropna()
    if len(sure):
        yield Chart(
            "worth", "What the plan is worth", "bars", sure, y=Axis("Sure return a year", "percent")
        )


def _seed_evidence(run: DecisionStability, own: Trial) -> Iterator[Table | Chart]:
    settings, table = run._settings, run.branchings
    spread = (
        "A spread is a weight's standard deviation over its mean. It counts for weights of "
        f"{_whole(settings.material)} or more."
    )
    units: dict[str, Unit] = {"scenarios": "count", "unsolved": "count"}
    units |= {"largest_weight_sd": "percent", "worst_spread": "percent"}
    yield Table("branchings", f"Each branching over {settings.seeds} seeds", table, units, spread)
    yield Chart(
        "spread",
        "The least steady material weight, by the size of the tree",
        "bars",
        table[["worst_spread"]],
        Axis("Branching"),
        Axis("Standard deviation over mean", "percent"),
        marks={"stable below": settings.tolerance},
    )
    title = f"Today's weights on {own.tree.branching}"
    yield Table("weights", title, _weights(run, own), "percent")
    share, seeds = Axis("Share of wealth", "percent"), Axis("Seed", "count")
    yield Chart(
        "weights_by_seed", f"{title}, seed by seed", "bars", run.weights.dropna(), seeds, share
    )
    assets = list(run._mandate.assets)
    means = pd.DataFrame([each.mean for each in run._trials], table.index, assets).dropna()
    yield Chart(
        "mean_weights", "Mean weights by branching", "bars", means, Axis("Branching"), share
    )
    runs = {
        each.tree.branching: pd.DataFrame(each.weights, run.weights.index, assets).set_index(
            pd.Index(each.objectives, name="objective"), append=True
        )
        for each in run._trials
    }
    yield Table(
        "runs", "Every solve", pd.concat(runs, names=["branching"]), "percent", shown="files"
    )


def _warnings(run: DecisionStability) -> Iterator[str]:
    yield from cautions(run._mandate)
    for trial in run._trials:
        if failed := int((~trial.solved).sum()):
            yield (
                f"On {trial.tree.branching}, {failed} of {run._settings.seeds} seeds were "
                "infeasible or unbounded. Its figures are for the others."
            )
    if run._followed is not None:
        yield from run._followed.notes
    if run._mandate.fund.limits.cvar:
        yield "CVaR limits span scenarios, so the fund with perfect foresight is free of them."


def _assumptions(run: DecisionStability) -> dict[str, str]:
    if run._followed is None:
        return {}
    return {
        "Out of sample": "Today's decision is the plan's. Each later date of each path plans to "
        "the same horizon on a small new tree, so part of the gap is the weakness of those trees. "
        "The interval is 95%."
    }
