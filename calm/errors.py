"""What can go wrong. The command's exit code is 2, 3, 3 and 1 for these, in order."""

from scenario_trees.errors import InputError, PlacedError

__all__ = ["InfeasibleError", "InputError", "SolverError", "UnboundedError"]


class InfeasibleError(PlacedError):
    """No plan meets the limits and cash flows."""


class UnboundedError(PlacedError):
    """Every plan can be bettered, without limit."""


class SolverError(PlacedError):
    """A solver failed on a problem that is not known to be infeasible or unbounded."""
