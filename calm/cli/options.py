"""The arguments and flags that commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


class Solver(StrEnum):
    auto = "auto"
    tree = "tree"
    highs = "highs"
    ipopt = "ipopt"
    benders = "benders"


StudyFile = Annotated[Path, Argument(metavar="STUDY", help="The study file (.toml).")]
AsJson = Annotated[bool, Option("--json", help="Print the result as JSON, and nothing else.")]
Outputs = Annotated[
    list[Path] | None,
    Option("--out", metavar="PATH", help="Write .html, .xlsx, .csv or .json. Repeatable."),
]
Assignments = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key, as in tree.seed=2. Repeatable."),
]
Workers = Annotated[
    int | None,
    Option("--workers", min=1, metavar="N", help="Processes to use. Default: one a core."),
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
]
CheckpointFolder = Annotated[
    Path | None,
    Option(
        "--checkpoints",
        metavar="FOLDER",
        help="Keep finished units here, and reuse them. By default they are kept beside the "
        "study until the run ends, so that an interrupted run resumes.",
    ),
]
