"""Benders against the direct solver: agreement, time, and a memory cap that only Benders meets.

Each solve runs in a process of its own, on one thread. The cap is on the memory that the process
may allocate beyond what its libraries and compiled code take, and Linux enforces it.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import calm
from benchmarks.cases import GLOBAL_FUND
from calm.execution.remote import ONE_THREAD
from calm.study.jobs.solve import run

_OUT_OF_MEMORY = 77
_MB = 2**20


def solve_in_a_process(solver, branching, cap=0, depth=1):
    """The figures of one solve of the global fund, or None if it broke `cap` bytes."""
    arguments = json.dumps([solver, branching, cap, depth])
    ended = subprocess.run(
        [sys.executable, "-m", "benchmarks.benders", "--child", arguments],
        cwd=Path(__file__).resolve().parent.parent,
        env=os.environ | ONE_THREAD,
        stdout=subprocess.PIPE,
        check=False,
    )
    if ended.returncode == _OUT_OF_MEMORY:
        return None
    ended.check_returncode()
    return json.loads(ended.stdout)


def _status_bytes(key):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 for line in lines if line.startswith(key))


def _child(solver, branching, cap, depth):
    def solve(shape):
        study = calm.load_study(GLOBAL_FUND, {"tree.branching": shape})
        return run(study, solver=solver, depth=depth if solver == "benders" else None)

    solve("14.2.2.2")  # loads the libraries and the compiled code
    resting = _status_bytes("VmRSS")
    if cap:
        resource.setrlimit(resource.RLIMIT_DATA, (_status_bytes("VmData") + cap,) * 2)
    start = time.process_time()
    try:
        plan = solve(branching)
    except MemoryError:
        sys.exit(_OUT_OF_MEMORY)
    figures = {
        "objective": plan.objective,
        "seconds": time.process_time() - start,
        "megabytes": (_status_bytes("VmHWM") - resting) / _MB,
        "passes": len(plan.bounds) if solver == "benders" else None,
    }
    print(json.dumps(figures))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--branching", default="256.16.2.2", help="the tree to solve under the cap")
    parser.add_argument("--cap", type=int, default=60, help="in MB")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        _child(*json.loads(options.child))
        return
    cases = [("128.16.2.2", 0), (options.branching, options.cap * _MB)]
    print(
        "| tree | cap, MB | direct under the cap | passes | difference (target 1e-5) "
        "| CPU s, Benders | direct | extra MB, Benders | direct |"
    )
    print("| --- " * 9 + "|")
    for branching, cap in [("16.4.2.2", 0)] if options.quick else cases:
        direct = solve_in_a_process("tree", branching)
        capped = "-"
        if cap:
            capped = "solved" if solve_in_a_process("tree", branching, cap) else "out of memory"
        benders = solve_in_a_process("benders", branching, cap)
        if benders is None:
            sys.exit(f"Benders broke the cap on {branching}")
        print(
            f"| {branching} | {cap // _MB or '-'} | {capped} | {benders['passes']} "
            f"| {abs(benders['objective'] / direct['objective'] - 1):.0e} "
            f"| {benders['seconds']:.1f} | {direct['seconds']:.1f} "
            f"| {benders['megabytes']:.0f} | {direct['megabytes']:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
