"""The time and memory that growing trees takes, and the moment errors that each method leaves."""

import argparse
import resource
import sys
import timeit

import numpy as np

from benchmarks.cases import GLOBAL_FUND, program_of
from benchmarks.peers import piqp_solve
from calm.study.study import load_study
from scenario_trees.arbitrage import has_arbitrage
from scenario_trees.growth import grow_tree, grow_trees
from scenario_trees.paths import simulate_paths
from scenario_trees.quality import moment_errors


def seconds(work, repeats=1):
    return min(timeit.repeat(work, number=1, repeat=repeats))


def print_speed(study, quick):
    market, settings = study.market, study.tree_settings
    roots = 50 if quick else 10_000
    states = simulate_paths(market, [6], roots, 1, keep_states=True).states[:, 1]
    small = settings.replace(branching="16.2")
    large = settings.replace(branching="10^3" if quick else "100^3")

    batch = seconds(lambda: grow_trees(market, small, states, past_months=[6]))
    million = seconds(lambda: grow_tree(market, large))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak /= 1e9 if sys.platform == "darwin" else 1e6
    grown = seconds(lambda: has_arbitrage(grow_tree(market, settings)), repeats=3)
    program = program_of(study.fund, study.tree)
    peer = min(piqp_solve(program).seconds for _ in range(3))
    print("| work | seconds | measured | target |\n| --- | --- | --- | --- |")
    print(
        f"| grow and check {settings.branching} | {grown:.2f} | {peer / grown:.1f} times as fast "
        f"as PIQP's solve ({peer:.2f} s) | over 1 |"
    )
    print(f"| {roots:,} trees of {small.branching} | {batch:.2f} | | |")
    print(f"| grow {large.branching} | {million:.2f} | peak {peak:.2f} GB | under 1 GB |")


def print_errors(study):
    columns = ["mean", "volatility", "subtree_correlation", "worst_volatility"]
    print(f"\n| sampling | stage | {' | '.join(columns)} |\n|{' --- |' * (len(columns) + 2)}")
    for sampling in ("matched", "plain"):
        settings = study.tree_settings.replace(sampling=sampling)
        errors = moment_errors(grow_tree(study.market, settings), study.market, settings)
        for stage, row in errors[columns].iterrows():
            figures = (np.format_float_positional(each, 2, fractional=False) for each in row)
            print(f"| {sampling} | {stage} | {' | '.join(figures)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny run, to see that it works")
    quick = parser.parse_args().quick
    study = load_study(GLOBAL_FUND, {"tree.branching": "32.2"} if quick else None)
    print_speed(study, quick)
    print_errors(study)


if __name__ == "__main__":
    main()
