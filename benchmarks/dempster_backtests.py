"""The protocol of Table 7.1 in Dempster et al. (2002), and a run to 2024, beside the rivals.

The argument is a monthly file with the columns that models/global_fund.toml names. The settings
below were fixed before any result was seen. Do not tune them: that would void the table.
"""

import argparse
from pathlib import Path

from calm.errors import InfeasibleError, InputError
from calm.study.jobs import backtest
from calm.study.study import load_study

STUDY = Path(__file__).parent.parent / "models" / "global_fund.toml"

# Table 7.1 gives 8,192 scenarios but not their branching, nor its tuned aversions and targets. The
# fund keeps those of the study: downside-quadratic utility, aversion 0.5, 7% a year and 1% costs.
COMMON = {
    "tree.branching": "64.16.2.2.2",
    "tree.seed": 1,
    "backtest.mixes": {"60/40": {"us_equity": 0.6, "us_bonds": 0.4}},
    "backtest.index": "us_equity",
}
# History from, first decision, end, months between decisions, when utility counts, horizon.
RUNS = {
    "1996–2001": ("1990-01", "1996-02", "2001-02", 12, "every-period", "telescoping"),
    "1999–2001": ("1992-01", "1999-02", "2001-08", 6, "horizon", "telescoping"),
    "1996–2024": ("1985-07", "1996-02", "2024-02", 12, "every-period", "rolling"),
}
LIMITS = {"T1": {"limits": None}, "T2": {"limits": {"position": 0.2}}, "T3": {}}
MODELS = ("system", "var", "bootstrap")
CASES = [(run, model, limits) for run in list(RUNS)[:2] for model in MODELS for limits in LIMITS]
CASES.append(("1996–2024", "var", "T3"))

# Percent a year, for T1, T2 and T3: the rows of Table 7.1 with 4 areas and 8,192 scenarios.
PAPER = {
    ("1996–2001", "system"): (8.54, None, 8.37),
    ("1996–2001", "var"): (5.78, 9.99, 9.37),
    ("1996–2001", "bootstrap"): (4.95, None, 6.04),
    ("1999–2001", "system"): (27.89, 6.48, 2.69),
    ("1999–2001", "var"): (-6.40, None, -3.92),
}
RIVALS = ("myopic", "mean-variance", "fixed-mix", "equal-weights", "60/40", "us_equity index")


def study_of(data, run, model, limits):
    first, start, end, months, when, horizon = RUNS[run]
    return load_study(
        STUDY,
        {
            "history": {"file": str(Path(data).resolve()), "start": first},
            "market": {"model": model},
            "tree.months": months,
            "objective.when": when,
            "backtest": {"start": start, "end": end, "horizon": horizon},
            **COMMON,
            **LIMITS[limits],
        },
    )


def cells(result):
    plan, lead = result.performance.loc["plan"], result.differences.loc["60/40"] * 100
    return [
        f"**{100 * plan['annual_return']:.1f}**",
        *(f"{100 * plan[name]:.0f}" for name in ("volatility", "max_drawdown")),
        *(f"{100 * result.performance['annual_return'][name]:.1f}" for name in RIVALS),
        f"{lead['return_low']:.1f} to {lead['return_high']:.1f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--quick", action="store_true", help="one case, on a tiny tree")
    parser.add_argument("--pages", type=Path, help="a folder for each case's report")
    parser.add_argument("--market", choices=MODELS, help="only the cases of this model")
    options = parser.parse_args()
    header = ["run", "market", "limits", "paper", "plan", "volatility", "drawdown", *RIVALS]
    header.append("plan less 60/40, 95%")
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    cases = [case for case in CASES if options.market in (None, case[1])]
    for run, model, limits in cases[-2:-1] if options.quick else cases:
        study = study_of(options.data, run, model, limits)
        if options.quick:
            study = study.with_overrides({"tree.branching": "16.2.2.1.1"})
        published = PAPER.get((run, model), (None,) * 3)[list(LIMITS).index(limits)]
        row = [run, model, limits, "–" if published is None else f"{published:.1f}"]
        try:
            result = backtest.run(study)
        except (InfeasibleError, InputError) as error:
            row.append(f"stopped {error.message}")
        else:
            row += cells(result)
            if options.pages:
                result.save(options.pages / f"{run}-{model}-{limits}.html")
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
