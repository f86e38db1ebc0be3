"""The fixed-mix search against Ipopt on the bilinear model, for the global fund."""

import argparse
import time

from benchmarks.cases import global_fund
from calm.design.fixed_mix.bilinear import bilinear_rounds
from calm.design.fixed_mix.outcome import follow_mix
from calm.design.fixed_mix.search import best_mix
from calm.fund.mandate import settle

TARGET = 10
TOLERANCE, BREACH = 1e-7, 1e-6  # Ipopt meets its rows only to about these


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny tree, as a smoke test")
    parser.add_argument("--branching", default="128.16.2.2")
    parser.add_argument("--time-limit", type=float, default=900, help="Ipopt's, in seconds")
    options = parser.parse_args()
    branching = "8.2" if options.quick else options.branching
    best_mix(settle(*global_fund("4.2")), evaluations=1)  # loads the compiled code
    mandate = settle(*global_fund(branching))

    started = time.perf_counter()
    found = best_mix(mandate)
    search_seconds = time.perf_counter() - started
    started = time.perf_counter()
    rounds = bilinear_rounds(mandate, time_limit=options.time_limit)
    first = next(rounds)
    ipopt_seconds = time.perf_counter() - started  # later rounds are not held against Ipopt
    *_, last = first, *rounds

    peer = follow_mix(mandate, last.weights)
    is_a_mix = peer.breach <= BREACH
    verdict = "yes" if found.objective >= peer.objective - TOLERANCE else "no"
    ratio = f"{'' if first.converged else 'over '}{ipopt_seconds / search_seconds:.1f}"
    print(
        "| tree | search, s | Ipopt, s | ratio | target | search's objective | Ipopt's | as good |"
    )
    print("| --- | --- | --- | --- | --- | --- | --- | --- |")
    print(
        f"| {branching} | {search_seconds:.2f} | {ipopt_seconds:.1f} | {ratio} | {TARGET} | "
        f"{found.objective:.8f} | {peer.objective:.8f} | {verdict if is_a_mix else 'unknown'} |"
    )
    if last is not first:
        print(
            f"\nIpopt's first solve, the one timed, reached {first.objective:.8f} by buying and "
            "selling the same assets at some nodes. Its objective above has that ruled out."
        )
    if not (last.converged and is_a_mix):
        print(f"\nIpopt did not finish. Its last mix breaks the limits by {peer.breach:.1e}.")


if __name__ == "__main__":
    main()
