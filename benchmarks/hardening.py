"""The tree solver on seeded random funds, without its fallback, against HiGHS or Ipopt.

python -m benchmarks.hardening [--quick] [--funds N] [--first SEED]
"""

import argparse
from collections import Counter

from calm.execution.pools import open_executor
from tests.support.verdicts import verdict


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few funds, to see that it runs")
    parser.add_argument("--funds", type=int, default=2500)
    parser.add_argument("--first", type=int, default=100_000, help="the first seed")
    options = parser.parse_args()
    seeds = range(options.first, options.first + (20 if options.quick else options.funds))
    counts: Counter[str] = Counter()
    with open_executor() as executor:
        for position, outcome in executor.run(verdict, seeds):
            counts[outcome] += 1
            if not outcome.endswith("agreed"):
                print(f"seed {seeds[position]}: {outcome}", flush=True)
    print("\n| outcome | funds |\n| --- | --- |")
    for outcome, count in counts.most_common():
        print(f"| {outcome} | {count:,} |")


if __name__ == "__main__":
    main()
