"""The commands. Each is a thin call of a job, and its docstring is its help."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, echo

from calm.cli.options import (
    AsJson,
    Assignments,
    CheckpointFolder,
    Outputs,
    Scheduler,
    Solver,
    StudyFile,
    Workers,
)
from calm.cli.running import Run
from calm.errors import InputError

_SMPS_CORE = (".cor", ".core", ".mps")
_PROGRAM_SUFFIXES = (".mps", ".lp", ".cor")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        echo(f"calm {version('calm-alm')}")
        raise Exit


def calm(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def new(
    name: Annotated[str | None, Argument(metavar="NAME", help="Leave out to list them.")] = None,
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to put it.")] = Path(),
    force: Annotated[bool, Option("--force", help="Replace files that exist.")] = False,
) -> None:
    """Copy a ready-to-run study, with the files that it needs."""
    from calm.study.examples import copy_example, examples_folder, list_examples

    if name is None:
        for each, description in list_examples(examples_folder()).items():
            echo(f"{each:<18} {description}")
        echo("\nCopy one with: calm new NAME [DIR]")
    else:
        for path in copy_example(examples_folder(), name, folder, force=force):
            echo(f"Wrote {path}")


def solve(
    study: Annotated[Path, Argument(metavar="STUDY", help="A study file, or an SMPS core file.")],
    solver: Annotated[
        Solver, Option(metavar="|".join(Solver), help="auto tries tree first.")
    ] = Solver.auto,
    time: Annotated[Path | None, Option(metavar="FILE", help="The SMPS time file.")] = None,
    stoch: Annotated[Path | None, Option(metavar="FILE", help="The SMPS stoch file.")] = None,
    depth: Annotated[
        int | None,
        Option(min=1, metavar="N", help="Benders solves subtrees whole from stage N. Default: 1."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    assignments: Assignments = None,
    out: Outputs = None,
    as_json: AsJson = False,
) -> None:
    """Find the best multistage plan, and today's portfolio."""
    if (depth or workers or scheduler) and solver != Solver.benders:
        raise InputError(
            "--depth, --workers and --scheduler are for --solver benders. Add it, or drop them."
        )
    run = Run(out, as_json)
    if time or stoch or study.suffix.lower() in _SMPS_CORE:
        if assignments:
            raise InputError("is an SMPS file, which has no keys. Leave --set out.", file=study)
        if workers or scheduler:
            raise InputError(
                "is an SMPS file, which one process solves. Leave --workers and --scheduler out.",
                file=study,
            )
        run.protect(each for each in (study, time, stoch) if each)
        from calm.study.jobs import smps

        run.finish(lambda: smps.run(study, time, stoch, solver=solver.value, depth=depth))
    elif solver == Solver.benders:
        run.on_executor(
            "solve", study, assignments, workers, scheduler, solver="benders", depth=depth
        )
    else:
        run.on_study("solve", study, assignments, solver=solver.value)


def fit(
    study: StudyFile, assignments: Assignments = None, out: Outputs = None, as_json: AsJson = False
) -> None:
    """Fit the market model, and show how far to trust it.

    --out NAME.json writes the fitted market, for `fitted` in [market]. The result itself, for
    `calm report`, goes to NAME.report.json.
    """
    run = Run(out, as_json)
    from scenario_trees.markets.registry import save_market

    run.products[".json"] = lambda result, path: save_market(result.market, path)
    run.on_study("fit", study, assignments)


def tree(
    study: StudyFile, assignments: Assignments = None, out: Outputs = None, as_json: AsJson = False
) -> None:
    """Grow the scenario tree, and check its moments and arbitrage.

    --out NAME.csv writes the tree, for `file` in [tree]. The report's tables go to
    NAME.report.csv.
    """
    run = Run(out, as_json)
    from scenario_trees.exchange.table import write_tree

    run.products[".csv"] = lambda result, path: write_tree(result.tree, path)
    run.on_study("tree", study, assignments)


def export(
    study: StudyFile,
    assignments: Assignments = None,
    out: Annotated[
        list[Path] | None,
        Option("--out", metavar="PATH", help="Write .mps, .lp or .cor, or a report. Repeatable."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write the fund's program for another solver: MPS, LP or SMPS.

    --out NAME.cor also writes NAME.tim and NAME.sto.
    """
    run = Run(out, as_json, written_by_job=_PROGRAM_SUFFIXES)
    files = [path for path in out or () if path.suffix.lower() in _PROGRAM_SUFFIXES]
    if not files:
        raise InputError("export needs a file to write. Add --out NAME.mps, NAME.lp or NAME.cor.")
    run.on_study("export", study, assignments, files=files)


def fixed_mix(
    study: StudyFile, assignments: Assignments = None, out: Outputs = None, as_json: AsJson = False
) -> None:
    """Find the best constant mix, and what the plan gains over it."""
    Run(out, as_json).on_study("fixed_mix", study, assignments)


def compare(
    study: StudyFile, assignments: Assignments = None, out: Outputs = None, as_json: AsJson = False
) -> None:
    """Test your portfolio against the optimum, and against an unforeseen stress."""
    Run(out, as_json).on_study("compare", study, assignments)


def office(
    study: StudyFile, assignments: Assignments = None, out: Outputs = None, as_json: AsJson = False
) -> None:
    """Choose a life office's asset mix by solvency and utility."""
    Run(out, as_json).on_study("office", study, assignments)


def _job_of_many_units(name: str, summary: str) -> Callable[..., None]:
    def command(
        study: StudyFile,
        workers: Workers = None,
        scheduler: Scheduler = None,
        checkpoints: CheckpointFolder = None,
        assignments: Assignments = None,
        out: Outputs = None,
        as_json: AsJson = False,
    ) -> None:
        Run(out, as_json).resumably(name, study, assignments, workers, scheduler, checkpoints)

    command.__name__, command.__doc__ = name, summary
    return command


def report(
    result: Annotated[Path, Argument(metavar="RESULT", help="A result saved by --out NAME.json.")],
    out: Outputs = None,
    as_json: AsJson = False,
) -> None:
    """Show or redraw a saved result, without solving again."""
    run = Run(out, as_json)
    run.protect([result])
    from calm.report.stored import load_report

    run.finish(lambda: load_report(result))


def schema() -> None:
    """Print the JSON Schema of study files, for editors."""
    from calm.study.schema import study_schema

    echo(json.dumps(study_schema(), indent=2))


ALL: tuple[Callable[..., None], ...] = (
    new,
    solve,
    fit,
    tree,
    fixed_mix,
    _job_of_many_units("guarantee", "Meet a guaranteed rate with a stated confidence."),
    _job_of_many_units("sweep", "Vary keys of the study over a grid, as for a frontier."),
    compare,
    _job_of_many_units("backtest", "Follow the plan and its rivals on paths that it has not seen."),
    _job_of_many_units("stability", "Solve over many seeds, and find a tree that is large enough."),
    office,
    export,
    report,
    schema,
)
