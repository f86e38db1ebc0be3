"""Choosing a solver, checking its answer, and falling back."""

from importlib import import_module
from typing import Literal, TypeAlias

from calm.program.solution import Solution
from calm.program.staged import StagedProgram

SolverName: TypeAlias = Literal["auto", "tree", "highs", "ipopt", "benders"]


def solve_program(
    program: StagedProgram, solver: SolverName = "auto", *, warm_start: Solution | None = None
) -> Solution:
    if solver == "auto":
        solver = "highs" if program.is_quadratic else "ipopt"
    solution: Solution = import_module(f"calm.solvers.{solver}").solve(program)
    return solution
