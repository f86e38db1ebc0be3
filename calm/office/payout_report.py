"""The report of an asset fund or a model office."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from calm.fund.utility import WITH_FLOOR
from calm.office.choice import ranked
from calm.office.contracts import policy_flows
from calm.office.findings import Findings
from calm.office.payout_evidence import payout_evidence
from calm.office.settings import OfficeSettings
from calm.office.valuation import break_even_premium
from calm.report.document import Report
from calm.report.text import listed, show
from scenario_trees.arrays import Floats

# Ong's weights stop settling (his Table 4.6) about when so few paths carry the utility.
_FEW_PATHS = 20
_LEAST_COVER = 0.99  # of the break-even premium, so that a rounded one passes


def payout_report(found: Findings) -> Report:
    return Report(
        job="office",
        title="Model office" if found.has_ruin else "Asset fund",
        answer=tuple(_answer(found)),
        values=_values(found),
        evidence=tuple(payout_evidence(found)),
        warnings=tuple(_warnings(found)),
        assets=found.space.assets,
        assumptions=_assumptions(found),
    )


def _answer(found: Findings) -> Iterator[str]:
    office, best, describe = found.office, found.best, found.space.describe
    capped = "" if office.max_ruin is None else f" with ruin of at most {office.max_ruin:.1%}"
    starts = "starts at" if office.rules.duration else "is"
    subject = "duration rule" if office.rules.duration else "mix"
    moved = ", before the solvency rules move it" * office.rules.follow_solvency
    yield f"The best {subject}{capped} {starts} {describe(best.mix)}{moved}."
    receiver = "shareholders" if found.has_ruin else "each 1 invested"
    yield (
        f"Over {found.years} year{'s' * (found.years > 1)} it pays {receiver} a mean of "
        f"{show(best.mean, 'money')}{' at the prices of today' * office.real}, with a standard "
        f"deviation of {show(best.sd, 'money')}: as good as a sure "
        f"{show(best.certainty_equivalent, 'money')}."
    )
    if office.rules.duration:
        fixed = found.best_static
        yield (
            f"The best static mix, {describe(fixed.mix)}, is as good as a sure "
            f"{show(fixed.certainty_equivalent, 'money')}."
        )
    if found.has_ruin:
        safest = int(np.lexsort((-found.outcomes.mean, found.outcomes.ruin))[0])
        yield (
            f"The office is ruined on {best.ruin:.1%} of paths. The grid's safest mix, "
            f"{describe(found.mixes[safest])}, is ruined on {found.outcomes.ruin[safest]:.1%}."
        )
    free = int(ranked(found.outcomes, 0, None)[0])
    gains = found.outcomes.certainty_equivalent[free, 0] > best.certainty_equivalent
    if office.max_ruin is not None and found.outcomes.ruin[free] > office.max_ruin and gains:
        yield (
            f"Without the cap, the grid's best is {describe(found.mixes[free])}, as good as a sure "
            f"{show(found.outcomes.certainty_equivalent[free, 0], 'money')}."
        )


def _warnings(found: Findings) -> Iterator[str]:
    paths = len(found.payouts)
    few = {
        "the objective" if label == "objective" else label: choice.effective_paths
        for label, choice in zip(found.choice_labels, found.choices, strict=True)
        if choice.effective_paths < min(_FEW_PATHS, paths / 10)
    }
    if few:
        yield (
            f"A few paths dominate the utility for {listed(few)}: in effect as few as "
            f"{min(few.values()):.0f} of {paths:,}. Such a best mix rests on the sample's worst "
            "paths. Raise the risk tolerance, check objective.unit, or use far more paths."
        )
    utility = found.best.utility
    at_the_floor = found.best.certainty_equivalent <= utility.floor * found.unit
    if utility.name in WITH_FLOOR and at_the_floor:
        yield (
            f"Every mix pays no more than the floor on some path, so {utility.name} utility "
            "cannot tell them apart, and they are ranked by "
            f"{'ruin' if found.has_ruin else 'mean'}. Use exponential utility."
        )
    yield from _underpriced(found.office)
    if "Telser" not in found.safe_mixes()[0]:
        yield "No mix is safe enough for Telser's criterion at this confidence."
    if (cap := found.office.max_ruin) is not None and 0 < cap * paths < 10:
        yield f"The cap on ruin allows under 10 of the {paths:,} paths. Use more paths to test it."


def _underpriced(office: OfficeSettings) -> Iterator[str]:
    for contract in (each for each in office.contracts if each.premium):
        needed = break_even_premium(policy_flows(contract), office.basis)
        if contract.office_premium() < _LEAST_COVER * needed:
            yield (
                f"The premium of {contract.premium:,.2f} is below the {needed:,.2f} that breaks "
                f"even on the basis, for {contract.describe()}. Check that it is for one policy: "
                "statutory reserves do not allow for the shortfall."
            )


def _records(found: Findings, mixes: Floats, measures: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Plain values. What has no finite value, such as a utility below its floor, is None."""
    frame = pd.DataFrame(dict(measures)).replace([np.inf, -np.inf], np.nan)
    rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return [
        {"weights": found.space.named(mix), **row}  # type: ignore[dict-item]
        for mix, row in zip(mixes, rows, strict=True)
    ]


def _values(found: Findings) -> dict[str, Any]:
    office, best, paths = found.office, found.best, len(found.payouts)
    grid = _records(found, found.mixes, found.grid_measures())
    choices = [*found.choices, found.best_static]
    own, *by_tolerance, fixed = _records(
        found, np.array([each.mix for each in choices]), found.choice_measures(choices)
    )
    for record, errors in zip((own, *by_tolerance), found.errors, strict=True):
        named = found.space.named(errors)
        record["weight_errors"] = {name: each for name, each in named.items() if each == each}
    safe, measures = found.safe_mixes()
    safety = _records(found, found.mixes[list(safe.values())], measures)
    with np.errstate(over="ignore"):
        objective = float(best.utility(found.payouts / found.unit).mean())
    values = {
        "kind": office.kind,
        **own,
        "objective": objective if np.isfinite(objective) else None,
        "mean_error": best.sd / (paths - 1) ** 0.5,
        "ruin_error": (best.ruin * (1 - best.ruin) / paths) ** 0.5,
        "paths": paths,
        "by_tolerance": [
            {"risk_tolerance": tolerance, **record}
            for tolerance, record in zip(office.risk_tolerances, by_tolerance, strict=True)
        ],
        "safety_first": dict(zip(map(str.lower, safe), safety, strict=True)),
        "top_ten": [grid[row] for row in found.top_rows()],
        "mixes": grid,
    }
    if office.rules.duration:
        level, slope = map(found.space.named, best.rule)
        values |= {"rule": {"level": level, "slope": slope}, "static": fixed}
    return values


def _assumptions(found: Findings) -> dict[str, str]:
    office, utility, detail = found.office, found.best.utility, found.detail
    aversion = "" if utility.name in ("linear", "log") else f", aversion {utility.aversion:g}"
    held = "rebalanced yearly" if office.rebalance else "bought and held"
    searched = ", then a search between them" if office.search or office.rules.duration else ""
    assumptions = {
        "Utility": f"{utility.name.capitalize()}{aversion}, of the payout in units of "
        f"{found.unit_in_words}.",
        "Simulation": f"{len(found.mixes):,} mixes, {held}, on {len(found.payouts):,} paths of "
        f"{found.years} years{searched}.",
    }
    if office.guaranteed_rate is not None:
        assumptions["Floor"] = f"The payout earns at least {office.guaranteed_rate:.2%} a year."
    if detail is None:
        return assumptions
    contracts = zip(office.contracts, detail.premiums, strict=True)
    on_ruin = {"top-up": "shareholders top it up", "wind-up": "it is wound up"}[office.on_ruin]
    assumptions |= {
        "Sales a year": "; ".join(f"{c.describe()}, premium {p:,.2f}" for c, p in contracts) + ".",
        "Basis": office.basis.describe(),
        "Office": f"{'Open' if office.new_business else 'Closed'} to new business, with assets of "
        f"{show(detail.initial_assets, 'money')} (a margin of {office.margin:.1%}). On ruin, "
        f"{on_ruin}.",
        "Payout": f"Dividends, kept in {detail.dividend_asset}, and the surplus at the horizon.",
    }
    if office.rules.switching:
        assumptions["Switching"] = (
            "To the safe asset, as assets fall from {:g} to {:g} times reserves."
        ).format(*office.rules.switching)
    if office.rules.resilience:
        falls = listed(f"{fall:.0%} in {name}" for name, fall in office.rules.resilience.items())
        assumptions["Resilience"] = f"Free assets must cover a fall of {falls}."
    return assumptions
