"""The two office grids against plain vectorised NumPy, and how whole studies grow with paths."""

import argparse
import multiprocessing
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np

from calm.office.book import horizon
from calm.office.choice import utilities_of
from calm.office.model_office import ModelOffice
from calm.office.scenarios import Scenarios
from calm.office.simulate import mix_space
from calm.office.simulation import Simulation, static
from calm.office.solvency import solvency_grid
from calm.study.jobs.office import run
from calm.study.study import load_study
from scenario_trees.machine import available_threads
from scenario_trees.paths import simulate_paths
from tests.support.plain_office import PlainOffice, plain_solvency

MODELS = Path(__file__).parent.parent / "models"
STUDIES = {"uk_endowment": 50_000, "life_office": 20_000}


def timed(work, repeats):
    """The least wall time, and what the work gave."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        outcome = work()
        times.append(time.perf_counter() - start)
    return min(times), outcome


def rivals(name, count):
    """calm's grid and the plain one, from the same simulated paths to the same measures."""
    study = load_study(MODELS / f"{name}.toml")
    office = study.section("office")
    years = horizon(office)
    paths = simulate_paths(study.market, [12] * years, count, office.seed)
    scenarios, assets = Scenarios(paths, count, years, office.seed), tuple(paths.assets)
    mixes = mix_space(office, assets).grid(office.step)
    if office.kind == "solvency":

        def compiled():
            grid = solvency_grid(office, scenarios, assets, mixes)
            return np.vstack([grid.risk, grid.mean_return])

        return compiled, lambda: np.vstack(plain_solvency(office, paths, mixes))
    unit = study.fund.objective.unit
    utilities = utilities_of(study.fund.objective, office, years)[1:]

    def compiled():
        model = ModelOffice(office, assets, paths.assets)
        simulation = Simulation(scenarios, model.on, unit, keep=False)
        found = simulation.outcomes(static(mixes), utilities)
        return np.column_stack([found.mean, found.sd, found.ruin, found.certainty_equivalent])

    aversions = [each.aversion / unit for each in utilities]
    return compiled, lambda: PlainOffice(office, paths).grid(mixes, aversions)


def print_grids(counts, repeats):
    print(
        f"| grid | paths | NumPy, s | calm, 1 thread, s | calm, {available_threads()} threads, s "
        "| ratio | target |\n| --- | --- | --- | --- | --- | --- | --- |"
    )
    for name, count in counts.items():
        compiled, plain = rivals(name, count)
        compiled()  # loads the compiled code
        peer, expected = timed(plain, repeats)
        seconds, found = timed(compiled, 2 * repeats)
        with mock.patch.dict(os.environ, CALM_THREADS="1"):
            alone, _ = timed(compiled, 2 * repeats)
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=2 / count)
        print(
            f"| {name} | {count:,} | {peer:.2f} | {alone:.3f} | {seconds:.3f} "
            f"| {peer / seconds:.1f} | at least 10 |"
        )


def whole_study(name, count, repeats):
    """The seconds from study file to report, and this process's peak memory in GB."""

    def report(paths):
        return run(load_study(MODELS / f"{name}.toml", {"office.paths": paths})).report()

    report(100)
    seconds, _ = timed(lambda: report(count), repeats)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e9 if sys.platform == "darwin" else 1e6)


def print_growth(counts, repeats):
    print(
        "| whole study | paths | s | ten times the paths, s | ratio | peak memory, GB | target |\n"
        "| --- | --- | --- | --- | --- | --- | --- |"
    )
    fresh = multiprocessing.get_context("spawn")
    for name, count in counts.items():
        with ProcessPoolExecutor(1, fresh) as process:
            small, _ = process.submit(whole_study, name, count, repeats).result()
            large, peak = process.submit(whole_study, name, 10 * count, repeats).result()
        print(
            f"| {name} | {count:,} | {small:.2f} | {large:.2f} | {large / small:.1f} "
            f"| {peak:.2f} | at most 12, under 1 GB |"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny run, to check that it works")
    quick = parser.parse_args().quick
    counts = dict.fromkeys(STUDIES, 200) if quick else STUDIES
    # A new process starts with its parent's peak memory, so this comes first.
    print_growth(counts, 1 if quick else 2)
    print()
    print_grids(counts, 1 if quick else 3)


if __name__ == "__main__":
    main()
