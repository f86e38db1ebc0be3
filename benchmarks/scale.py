"""Whole commands, growth with the tree, and how near an iteration is to the memory's limit.

python -m benchmarks.scale [--quick] [--largest BRANCHING]
"""

import argparse
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from benchmarks import cases
from calm.solvers.tree import method, start
from calm.solvers.tree.lanes import LANES
from calm.solvers.tree.workspace import Workspace
from scenario_trees.machine import available_threads


class Command(NamedTuple):
    seconds: float
    megabytes: float
    scenarios: int


class Iteration(NamedTuple):
    seconds: float
    count: int
    megabytes: float  # of the solver's memory
    traffic: float  # bytes that an iteration must read and write


def solve_command(branching: str, solver: str = "auto") -> Command:
    """The wall time and peak resident memory of `calm solve` on the global fund."""
    arguments = ["solve", str(cases.GLOBAL_FUND), "--json", "--solver", solver]
    arguments += ["--set", f'tree.branching="{branching}"']
    # A child's peak memory starts from its parent's, so a small process stands in between.
    between = (
        "import resource, subprocess, sys, time\n"
        "began = time.perf_counter(); subprocess.run(sys.argv[1:], check=True)\n"
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", between, sys.executable, "-m", "calm", *arguments]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    result, seconds, peak = output.rsplit(maxsplit=2)
    unit = 1 if sys.platform == "darwin" else 1024
    return Command(float(seconds), int(peak) * unit / 1e6, json.loads(result)["scenarios"])


def iteration(branching: str) -> Iteration:
    program, runs = cases.program_of(*cases.global_fund(branching)), []
    with Workspace(program) as workspace:
        workspace.compile()
        for _ in range(3):
            start.start_cold(workspace, method.BOLD)
            began = time.perf_counter()
            errors = enumerate(method.iterate(workspace, method.BOLD))
            count = next(n for n, error in errors if error < method.TOLERANCE)
            runs.append((time.perf_counter() - began) / count)
        # Four sweeps read a block. One writes nearly all of it, and three write the direction.
        rows = sum(
            len(nodes) * (5 * shape.height + 3 * shape.span)
            for nodes, shape in zip(workspace.layout.nodes, workspace.shapes, strict=True)
        )
        return Iteration(min(runs), count, workspace.memory.nbytes / 1e6, rows * LANES * 8)


def bandwidth(megabytes: float) -> float:
    """Bytes a second, read and written, as all threads scale an array of this size in place."""
    parts = np.array_split(np.ones(int(megabytes * 1e6 / 8)), available_threads())
    runs = []
    with ThreadPoolExecutor(len(parts)) as pool:
        for _ in range(12):
            began = time.perf_counter()
            list(pool.map(lambda part: np.multiply(part, 1.0001, out=part), parts))
            runs.append(time.perf_counter() - began)
    return 2 * megabytes * 1e6 / min(runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny trees, to see that it runs")
    parser.add_argument("--largest", help="also solve the global fund on this branching")
    options = parser.parse_args()
    base, tenfold, million = (
        ("4.4.2", "40.4.2", "10^3")
        if options.quick
        else ("128.16.2.2", "1280.16.2.2", "100.100.100")
    )
    print(f"{available_threads()} threads of {os.cpu_count()} cores\n")
    print("| `calm solve` | scenarios | seconds | peak MB | target |\n" + "| --- " * 5 + "|")

    def show(title: str, run: Command, target: str = "") -> None:
        figures = f"{run.scenarios:,} | {run.seconds:.2f} | {run.megabytes:,.0f}"
        print(f"| {title} | {figures} | {target} |", flush=True)

    small = min(solve_command(base) for _ in range(4))
    show(base, small, "under 1,000 MB")
    peer = solve_command(base, "highs")
    show(
        f"{base}, `--solver highs`",
        peer,
        f"{peer.seconds / small.seconds:.1f} times as long; at least 8",
    )
    large = solve_command(tenfold)
    show(tenfold, large, f"{large.megabytes / small.megabytes:.1f} times the memory; at most 11")
    show(million, solve_command(million), "under 4,000 MB")
    if options.largest:
        show(options.largest, solve_command(options.largest))

    print("\n| tree | iterations | ms each | solver's MB | GB/s used | GB/s possible |")
    print("| --- | --- | --- | --- | --- | --- |")
    runs = [iteration(branching) for branching in (base, tenfold)]
    for branching, run in zip((base, tenfold), runs, strict=True):
        rates = f"{run.traffic / run.seconds / 1e9:.0f} | {bandwidth(run.megabytes) / 1e9:.0f}"
        print(
            f"| {branching} | {run.count} | {run.seconds * 1e3:.1f} |",
            f"{run.megabytes:.0f} | {rates} |",
        )
    print(
        f"\nTen times the scenarios: {runs[1].seconds / runs[0].seconds:.1f} times the time "
        "an iteration (at most 13)."
    )


if __name__ == "__main__":
    main()
