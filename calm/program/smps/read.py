"""Three SMPS files, read as a staged program."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from calm.errors import InputError
from calm.program.algebra import StageBuilder
from calm.program.smps.core import NONE, Core, Place, read_core
from calm.program.smps.events import Level, check_size, expand, random_places
from calm.program.smps.lines import Source, read_source
from calm.program.smps.periods import Periods, read_periods
from calm.program.smps.stoch import Stoch, read_stoch
from calm.program.staged import Name, Row, StagedProgram
from calm.program.terms import Coefficient, Quadratic
from scenario_trees.files import PathLike


@dataclass(frozen=True, eq=False)
class SmpsProblem:
    """The file's objective is `sign` times the program's, which is always maximised.

    The file's columns and rows are of the families "column" and "row". A column that a row more
    than one period later uses is handed down by variables "carried" and rows "carry".
    """

    program: StagedProgram
    sign: float
    periods: tuple[str, ...]
    notes: tuple[str, ...]


def read_smps(core: PathLike, time: PathLike, stoch: PathLike) -> SmpsProblem:
    core_file, time_file, stoch_file = (read_source(path) for path in (core, time, stoch))
    parsed, fixed = _read_in_either_layout(core_file)
    periods = read_periods(replace(time_file, fixed=fixed), parsed)
    return _assemble(parsed, periods, read_stoch(replace(stoch_file, fixed=fixed), parsed, periods))


def _read_in_either_layout(source: Source) -> tuple[Core, bool]:
    try:
        return read_core(source), False
    except InputError:
        with suppress(InputError):  # names with spaces in them need the fixed layout
            return read_core(replace(source, fixed=True)), True
        raise


def _assemble(core: Core, periods: Periods, stoch: Stoch) -> SmpsProblem:
    entries: dict[int, list[Place]] = {row: [] for row in core.rows.values()}
    last_held = list(periods.of_column)  # the last period that needs a variable for each column
    given = [place for place, value in core.values.items() if value]
    for place in dict.fromkeys(given + random_places(stoch)):
        if place.kind == "entry" and periods.of_row[place.row] != NONE:
            entries[place.row].append(place)
            last_held[place.column] = max(last_held[place.column], periods.of(place) - 1)
    check_size(stoch, periods, _widths(periods, last_held))
    staging = _Staging(core, periods, expand(stoch, core, periods))
    for name, column in core.columns.items():
        staging.add_column(name, column, last_held[column])
    for name, row in core.rows.items():
        if periods.of_row[row] != NONE:
            staging.add_row(name, row, entries[row])
    constant = 0.0 - core.sign * core.value(Place("rhs", core.objective))
    program = StagedProgram(tuple(stage.build() for stage in staging.stages), constant=constant)
    return SmpsProblem(program, float(core.sign), tuple(periods.names), tuple(stoch.notes))


def _widths(periods: Periods, last_held: list[int]) -> list[int]:
    """The variables and rows at one node of each period."""
    counts = Counter(periods.of_row + periods.of_column)
    starts, ends, carried, widths = Counter(periods.of_column), Counter(last_held), 0, []
    for period in periods.names.values():
        widths.append(counts[period] + 2 * carried)
        carried += starts[period] - ends[period]
    return widths


class _Staging:
    def __init__(self, core: Core, periods: Periods, levels: list[Level]) -> None:
        self.core, self.periods, self.levels = core, periods, levels
        self.stages = [StageBuilder(level.parent, level.probability) for level in levels]
        self.position: dict[tuple[int, int], int] = {}  # of a column's variable in a period

    def value(self, place: Place) -> Coefficient:
        values = self.levels[self.periods.of(place)].values.get(place)
        if values is None:
            return self.core.value(place)
        return float(values[0]) if np.all(values == values[0]) else values

    def add_column(self, name: str, column: int, last_held: int) -> None:
        core, first = self.core, self.periods.of_column[column]
        lower, upper = (self.value(Place(side, column=column)) for side in ("lower", "upper"))
        held = self.stages[first].variable(
            "column", name, lower=lower, upper=upper, integer=column in core.integers
        )
        cost, square = self.value(Place("entry", core.objective, column)), core.squares.get(column)
        if np.any(cost) or square:
            term = Quadratic(held.variable, core.sign * cost, core.sign * (square or 0.0))
            self.stages[first].terms.append(term)
        self.position[column, first] = held.variable
        for period in range(first + 1, last_held + 1):
            inherited, held = held.at_parent(), self.stages[period].variable("carried", name)
            self.stages[period].rows.append(held.equals(inherited).named("carry", name))
            self.position[column, period] = held.variable

    def add_row(self, name: str, row: int, entries: list[Place]) -> None:
        period = self.periods.of_row[row]
        own: dict[int, Coefficient] = {}
        inherited: dict[int, Coefficient] = {}
        for place in entries:
            if np.any(value := self.value(place)):
                if self.periods.of_column[place.column] == period:
                    own[self.position[place.column, period]] = value
                else:
                    inherited[self.position[place.column, period - 1]] = value
        self.stages[period].rows.append(Row(Name("row", name), own, inherited, *self._bounds(row)))

    def _bounds(self, row: int) -> tuple[Coefficient, Coefficient]:
        kind, side = self.core.row_types[row], self.value(Place("rhs", row))
        if Place("range", row) not in self.core.values:
            return -np.inf if kind == "L" else side, np.inf if kind == "G" else side
        if not np.all(np.isfinite(side)):
            raise self.core.lines[Place("range", row)].error(
                "gives a range to a row whose right-hand side is infinite. Remove the range."
            )
        width = self.value(Place("range", row))
        if kind == "E":
            return side + np.minimum(width, 0), side + np.maximum(width, 0)
        return (side - np.abs(width), side) if kind == "L" else (side, side + np.abs(width))
