"""The fixed-mix search against Ipopt on the bilinear model, for the global fund.

Both answers are replayed by one ledger, at exact costs, and count only if they meet every limit.
Ipopt's model may waste money to slip under a limit, and is then solved again with that ruled out.
Only its first solve is timed. The time limit is checked between iterations, which can be long.
"""

import argparse
import time

from benchmarks.cases import global_fund
from calm.design.fixed_mix.bilinear import bilinear_rounds
from calm.design.fixed_mix.outcome import follow_mix
from calm.design.fixed_mix.search import best_mix
from calm.fund.mandate import settle

SMALL, FULL, TARGET = "32.4.2.2", "128.16.2.2", 10
TOLERANCE, BREACH = 1e-7, 1e-6  # Ipopt meets its rows only to about these
COLUMNS = (
    *("tree", "search, s", "Ipopt, s", "ratio", "target"),
    *("search's objective", "Ipopt's", "the search is", "Ipopt"),
)


def row(branching: str, time_limit: float) -> tuple[str, ...]:
    mandate = settle(*global_fund(branching))
    started = time.perf_counter()
    found = best_mix(mandate)
    search_seconds = time.perf_counter() - started
    started = time.perf_counter()
    rounds = bilinear_rounds(mandate, time_limit=time_limit)
    first = next(rounds)
    ipopt_seconds = time.perf_counter() - started
    solves = [first, *rounds]

    replayed = [follow_mix(mandate, each.weights) for each in solves]
    peer = max((each.objective for each in replayed if each.breach <= BREACH), default=None)
    if peer is None:
        verdict = "alone in meeting the limits"
    elif abs(found.objective - peer) <= TOLERANCE:
        verdict = "equal"
    else:
        verdict = "better" if found.objective > peer else "WORSE"
    ending = "converged" if solves[-1].converged else "stopped unfinished"
    over = "" if first.converged else "over "
    return (
        branching,
        f"{search_seconds:.2f}",
        f"{over}{ipopt_seconds:.1f}",
        f"{over}{ipopt_seconds / search_seconds:.1f}",
        str(TARGET) if branching == FULL else "",
        f"{found.objective:.8f}",
        "none" if peer is None else f"{peer:.8f}",
        verdict,
        ending + f" in solve {len(solves)}" * (len(solves) > 1),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny tree, as a smoke test")
    parser.add_argument("--branching", nargs="+", default=[SMALL, FULL])
    parser.add_argument("--time-limit", type=float, default=700, help="Ipopt's seconds a tree")
    options = parser.parse_args()
    best_mix(settle(*global_fund("4.2")), evaluations=1)  # loads the compiled code
    print(f"| {' | '.join(COLUMNS)} |\n{'| --- ' * len(COLUMNS)}|")
    for branching in ["16.4"] if options.quick else options.branching:
        print(f"| {' | '.join(row(branching, options.time_limit))} |", flush=True)


if __name__ == "__main__":
    main()
