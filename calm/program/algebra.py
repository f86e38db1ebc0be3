"""Linear expressions, so that a row can be written like its equation."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from calm.program.staged import Entries, Name, Row, Stage, Variable
from calm.program.terms import Coefficient, Term
from scenario_trees.arrays import Floats, Ints

Operand: TypeAlias = "Linear | Coefficient"


class Relation(NamedTuple):
    """`lower <= difference <= upper`, where each bound is zero or infinite."""

    difference: "Linear"
    lower: float
    upper: float

    def named(self, family: str, member: str = "") -> Row:
        own, inherited, constant = self.difference.own, self.difference.inherited, self.offset
        lower = constant if self.lower == 0 else self.lower
        upper = constant if self.upper == 0 else self.upper
        return Row(Name(family, member), _nonzero(own), _nonzero(inherited), lower, upper)

    @property
    def offset(self) -> Coefficient:
        return 0.0 - self.difference.constant


@dataclass(frozen=True, eq=False)
class Linear:
    """A sum over a node's own variables and its parent's, at every node of a stage at once."""

    own: Entries = field(default_factory=dict)
    inherited: Entries = field(default_factory=dict)
    constant: Coefficient = 0.0

    __array_ufunc__ = None  # makes `array * linear` come here

    @property
    def variable(self) -> int:
        """The position of the one variable that this expression is."""
        (position,) = self.own
        return position

    def at_parent(self) -> "Linear":
        """The same variables, as seen from the children of their node."""
        return Linear(inherited=self.own)

    def __add__(self, other: Operand) -> "Linear":
        return total((self, other))

    __radd__ = __add__

    def __mul__(self, factor: Coefficient) -> "Linear":
        return Linear(
            {position: _times(value, factor) for position, value in self.own.items()},
            {position: _times(value, factor) for position, value in self.inherited.items()},
            _times(self.constant, factor),
        )

    __rmul__ = __mul__

    def __neg__(self) -> "Linear":
        return self * -1.0

    def __sub__(self, other: Operand) -> "Linear":
        return self + -other

    def __rsub__(self, other: Coefficient) -> "Linear":
        return -self + other

    def __le__(self, other: Operand) -> Relation:
        return Relation(self - other, -np.inf, 0.0)

    def __ge__(self, other: Operand) -> Relation:
        return Relation(self - other, 0.0, np.inf)

    def equals(self, other: Operand) -> Relation:
        return Relation(self - other, 0.0, 0.0)


def total(operands: Iterable[Operand]) -> Linear:
    own: dict[int, Coefficient] = {}
    inherited: dict[int, Coefficient] = {}
    constant: Coefficient = 0.0
    for operand in operands:
        if not isinstance(operand, Linear):
            constant = constant + operand
            continue
        constant = constant + operand.constant
        for summed, entries in ((own, operand.own), (inherited, operand.inherited)):
            for position, value in entries.items():
                summed[position] = summed[position] + value if position in summed else value
    return Linear(own, inherited, constant)


def _times(value: Coefficient, factor: Coefficient) -> Coefficient:
    """A product that keeps zeros scalar and shares arrays where it can."""
    if isinstance(value, float) and value in (0.0, 1.0):
        return factor if value else 0.0
    return value * factor


def _nonzero(entries: Entries) -> Entries:
    return {
        position: value
        for position, value in entries.items()
        if isinstance(value, np.ndarray) or value != 0
    }


@dataclass(eq=False)
class StageBuilder:
    parent: Ints
    probability: Floats
    variables: list[Variable] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)

    def variable(
        self,
        family: str,
        member: str = "",
        *,
        lower: Coefficient = -np.inf,
        upper: Coefficient = np.inf,
        integer: bool = False,
    ) -> Linear:
        self.variables.append(Variable(Name(family, member), lower, upper, integer))
        return Linear({len(self.variables) - 1: 1.0})

    def build(self) -> Stage:
        return Stage(
            self.parent,
            self.probability,
            tuple(self.variables),
            tuple(self.rows),
            tuple(self.terms),
        )
