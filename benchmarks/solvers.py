"""The tree solver beside PIQP, Clarabel, HiGHS, Ipopt and the Pyomo route, in one run.

    python -m benchmarks.solvers [--quick] [CASE ...]

The tree solver's time is the whole of `calm.solve`: formulating, solving and checking. PIQP and
Clarabel are timed without building their matrices, at the fastest of the settings that are tried.
"""

import argparse
import math
import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import calm
from benchmarks import cases, peers
from benchmarks.peers import Timed
from calm.solvers import highs, ipopt
from scenario_trees.tree import ScenarioTree

ACCURACY = 1e-7  # of the objective, relative

# name: (the fund, its branching, the peers with the ratio that is aimed at)
QUADRATIC = {"PIQP": 5, "Clarabel": None, "HiGHS": None, "Pyomo and HiGHS": 50, "Ipopt": None}
LINEAR = {"PIQP": 5, "Clarabel": None, "Pyomo and HiGHS": 50}
CURVED = {"Clarabel": 20, "Ipopt": 20}
CASES = {
    utility: (partial(cases.global_fund, utility=utility), "128.16.2.2", rivals)
    for utility, rivals in zip(cases.OBJECTIVES, (QUADRATIC, LINEAR, CURVED, CURVED), strict=True)
} | {
    "30-assets": (cases.thirty_assets, "128.16.2.2", {"PIQP": 3}),
    "deep": (cases.global_fund, "10.4.2^8", {"PIQP": 3}),
    "small": (cases.global_fund, "8.4.2", {"PIQP": None}),
}


def tree_solver(fund: calm.Fund, tree: ScenarioTree) -> Timed:
    runs = []
    for _ in range(8):
        began = time.perf_counter()
        plan = calm.solve(fund, tree, "tree")
        runs.append(time.perf_counter() - began)
    return Timed(min(runs), plan.objective, plan.iterations)


def tuned(peer: Callable[..., Timed], fund: calm.Fund, tree: ScenarioTree, best: float) -> Timed:
    """The faster of two scalings, each at the loosest tolerance that is accurate enough.

    The winner runs again, since the tree solver's time is also a best of several.
    """
    program, runs = cases.program_of(fund, tree), {}
    for scale in (float(tree.scenarios), 1.0):
        for tolerance in (1e-7, 1e-8, 1e-9):
            runs[tolerance, scale] = peer(program, tolerance, scale)
            if error_of(runs[tolerance, scale], best) <= ACCURACY:
                break

    def rank(run: Timed) -> tuple[float, float]:
        return max(error_of(run, best), ACCURACY), run.seconds

    winner = min(runs, key=lambda settings: rank(runs[settings]))
    again = [peer, partial(peer, condensed=True)] if peer is peers.piqp_solve else [peer]
    return min(runs[winner], *(each(program, *winner) for each in again), key=rank)


def from_matrices(solve: Callable[..., object], fund: calm.Fund, tree: ScenarioTree) -> Timed:
    program = cases.program_of(fund, tree)
    began = time.perf_counter()
    solution = solve(program)
    return Timed(time.perf_counter() - began, solution.objective, solution.iterations)


def through_pyomo(fund: calm.Fund, tree: ScenarioTree) -> Timed:
    began = time.perf_counter()
    plan = calm.solve_pyomo(calm.to_pyomo(fund, tree), "highs")
    return Timed(time.perf_counter() - began, plan.objective, plan.iterations)


def within(seconds: float, route: Callable[..., Timed], *problem: object) -> Timed:
    """Run in a process of its own. At the limit, the time so far is a lower bound."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(route, *cases.global_fund("2.2")).result()  # imports are not timed
        try:
            return pool.submit(route, *problem).result(seconds)
        except TimeoutError:
            for child in multiprocessing.active_children():
                child.kill()
            return Timed(seconds, math.nan, 0)


def error_of(run: Timed, best: float) -> float:
    error = abs(run.objective / best - 1)
    return math.inf if math.isnan(error) else error


def run_peer(name: str, fund: calm.Fund, tree: ScenarioTree, best: float, limit: float) -> Timed:
    if name in ("PIQP", "Clarabel"):
        return tuned(peers.piqp_solve if name == "PIQP" else peers.clarabel_solve, fund, tree, best)
    routes = {
        "HiGHS": partial(from_matrices, highs.solve),
        "Ipopt": partial(from_matrices, ipopt.solve),
        "Pyomo and HiGHS": through_pyomo,
    }
    return within(limit, routes[name], fund, tree)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"some of: {', '.join(CASES)}")
    parser.add_argument("--quick", action="store_true", help="tiny trees, to see that it runs")
    parser.add_argument("--limit", type=float, default=600, help="seconds for a slow peer")
    options = parser.parse_args()
    print("| case | solver | seconds | iterations | objective differs by | ratio | target |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for case in options.cases or CASES:
        make, branching, rivals = CASES[case]
        fund, tree = make("6.3.2" if options.quick else branching)
        ours = tree_solver(fund, tree)
        print(f"| {case} | tree | {ours.seconds:.3f} | {ours.iterations} | | | |", flush=True)
        for name, target in rivals.items():
            run = run_peer(name, fund, tree, ours.objective, options.limit)
            ended = not math.isnan(run.objective)
            over = "" if ended else "over "
            result = (
                f"{run.iterations} | {error_of(run, ours.objective):.0e}"
                if ended
                else "| no answer"
            )
            ratio = f"{over}{run.seconds / ours.seconds:.1f}"
            print(
                f"| | {name} | {over}{run.seconds:.2f} | {result} | {ratio} | {target or ''} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
