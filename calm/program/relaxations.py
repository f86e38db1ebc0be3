"""Linear programs that always have an optimum, and tell why another program has none."""

from dataclasses import replace

import numpy as np

from calm.program.staged import (
    Entries,
    ExpectationRow,
    Name,
    Row,
    Stage,
    StagedProgram,
    Variable,
    unit_of,
)
from calm.program.terms import Coefficient, Quadratic


def with_even_odds(program: StagedProgram) -> StagedProgram:
    """The same rows with siblings equally likely, so that no node is too unlikely to notice."""
    stages = [replace(program.stages[0], probability=np.ones(program.stages[0].node_count))]
    for stage in program.stages[1:]:
        share = stages[-1].probability[stage.parent] / np.bincount(stage.parent)[stage.parent]
        stages.append(replace(stage, probability=share))

    def reweighed(number: int, entries: Entries) -> Entries:
        ratio = program.stages[number].probability / stages[number].probability
        return {variable: each * ratio for variable, each in entries.items()}

    spanning = tuple(
        replace(row, entries={number: reweighed(number, e) for number, e in row.entries.items()})
        for row in program.expectation_rows
    )
    return StagedProgram(tuple(stages), spanning)


def elastic(program: StagedProgram) -> StagedProgram:
    """Minimises the rows' violation. The variables that measure it follow each stage's own.

    They are in the variables' units, however a row has been scaled.
    """
    program = with_even_odds(program)
    variables = [[replace(each, integer=False) for each in s.variables] for s in program.stages]

    def breaches(number: int, row: Row | ExpectationRow) -> Entries:
        entries, unit = {}, row.unit if isinstance(row, Row) else 1.0
        for sign, bound in ((1.0, row.lower), (-1.0, row.upper)):
            if np.isfinite(bound).any():
                entries[len(variables[number])] = sign * unit
                variables[number].append(Variable(Name("breach", str(row.name)), lower=0.0))
        return entries

    spanning = tuple(
        replace(row, entries={**row.entries, 0: {**row.entries.get(0, {}), **breaches(0, row)}})
        for row in program.expectation_rows
    )
    stages = []
    for number, stage in enumerate(program.stages):
        rows = tuple(replace(row, own={**row.own, **breaches(number, row)}) for row in stage.rows)
        terms = (Quadratic(j, -1.0) for j in range(len(stage.variables), len(variables[number])))
        stages.append(
            replace(stage, variables=tuple(variables[number]), rows=rows, terms=tuple(terms))
        )
    return StagedProgram(tuple(stages), spanning)


def recession(program: StagedProgram) -> StagedProgram:
    """Seeks a direction, at most 1 in each variable, that can be followed for ever at a gain."""
    spanning = tuple(
        replace(row, lower=float(_cone(row.lower)), upper=float(_cone(row.upper)))
        for row in program.expectation_rows
    )
    terms = (term for stage in program.stages for term in stage.terms)
    # Small gains are lifted, so that whether a ray is noticed does not depend on their unit.
    unit = min(unit_of(t.linear if isinstance(t, Quadratic) else 1.0 for t in terms), 1.0)
    return StagedProgram(tuple(_receding(stage, unit) for stage in program.stages), spanning)


def _receding(stage: Stage, unit: float) -> Stage:
    lower = [np.maximum(_cone(each.lower), -1.0) for each in stage.variables]
    upper = [np.minimum(_cone(each.upper), 1.0) for each in stage.variables]
    terms = []
    for term in stage.terms:
        j = term.variable
        if isinstance(term, Quadratic):
            # A square outgrows any gain.
            straight = np.equal(term.square, 0)
            lower[j], upper[j] = lower[j] * straight, upper[j] * straight
            terms.append(Quadratic(j, term.linear / unit))
        else:
            # These utilities always rise, and fall faster than any gain can repay.
            lower[j] = np.maximum(lower[j], 0.0)
            terms.append(Quadratic(j, 1.0))
    variables = zip(stage.variables, lower, upper, strict=True)
    return replace(
        stage,
        variables=tuple(Variable(each.name, least, most) for each, least, most in variables),
        rows=tuple(replace(r, lower=_cone(r.lower), upper=_cone(r.upper)) for r in stage.rows),
        terms=tuple(terms),
    )


def _cone(bound: Coefficient) -> Coefficient:
    """Seen from far away, every finite bound is zero."""
    far = np.where(np.isfinite(bound), 0.0, bound)
    return far if far.ndim else float(far)
