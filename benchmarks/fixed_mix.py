"""The fixed-mix search against Ipopt on the bilinear model, for the global fund."""

import argparse
import time

from benchmarks.cases import global_fund
from calm.design.fixed_mix.bilinear import solve_bilinear
from calm.design.fixed_mix.outcome import follow_mix
from calm.design.fixed_mix.search import best_mix
from calm.fund.mandate import settle

TARGET = 10
TOLERANCE = 1e-7  # Ipopt meets its rows only to about this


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
    peer = solve_bilinear(mandate, time_limit=options.time_limit)
    ipopt_seconds = time.perf_counter() - started

    # An unfinished run has no objective of its own, so its weights are judged on the tree.
    followed = follow_mix(mandate, peer.weights)
    peer_objective = peer.objective if peer.converged else followed.objective
    state = "" if peer.converged else f" (unfinished; limits broken by {followed.breach:.1e})"
    is_as_good = found.objective >= peer_objective - TOLERANCE
    ratio = f"{'' if peer.converged else 'over '}{ipopt_seconds / search_seconds:.1f}"
    print(
        "| tree | search, s | Ipopt, s | ratio | target | search's objective | Ipopt's | as good |"
    )
    print("| --- | --- | --- | --- | --- | --- | --- | --- |")
    print(
        f"| {branching} | {search_seconds:.2f} | {ipopt_seconds:.1f} | {ratio} | {TARGET} | "
        f"{found.objective:.8f} | {peer_objective:.8f}{state} | {'yes' if is_as_good else 'no'} |"
    )


if __name__ == "__main__":
    main()
