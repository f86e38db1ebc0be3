"""A program as the file formats want it: one-sided rows, and names that every solver accepts."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeAlias, TypeVar

import numpy as np

from calm.errors import InputError
from calm.program.matrices import Matrices, to_matrices
from calm.program.staged import ExpectationRow, Name, Row, StagedProgram, Variable
from calm.program.terms import Coefficient

AnyRow = TypeVar("AnyRow", Row, ExpectationRow)
_Named: TypeAlias = Variable | Row | ExpectationRow

OBJECTIVE = "objective"
_LONGEST = 80  # the formats allow 255


@dataclass(frozen=True, eq=False)
class Listing:
    matrices: Matrices
    columns: list[str]
    rows: list[str]
    row_types: list[str]  # E, L or G

    def sides(self) -> list[float]:
        """The right-hand side of each row."""
        is_above = np.array(self.row_types) == "G"
        return list(np.where(is_above, self.matrices.row_lower, self.matrices.row_upper).tolist())


def to_listing(program: StagedProgram) -> Listing:
    """Names read `family.member.node`, with nodes numbered from 0 through the stages."""
    program = one_sided(program)
    ends = np.cumsum([stage.node_count for stage in program.stages]).tolist()
    nodes = [range(first, end) for first, end in pairwise([0, *ends])]
    variables = [stage.variables for stage in program.stages]
    rows: list[tuple[Row | ExpectationRow, ...]] = [stage.rows for stage in program.stages]
    row_nodes = [*zip(rows, nodes, strict=True), (program.expectation_rows, nodes[0])]
    return Listing(
        to_matrices(program),
        _at_nodes(zip(variables, nodes, strict=True)),
        _at_nodes(row_nodes),
        [kind for group, at in row_nodes for kind in map(row_type, group) for _ in at],
    )


def one_sided(program: StagedProgram) -> StagedProgram:
    """The same program, with each ranged row as two. Refuses terms that no format can hold."""
    if not program.is_quadratic:
        raise InputError(
            "MPS, LP and SMPS files hold linear and quadratic objectives only, and this one is "
            "exponential, power or logarithmic. Choose another utility, or use calm.to_pyomo."
        )
    stages = tuple(replace(stage, rows=tuple(_split(stage.rows))) for stage in program.stages)
    return StagedProgram(stages, tuple(_split(program.expectation_rows)), program.constant)


def row_type(row: Row | ExpectationRow) -> str:
    return "E" if np.all(row.lower == row.upper) else "L" if _is_absent(row.lower) else "G"


def number(value: float) -> str:
    """The shortest text that reads back as the same number. 1e30 stands for infinity."""
    return repr(min(max(value, -1e30), 1e30) + 0.0).removesuffix(".0")


def _is_absent(bound: Coefficient) -> bool:
    return bool(np.all(np.isinf(bound)))


def _split(rows: Iterable[AnyRow]) -> Iterator[AnyRow]:
    for row in rows:
        if row_type(row) == "G" and not _is_absent(row.upper):
            family, member = row.name
            yield replace(row, name=Name(f"{family}_lower", member), upper=np.inf)
            yield replace(row, name=Name(f"{family}_upper", member), lower=-np.inf)
        else:
            yield row


def _at_nodes(groups: Iterable[tuple[Iterable[_Named], range]]) -> list[str]:
    """Distinct names of ASCII letters, digits, underscores and dots."""
    names: list[str] = []
    taken: set[tuple[str, range]] = set()
    for group, nodes in groups:
        for each in group:
            stem = name = ".".join(_plain(part) for part in each.name if part)
            copies = 1
            while (name, nodes) in taken:
                copies += 1
                name = f"{stem}_{copies}"
            taken.add((name, nodes))
            names += (f"{name}.{node}" for node in nodes)
    return names


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text[:_LONGEST])
    unaccented = "".join(each for each in letters if not unicodedata.combining(each))
    return re.sub(r"\W+", "_", unaccented, flags=re.ASCII)[:_LONGEST]
