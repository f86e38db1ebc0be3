"""The core file: one scenario of the problem, in MPS form."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from calm.errors import InputError
from calm.program.smps.lines import Line, Section, Source

NONE = -1
_VALUED_BOUNDS = ("UP", "LO", "FX", "LI", "UI")
BOUND_TYPES = (*_VALUED_BOUNDS, "FR", "MI", "PL", "BV")


class Place(NamedTuple):
    """One number of the problem. A cost is an entry in the objective's row."""

    kind: Literal["entry", "rhs", "range", "lower", "upper"]
    row: int = NONE
    column: int = NONE


@dataclass
class Core:
    rows: dict[str, int] = field(default_factory=dict)
    row_types: list[str] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)
    integers: set[int] = field(default_factory=set)
    values: dict[Place, float] = field(default_factory=dict)
    lines: dict[Place, Line] = field(default_factory=dict)  # where each value was given
    squares: dict[int, float] = field(default_factory=dict)  # the objective's, by column
    set_names: dict[str, str] = field(default_factory=dict)  # by section
    objective: int = NONE
    sign: float = -1.0  # times the objective gives what is maximised

    def value(self, place: Place) -> float:
        return self.values.get(place, math.inf if place.kind == "upper" else 0.0)

    def give(self, line: Line, place: Place, text: str) -> None:
        if place in self.values:
            earlier = self.lines[place].position
            raise line.error(f"repeats a value given on line {earlier}. Keep one of them.")
        self.values[place], self.lines[place] = self.number(line, place, text), line

    def number(self, line: Line, place: Place, text: str) -> float:
        """A value for `place`: infinite only where that lifts a bound."""
        kind = self.row_types[place.row] if place.kind == "rhs" else place.kind
        lifts = {"L": 1, "upper": 1, "range": 1, "G": -1, "lower": -1}.get(kind, 0)
        is_free = lifts * (-1 if text.startswith("-") else 1) > 0
        return line.number(text, may_be_infinite=is_free)

    def bound(self, line: Line, fields: list[str]) -> dict[Place, float]:
        """What the fields of a bound set: its type, an optional set name, a column, a value."""
        kind, rest = fields[0].upper(), fields[1:]
        line.look_up(kind, dict.fromkeys(BOUND_TYPES, 0), "type of bound")
        needs_value = kind in _VALUED_BOUNDS
        if len(rest) not in ((2, 3) if needs_value else (1, 2, 3)):
            raise line.error(f"is not a bound. Write it as: {kind} set column value.")
        has_value = needs_value or len(rest) == 3 or (rest[1:] and rest[1] not in self.columns)
        name, text = rest[-2:] if has_value else (rest[-1], "")
        column = line.look_up(name, self.columns, "column")
        lower, upper = Place("lower", column=column), Place("upper", column=column)
        if needs_value:
            sides = (lower, upper) if kind == "FX" else (upper,) if kind[0] == "U" else (lower,)
            return {side: self.number(line, side, text) for side in sides}
        return {
            "FR": {lower: -math.inf, upper: math.inf},
            "MI": {lower: -math.inf},
            "PL": {upper: math.inf},
            "BV": {lower: 0.0, upper: 1.0},
        }[kind]


def read_core(source: Source) -> Core:
    readers = {
        "OBJSENSE": _read_sense,
        "ROWS": _read_rows,
        "OBJNAME": _read_objective_name,
        "COLUMNS": _read_columns,
        "RHS": _read_sides,
        "RANGES": _read_sides,
        "BOUNDS": _read_bounds,
        "QUADOBJ": _read_squares,
        "QMATRIX": _read_squares,
    }
    core, order = Core(), list(readers)
    for section in sorted(source.sections(["NAME", *order]), key=lambda s: order.index(s.name)):
        if len(section.header.fields) > 2 and not section.name.startswith("OBJ"):
            raise section.header.error("has data after a section's name. Start data with a space.")
        readers[section.name](core, section)
    if core.objective == NONE or not core.columns:
        raise InputError(
            "needs an objective (a row of type N) and columns. Check that it is the core file.",
            file=source.file,
        )
    for column in core.integers:  # by the convention of MPS, an integer with no bounds is 0 or 1
        if all(Place(side, column=column) not in core.values for side in ("lower", "upper")):
            core.values[Place("upper", column=column)] = 1.0
    return core


def _one_word(section: Section) -> str:
    words = section.header.fields[1:] + [each for line in section.lines for each in line.fields]
    if len(words) != 1:
        raise section.header.error(f"{section.name} takes one word. Give exactly one.")
    return words[0]


def _read_sense(core: Core, section: Section) -> None:
    senses = {"MAX": 1, "MAXIMIZE": 1, "MAXIMISE": 1, "MIN": -1, "MINIMIZE": -1, "MINIMISE": -1}
    core.sign = section.header.look_up(_one_word(section).upper(), senses, "sense")


def _read_objective_name(core: Core, section: Section) -> None:
    free = {name: row for name, row in core.rows.items() if core.row_types[row] == "N"}
    core.objective = section.header.look_up(_one_word(section), free, "row of type N")


def _read_rows(core: Core, section: Section) -> None:
    for line in section.lines:
        line.expect([2], "type row")
        kind, name = line.fields[0].upper(), line.fields[1]
        line.look_up(kind, dict.fromkeys("NELG", 0), "type of row")
        if name in core.rows:
            raise line.error(f"names the row '{name}' again. Give each row its own name.")
        if kind == "N" and core.objective == NONE:
            core.objective = len(core.rows)
        core.rows[name] = len(core.rows)
        core.row_types.append(kind)


def _read_columns(core: Core, section: Section) -> None:
    integer = 0
    for line in section.lines:
        line.expect([3, 5], "column row value, and optionally another row and value")
        if line.fields[1] == "'MARKER'":
            integer = line.look_up(line.fields[2], {"'INTORG'": 1, "'INTEND'": 0}, "marker")
            continue
        column = core.columns.setdefault(line.fields[0], len(core.columns))
        if integer:
            core.integers.add(column)
        for name, text in line.pairs(1):
            core.give(line, Place("entry", line.look_up(name, core.rows, "row"), column), text)


def _read_sides(core: Core, section: Section) -> None:
    for line in section.lines:
        line.expect([2, 3, 4, 5], "set row value, and optionally another row and value")
        named = len(line.fields) % 2
        if named:
            _keep_to_one_set(core, section, line, line.fields[0])
        for name, text in line.pairs(named):
            row = line.look_up(name, core.rows, "row")
            core.give(line, Place("rhs" if section.name == "RHS" else "range", row), text)


def _read_bounds(core: Core, section: Section) -> None:
    for line in section.lines:
        bounds = core.bound(line, line.fields)
        if len(line.fields) == 4:
            _keep_to_one_set(core, section, line, line.fields[1])
        core.values |= bounds
        for place, value in bounds.items():
            if line.fields[0].upper() in ("LI", "UI", "BV"):
                core.integers.add(place.column)
            if place.kind == "upper" and value < 0:  # by convention, this lifts a default of 0
                core.values.setdefault(place._replace(kind="lower"), -math.inf)


def _keep_to_one_set(core: Core, section: Section, line: Line, name: str) -> None:
    first = core.set_names.setdefault(section.name, name)
    if name != first:
        raise line.error(
            f"starts a second {section.name} set, '{name}', after '{first}'. Keep one."
        )


def _read_squares(core: Core, section: Section) -> None:
    for line in section.lines:
        line.expect([3], "column column value")
        column, other = (line.look_up(name, core.columns, "column") for name in line.fields[:2])
        value = line.number(line.fields[2])
        if not value:
            continue
        if column != other:
            raise line.error(
                "multiplies two different columns, and only squares can be read. Give each "
                "squared sum a column of its own."
            )
        if value * core.sign > 0:
            raise line.error("makes the problem non-convex. Check its sign, and OBJSENSE.")
        if column in core.squares:
            raise line.error("gives this square again. Keep one of them.")
        core.squares[column] = value / 2
