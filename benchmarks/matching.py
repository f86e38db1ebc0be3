"""The tree that stable decisions need, with and without moment matching.

The first stage is doubled until every material weight's standard deviation over 20 seeds is under
10% of its mean, twice running, or until the tree is too large.
"""

import argparse
from pathlib import Path

from calm.evaluation.stability.seeds import smallest_stable, try_branchings
from calm.evaluation.stability.settings import StabilitySettings
from calm.execution.pools import open_executor
from calm.study.study import load_study

MODELS = Path(__file__).parent.parent / "models"
# The children of the first stage to start from, and the most scenarios to try.
STUDIES = {"us_backtest": (4, 2**22), "us_fund": (4, 2**18), "global_fund": (16, 2**19)}


def trials_of(study, sampling, first, most, settings, executor):
    trials, (_, *later) = [], study.tree_settings.children
    tree = study.tree_settings.replace(sampling=sampling, branching=(first, *later))
    while tree.scenarios <= most and sum(each.is_stable(settings) for each in trials[-2:]) < 2:
        trials += try_branchings(study.fund, study.market, tree, settings, executor)
        tree = tree.replace(branching=(2 * tree.children[0], *later))
    return trials


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--study", choices=STUDIES, help="only this one")
    options = parser.parse_args()
    quick = options.quick
    settings = StabilitySettings(seeds=3 if quick else 20, branchings=())
    print("| study | sampling | worst spread, by children of the root | smallest stable tree |")
    print("| --- | --- | --- | --- |")
    for name in [options.study] if options.study else STUDIES:
        first, most = STUDIES[name]
        most = 1024 if quick else most
        study = load_study(MODELS / f"{name}.toml")
        for sampling in ("plain", "matched"):
            with open_executor() as executor:
                trials = trials_of(study, sampling, first, most, settings, executor)
            spreads = ", ".join(
                f"{each.tree.children[0]}: {each.worst_spread(settings.material):.0%}"
                for each in trials
            )
            best = smallest_stable(trials, settings)
            found = best.tree.branching if best else f"none up to {trials[-1].tree.branching}"
            print(f"| {name} | {sampling} | {spreads} | {found} |", flush=True)


if __name__ == "__main__":
    main()
