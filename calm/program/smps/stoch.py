"""The stoch file: independent random blocks, or else scenarios."""

import math
import operator
from dataclasses import dataclass, field
from typing import TypeAlias

from calm.program.smps.core import BOUND_TYPES, NONE, Core, Place
from calm.program.smps.lines import Line, Section, Source
from calm.program.smps.periods import Periods

Changes: TypeAlias = dict[Place, float]

_MODES = {"REPLACE": lambda _, given: given, "ADD": operator.add, "MULTIPLY": operator.mul}
_ROUNDING = 0.01  # public problems have probabilities that sum to 0.999


@dataclass
class Block:
    """Numbers that vary together, independently of the rest. INDEP gives blocks of one."""

    line: Line
    period: int  # in which the outcome becomes known
    probabilities: list[float] = field(default_factory=list)
    outcomes: list[Changes] = field(default_factory=list)  # later ones amend the first


@dataclass
class Scenario:
    line: Line
    parent: int  # NONE for the core itself
    probability: float
    period: int  # the first in which it differs from its parent
    changes: Changes = field(default_factory=dict)


@dataclass
class Stoch:
    file: str
    blocks: dict[object, Block] = field(default_factory=dict)
    scenarios: list[Scenario] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_stoch(source: Source, core: Core, periods: Periods) -> Stoch:
    reader = _Reader(core, periods, Stoch(source.file))
    readers = {"INDEP": reader.indep, "BLOCKS": reader.blocks, "SCENARIOS": reader.scenarios}
    stoch = reader.stoch
    for section in source.sections(["STOCH", "NAME", *readers]):
        for option in section.options:
            if option not in (*_MODES, "DISCRETE"):
                raise section.header.error(
                    f"'{option:.40}' cannot be read: only DISCRETE distributions can, with "
                    "REPLACE, ADD or MULTIPLY. Sample the distribution and list its outcomes."
                )
        reader.mode = next((each for each in section.options if each in _MODES), "REPLACE")
        readers[section.name](section)
        if stoch.blocks and stoch.scenarios:
            raise section.header.error(
                "mixes SCENARIOS with INDEP or BLOCKS. Use one or the other."
            )
    totals = [(block.line, sum(block.probabilities)) for block in stoch.blocks.values()]
    if stoch.scenarios:
        totals.append((stoch.scenarios[0].line, sum(each.probability for each in stoch.scenarios)))
    if totals:
        line, total = max(totals, key=lambda each: abs(each[1] - 1))
        if abs(total - 1) > _ROUNDING:
            raise line.error(f"starts probabilities that sum to {total:g}, not 1. Correct them.")
        if abs(total - 1) > 1e-6:
            stoch.notes.append(
                f"The probabilities from line {line.position} of the stoch file sum to "
                f"{total:.7g}. They are used as written."
            )
    return stoch


@dataclass
class _Reader:
    core: Core
    periods: Periods
    stoch: Stoch
    mode: str = "REPLACE"
    owners: dict[Place, Block] = field(default_factory=dict)
    scenario_numbers: dict[str, int] = field(default_factory=dict)

    def indep(self, section: Section) -> None:
        for line in section.lines:
            line.expect([4, 5, 6], "column row value period probability")
            *fields, probability = line.fields
            named = len(fields) > (4 if self._is_bound(fields) else 3)
            period = line.look_up(fields.pop(), self.periods.names, "period") if named else None
            changes = self._changes(line, fields)
            if period is None:
                period = max(map(self.periods.of, changes), default=0)
            block = self._outcome(line, tuple(fields[:-1]), period, probability)
            self._add_to_block(line, block, changes)

    def blocks(self, section: Section) -> None:
        block = None
        for line in section.lines:
            if self._opens(line, "BL", 4):
                line.expect([4], "BL block period probability")
                _, name, period, probability = line.fields
                known_in = line.look_up(period, self.periods.names, "period")
                block = self._outcome(line, name, known_in, probability)
            elif block is None:
                raise line.error("comes before any block. Start with a BL line.")
            else:
                self._add_to_block(line, block, self._changes(line, line.fields))

    def scenarios(self, section: Section) -> None:
        scenario, numbers = None, self.scenario_numbers
        for line in section.lines:
            if self._opens(line, "SC", 5):
                line.expect([5], "SC scenario parent probability period")
                _, name, parent, probability, period = line.fields
                if name in numbers:
                    raise line.error(f"names the scenario '{name}' again. Give each its own name.")
                from_core = parent not in numbers and parent.upper() in ("ROOT", "'ROOT'")
                scenario = Scenario(
                    line,
                    NONE if from_core else line.look_up(parent, numbers, "earlier scenario"),
                    _probability(line, probability),
                    line.look_up(period, self.periods.names, "period"),
                )
                numbers[name] = len(numbers)
                self.stoch.scenarios.append(scenario)
            elif scenario is None:
                raise line.error("comes before any scenario. Start with an SC line.")
            else:
                _merge(line, scenario.changes, self._changes(line, line.fields))

    def _opens(self, line: Line, code: str, count: int) -> bool:
        """Whether a line starts a block or a scenario, even where a column is named BL or SC."""
        fields = line.fields
        if fields[0].upper() != code:
            return False
        return fields[0] not in self.core.columns or (
            len(fields) == count and any(name not in self.core.rows for name in fields[1::2])
        )

    def _is_bound(self, fields: list[str]) -> bool:
        return fields[0].upper() in BOUND_TYPES and not (
            fields[0] in self.core.columns and fields[1:] and fields[1] in self.core.rows
        )

    def _outcome(self, line: Line, name: object, period: int, probability: str) -> Block:
        block = self.stoch.blocks.setdefault(name, Block(line, period))
        if period != block.period:
            raise line.error(f"gives another period than line {block.line.position}. Use one.")
        if period == 0 and block.outcomes:
            raise line.error("is random in the first period, which has one node. Check the period.")
        block.probabilities.append(_probability(line, probability))
        block.outcomes.append({})
        return block

    def _add_to_block(self, line: Line, block: Block, changes: Changes) -> None:
        for place in changes:
            if self.periods.of(place) < block.period:
                raise line.error("changes a number of an earlier period. Check the period.")
            owner = self.owners.setdefault(place, block)
            if owner is not block:
                raise line.error(
                    f"changes a number that line {owner.line.position} already made random. "
                    "Keep it in one block."
                )
        _merge(line, block.outcomes[-1], changes)

    def _changes(self, line: Line, fields: list[str]) -> Changes:
        core = self.core
        given: Changes = {}
        if self._is_bound(fields):
            given = core.bound(line, fields)
        elif len(fields) not in (3, 5):
            raise line.error("has a field too many or too few. Write it as: column row value.")
        else:
            for name, text in zip(fields[1::2], fields[2::2], strict=True):
                place = self._place(line, fields[0], line.look_up(name, core.rows, "row"))
                self.periods.check_order(line, place)
                _merge(line, given, {place: core.number(line, place, text)})
        changes = {at: _MODES[self.mode](core.value(at), value) for at, value in given.items()}
        if self.mode != "REPLACE" and not all(map(math.isfinite, changes.values())):
            raise line.error(f"cannot {self.mode} where there is no bound. Use REPLACE.")
        return changes

    def _place(self, line: Line, name: str, row: int) -> Place:
        core = self.core
        if name not in core.columns:
            if name == core.set_names.get("RANGES") != core.set_names.get("RHS"):
                if Place("range", row) not in core.values:
                    raise line.error("changes a range that the core file lacks. Add it there.")
                return Place("range", row)
            if name == core.set_names.get("RHS") or name.upper().startswith("RHS"):
                if row == core.objective:
                    raise line.error(
                        "changes the objective's constant. Give that as the cost of a column "
                        "fixed at 1."
                    )
                return Place("rhs", row)
        return Place("entry", row, line.look_up(name, core.columns, "column"))


def _merge(line: Line, changes: Changes, more: Changes) -> None:
    for place, value in more.items():
        if changes.setdefault(place, value) != value:
            raise line.error("gives a number a second value in one outcome. Keep one of them.")


def _probability(line: Line, text: str) -> float:
    value = line.number(text)
    if not 0 <= value <= 1:
        raise line.error(f"has the probability {text}. Write a fraction from 0 to 1.")
    return value
