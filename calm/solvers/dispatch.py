"""Choosing a solver, checking its answer, and falling back."""

from dataclasses import replace
from importlib import import_module
from typing import Literal, TypeAlias, get_args

from calm.errors import InputError
from calm.program.solution import Solution
from calm.program.staged import StagedProgram
from calm.solvers.check import checked
from scenario_trees.errors import suggestion

SolverName: TypeAlias = Literal["auto", "tree", "highs", "ipopt", "benders"]

# Each module has solve(program) -> Solution, and is imported only when it is used.
_MODULES = {"tree": "tree.solver", "highs": "highs", "ipopt": "ipopt", "benders": "benders.solver"}


def solve_program(
    program: StagedProgram, solver: SolverName = "auto", *, warm_start: Solution | None = None
) -> Solution:
    """No answer is called optimal until code outside its solver has confirmed it."""
    if solver not in get_args(SolverName):
        known = suggestion(str(solver), get_args(SolverName))
        raise InputError(f"unknown solver '{solver}'. {known}", key="solver")
    if program.has_integers:
        if solver not in ("auto", "highs"):
            raise InputError(f"{solver} cannot solve for integers. Use highs.", key="solver")
        return _run("highs", program)
    if solver not in ("auto", "tree"):
        return _run(solver, program)
    solution = _run("tree", program, warm_start=warm_start)
    if solver == "tree" or solution.status not in ("feasible", "failed"):
        return solution
    return _fall_back(program, solution)


def _fall_back(program: StagedProgram, failure: Solution) -> Solution:
    for solver in ("highs", "ipopt") if program.is_quadratic else ("ipopt",):
        try:
            solution = _run(solver, program)
        except InputError as missing:
            return replace(failure, notes=(*failure.notes, f"There is no fallback: {missing}"))
        notes = (*failure.notes, f"Fell back to {solver}.", *solution.notes)
        failure = replace(solution, notes=notes)
        if failure.status not in ("feasible", "failed"):
            break
    return failure


def _run(solver: str, program: StagedProgram, **options: object) -> Solution:
    module = import_module(f"calm.solvers.{_MODULES[solver]}")
    return checked(program, module.solve(program, **options))
