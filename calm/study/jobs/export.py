"""`calm export`: the fund's program, written for another solver."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from calm.formulation.model import formulate
from calm.fund.mandate import settle
from calm.program.export import write_program
from calm.report.document import Report, Table
from calm.report.result import Result
from calm.study.job import job
from calm.study.study import Study
from scenario_trees.files import PathLike
from scenario_trees.progress import task


@dataclass(frozen=True, eq=False)
class ExportResult(Result):
    """The files written, and the size of the program in them."""

    files: pd.DataFrame
    """The bytes in each file."""
    variables: int
    """The variables of the deterministic equivalent."""
    rows: int
    """Its constraints."""
    scenarios: int
    """The leaves of the tree."""
    money_scale: float
    """The money that 1 stands for in the files."""

    def report(self) -> Report:
        answer = (
            f"The fund's program has {self.variables:,} variables and {self.rows:,} rows, over "
            f"{self.scenarios:,} scenarios. It maximises expected utility.",
            f"In the files, an amount of 1 stands for {self.money_scale:,.10g} in money.",
        )
        values = {
            "files": list(self.files.index),
            "variables": self.variables,
            "rows": self.rows,
            "scenarios": self.scenarios,
            "money_scale": self.money_scale,
        }
        written = Table("files", "Files written", self.files, "count")
        return Report("export", "The exported program", answer, values, (written,))


@job
def run(study: Study, files: PathLike | Sequence[PathLike]) -> ExportResult:
    formulation = formulate(settle(study.fund, study.tree))
    program, scale = formulation.program, formulation.scale
    comments = ("Written by calm. Maximise expected utility.", f"An amount of 1 is {scale!r}.")
    if isinstance(files, str | os.PathLike):
        files = [files]
    sizes = {}
    with task("Writing the program", len(files)) as advance:
        for path in map(Path, files):
            for written in write_program(program, path, comments):
                sizes[str(written)] = written.stat().st_size
            advance()
    table = pd.DataFrame({"bytes": sizes}).rename_axis("file")
    scenarios = study.tree.scenarios
    return ExportResult(table, program.variable_count, program.row_count, scenarios, scale)
