"""A 20-date backtest on 8,192-scenario trees, with its fits and trees, against 20 PIQP solves."""

import argparse
import resource
import sys
import time
from pathlib import Path

import pandas as pd

from benchmarks.cases import program_of
from benchmarks.peers import piqp_solve
from calm.evaluation.backtest.settings import BacktestSettings
from calm.study.jobs.backtest import backtest
from calm.study.study import load_study
from scenario_trees.history.reading import read_history
from scenario_trees.markets.var import VarSettings
from scenario_trees.paths import simulate_paths

STUDY = Path(__file__).parent.parent / "models" / "global_fund.toml"
DATES, FEWER, FITTED_MONTHS = 20, 5, 160


def made_up_history(market, months):
    """One path of the study's own market, so that the benchmark needs no data."""
    series = simulate_paths(market, [1] * months, 1, seed=1).series
    index = pd.period_range("1985-01", periods=months + 1, freq="M")
    return read_history(pd.DataFrame({name: path[0] for name, path in series.items()}, index))


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 2 ** (20 if sys.platform == "darwin" else 10)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    study = load_study(STUDY, {"tree.branching": "16.2.2.2"} if quick else {})
    tree = study.tree_settings
    history = made_up_history(study.market, FITTED_MONTHS + DATES * tree.months)
    start = history.span(history.columns)[0] + FITTED_MONTHS

    def seconds(dates, rivals=()):
        settings = BacktestSettings(start=start, end=start + dates * tree.months, rivals=rivals)
        began = time.perf_counter()
        backtest(
            study.fund, tree, settings, market=VarSettings(), history=history, assets=study.assets
        ).report()
        return time.perf_counter() - began

    seconds(FEWER)  # also loads the compiled solver
    short = peak_megabytes()
    rows = {"the plan": seconds(DATES)}
    long = peak_megabytes()
    rows["the plan and its four rivals"] = seconds(DATES, None)
    program = program_of(study.fund, study.tree)
    peer = DATES * min(piqp_solve(program).seconds for _ in range(3))

    print(f"| {DATES} dates, {tree.branching} | seconds | ratio to {DATES} PIQP solves | target |")
    print("| --- | --- | --- | --- |")
    for (name, taken), target in zip(rows.items(), ("under 1", "–"), strict=True):
        print(f"| {name} | {taken:.1f} | {taken / peer:.2f} | {target} |")
    print(f"| {DATES} times PIQP's best of 3 | {peer:.1f} | 1 | – |\n")
    print(f"| peak memory after {FEWER} dates | after {DATES} more | ratio | target |")
    print("| --- | --- | --- | --- |")
    print(f"| {short:.0f} MB | {long:.0f} MB | {long / short:.2f} | about 1 |")


if __name__ == "__main__":
    main()
