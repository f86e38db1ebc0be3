"""A staged program as the core, time and stoch files of SMPS, with one scenario a leaf."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from calm.errors import InputError
from calm.program.listing import OBJECTIVE, number, one_sided, row_type, to_listing
from calm.program.mps import mps_lines
from calm.program.promises import without_expectation_rows
from calm.program.staged import Entries, Name, Row, Stage, StagedProgram, Variable
from calm.program.terms import Coefficient, Quadratic
from scenario_trees.arrays import Floats, Ints


class SmpsLines(NamedTuple):
    core: Iterator[str]
    time: Iterator[str]
    stoch: Iterator[str]


class _Random(NamedTuple):
    """A number that differs between the nodes of its stage."""

    fields: str  # what comes before the value on its line
    values: Floats


def smps_lines(program: StagedProgram, comments: Iterable[str] = ()) -> SmpsLines:
    """Names read `family.member.period`, with periods numbered from 0."""
    program = one_sided(without_expectation_rows(program))
    _check_tree(program)
    stages = [_tidied(stage) for stage in program.stages]
    core = to_listing(StagedProgram(tuple(map(_one_node, stages)), constant=program.constant))
    all_columns, all_rows = iter(core.columns), iter(core.rows)
    columns = [[next(all_columns) for _ in stage.variables] for stage in stages]
    rows = [[next(all_rows) for _ in stage.rows] for stage in stages]
    randoms = [
        list(_randoms(stage, rows[n], columns[n], columns[n - 1])) for n, stage in enumerate(stages)
    ]
    firsts = [f"    {columns[n][0]}  {rows[n][0]}  PERIOD{n}" for n in range(len(stages))]
    time = ["TIME          CALM", "PERIODS       IMPLICIT", *firsts, "ENDATA"]
    return SmpsLines(mps_lines(core, comments), iter(time), _scenarios(stages, randoms))


def _check_tree(program: StagedProgram) -> None:
    """A stoch file gives only the leaves' probabilities, and sums them for the other nodes."""
    stages = program.stages
    if stages[0].node_count > 1:
        raise InputError("SMPS holds one tree, not a batch. Write each tree by itself.")
    for above, stage in pairwise(stages):
        summed = np.bincount(stage.parent, stage.probability, minlength=above.node_count)
        if not np.allclose(summed, above.probability, rtol=1e-7, atol=0):
            raise InputError("SMPS needs each node's probabilities to sum to 1. Rescale them.")


def _tidied(stage: Stage) -> Stage:
    """One term a variable, and at least the one column and row by which a period is named."""
    terms: dict[int, Quadratic] = {}
    for term in stage.terms:
        assert isinstance(term, Quadratic)
        if np.ptp(term.square):
            raise InputError("SMPS cannot hold squares that vary by node. Write MPS or LP instead.")
        so_far = terms.get(term.variable, Quadratic(term.variable))
        linear, square = so_far.linear + term.linear, so_far.square + term.square
        terms[term.variable] = Quadratic(term.variable, linear, square)
    return replace(
        stage,
        variables=stage.variables or (Variable(Name("unused"), 0.0, 0.0),),
        rows=stage.rows or (Row(Name("unused"), {}, {}, upper=0.0),),
        terms=tuple(terms.values()),
    )


def _core_value(values: Coefficient) -> float:
    """Never zero where some node's is not, as readers want each random number in the core."""
    return float(np.ravel(values)[np.argmax(np.ravel(values) != 0)])


def _one_node(stage: Stage) -> Stage:
    def entries(given: Entries) -> Entries:
        return {position: _core_value(values) for position, values in given.items()}

    variables = (
        replace(each, lower=_core_value(each.lower), upper=_core_value(each.upper))
        for each in stage.variables
    )
    rows = (
        Row(row.name, entries(row.own), entries(row.inherited), *_core_sides(row))
        for row in stage.rows
    )
    terms = (
        Quadratic(term.variable, _core_value(term.linear), _core_value(term.square))
        for term in stage.terms
        if isinstance(term, Quadratic)
    )
    return Stage(stage.parent[:1], np.ones(1), tuple(variables), tuple(rows), tuple(terms))


def _core_sides(row: Row) -> tuple[float, float]:
    """A lower bound stays finite, or the core would give the row another type."""
    lower = _core_value(row.lower)
    return max(lower, -1e30) if row_type(row) == "G" else lower, _core_value(row.upper)


def _randoms(stage: Stage, rows: list[str], own: list[str], above: list[str]) -> Iterator[_Random]:
    numbers: list[tuple[str, Coefficient]] = [
        (f"    {own[term.variable]}  {OBJECTIVE}", term.linear)
        for term in stage.terms
        if isinstance(term, Quadratic)
    ]
    for name, row in zip(rows, stage.rows, strict=True):
        for columns, entries in ((own, row.own), (above, row.inherited)):
            numbers += ((f"    {columns[j]}  {name}", values) for j, values in entries.items())
        numbers.append((f"    RHS  {name}", row.lower if row_type(row) == "G" else row.upper))
    for name, variable in zip(own, stage.variables, strict=True):
        numbers += (f" LO BOUND  {name}", variable.lower), (f" UP BOUND  {name}", variable.upper)
    for fields, values in numbers:
        if isinstance(values, np.ndarray) and np.any(values != values.flat[0]):
            yield _Random(fields, values)


def _scenarios(stages: list[Stage], randoms: list[list[_Random]]) -> Iterator[str]:
    """Each scenario branches from the first one through the same node, and lists what differs.

    Those that share only the first period all branch from the core. SCIP misreads any other form.
    """
    paths: list[Ints] = [np.arange(stages[-1].node_count)]
    for stage in stages[:0:-1]:
        paths.insert(0, stage.parent[paths[0]])
    first_through = np.array([np.searchsorted(nodes, nodes) for nodes in paths]).T.tolist()
    tables = [  # [node, random number], with the core's values as a last node
        np.array([np.append(each.values, _core_value(each.values)) for each in listed]).T
        for listed in randoms
    ]
    yield from ("STOCH         CALM", "SCENARIOS     DISCRETE      REPLACE")
    for leaf, probability in enumerate(stages[-1].probability.tolist()):
        branch = first_through[leaf].index(leaf) if leaf else min(1, len(stages) - 1)
        parent, from_core = first_through[leaf][branch - 1], branch <= 1
        source = "ROOT" if from_core else f"S{parent + 1}"
        yield f" SC S{leaf + 1}  {source}  {number(probability)}  PERIOD{branch}"
        for n in range(branch, len(stages)):
            if randoms[n]:
                own = tables[n][paths[n][leaf]]
                base = tables[n][-1 if from_core else paths[n][parent]]
                for k in np.flatnonzero(own != base).tolist():
                    yield f"{randoms[n][k].fields}  {number(float(own[k]))}"
    yield "ENDATA"
