"""Proof that a program is infeasible or unbounded, from the optimum of a linear program."""

from collections.abc import Callable
from typing import TypeAlias

from calm.program.relaxations import elastic, recession
from calm.program.solution import Solution, Status
from calm.program.staged import StagedProgram
from calm.solvers.check import finest_size, typical_size

Solver: TypeAlias = Callable[[StagedProgram], Solution]

_LEAST_BREACH = 1e-7  # as a share of the variables' size
_LEAST_GAIN = 1e-7  # along a direction of length 1


def is_infeasible(program: StagedProgram, solve: Solver) -> bool:
    """True only when that is proved."""
    return _is_feasible(program, solve) is False


def _is_feasible(program: StagedProgram, solve: Solver) -> bool | None:
    """None where neither is proved."""
    relaxed = elastic(program)
    solution = solve(relaxed)
    if solution.status != "optimal":
        return False if solution.status == "infeasible" else None  # some variable's bounds cross
    counts = (len(stage.variables) for stage in program.stages)
    breach = max(x[own:].max(initial=0) for x, own in zip(solution.values, counts, strict=True))
    if breach > _LEAST_BREACH * typical_size(relaxed, solution.values):
        return False
    return True if breach <= _LEAST_BREACH * finest_size(relaxed, solution.values) else None


def improving_ray(program: StagedProgram, solve: Solver) -> Solution | None:
    """A direction that improves any solution for ever, if one is found."""
    ray = solve(recession(program))
    return ray if ray.status == "optimal" and ray.objective > _LEAST_GAIN else None


def why_no_optimum(program: StagedProgram, solve: Solver) -> Status | None:
    """A ray proves nothing without a feasible point to start from."""
    is_feasible = _is_feasible(program, solve)
    if is_feasible is False:
        return "infeasible"
    return "unbounded" if is_feasible and improving_ray(program, solve) else None
