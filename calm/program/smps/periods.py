"""The time file: the period of each row and column."""

from bisect import bisect_right
from dataclasses import dataclass

from calm.errors import InputError
from calm.program.smps.core import NONE, Core, Place
from calm.program.smps.lines import Line, Section, Source


@dataclass(frozen=True)
class Periods:
    names: dict[str, int]
    of_row: list[int]  # NONE for a row of type N
    of_column: list[int]

    def of(self, place: Place) -> int:
        """The period whose nodes hold this number. The objective's constant is in the first."""
        if place.row != NONE and self.of_row[place.row] != NONE:
            return self.of_row[place.row]
        return 0 if place.column == NONE else self.of_column[place.column]

    def check_order(self, line: Line, place: Place) -> None:
        if place.kind == "entry" and self.of_column[place.column] > self.of(place):
            names = list(self.names)
            raise line.error(
                f"puts a column of period {names[self.of_column[place.column]]} in a row of the "
                f"earlier period {names[self.of(place)]}. Check the time file."
            )


def read_periods(source: Source, core: Core) -> Periods:
    sections: dict[str, Section] = {}
    for section in source.sections(["TIME", "NAME", "PERIODS", "ROWS", "COLUMNS"]):
        if sections.setdefault(section.name, section) is not section:
            raise section.header.error(f"repeats the section {section.name}. Join the two.")
    if "PERIODS" not in sections or not sections["PERIODS"].lines:
        raise InputError("has no PERIODS. Check that it is the time file.", file=source.file)
    periods, names = sections["PERIODS"], dict[str, int]()
    explicit = "EXPLICIT" in periods.options or len(sections) > 1
    for line in periods.lines:
        line.expect([1] if explicit else [3], "period" if explicit else "column row period")
        if line.fields[-1] in names:
            raise line.error(f"names the period '{line.fields[-1]}' again. Give each its own name.")
        names[line.fields[-1]] = len(names)
    free = {row for row, kind in enumerate(core.row_types) if kind == "N"}
    if explicit:
        empty = Section(periods.header)
        of_column = _listed(sections.get("COLUMNS", empty), core.columns, names, "column", set())
        of_row = _listed(sections.get("ROWS", empty), core.rows, names, "row", free)
    else:
        of_column = _from_firsts(periods, 0, core.columns, "column", set())
        of_row = _from_firsts(periods, 1, core.rows, "row", free)
    found = Periods(names, [NONE if r in free else p for r, p in enumerate(of_row)], of_column)
    for place, line in core.lines.items():
        if core.values[place]:
            found.check_order(line, place)
    return found


def _from_firsts(
    section: Section, field: int, known: dict[str, int], what: str, exempt: set[int]
) -> list[int]:
    firsts: list[int] = []
    for line in section.lines:
        first = line.look_up(line.fields[field], known, what)
        if not firsts:
            if not exempt.issuperset(range(first)):
                raise line.error(f"leaves earlier {what}s in no period. Name the core's first.")
            first = 0
        # A first period with no rows of its own names the objective, or the second period's row.
        elif first <= firsts[-1] and (what, len(firsts)) != ("row", 1):
            raise line.error(
                f"names a {what} that does not come after the last period's. List the periods in "
                "the order of the core file."
            )
        firsts.append(first)
    return [bisect_right(firsts, position) - 1 for position in range(len(known))]


def _listed(
    section: Section, known: dict[str, int], periods: dict[str, int], what: str, exempt: set[int]
) -> list[int]:
    listed = [NONE] * len(known)
    for line in section.lines:
        line.expect([2], f"{what} period")
        position = line.look_up(line.fields[0], known, what)
        if listed[position] != NONE:
            raise line.error(f"lists the {what} '{line.fields[0]}' again. Keep one.")
        listed[position] = line.look_up(line.fields[1], periods, "period")
    for name, position in known.items():
        if listed[position] == NONE and position not in exempt:
            raise section.header.error(f"gives the {what} '{name}' no period. Add it.")
    return listed
