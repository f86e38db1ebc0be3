"""What can go wrong. The command's exit code is 2, 3, 3 and 1 for these, in order."""

from scenario_trees.errors import InputError, PlacedError

__all__ = ["InfeasibleError", "InputError", "SolverError", "UnboundedError", "check_kind"]


class InfeasibleError(PlacedError):
    """No plan meets the limits and cash flows."""


class UnboundedError(PlacedError):
    """Every plan can be bettered, without limit."""


class SolverError(PlacedError):
    """A solver failed on a problem that is not known to be infeasible or unbounded."""


def check_kind(key: str, given: object, kind: type, remedy: str) -> None:
    """Refuse an argument of a public call, before it fails somewhere deep inside."""
    if not isinstance(given, kind):
        raise InputError(f"is {_a(type(given))}, not {_a(kind)}. {remedy}", key=key)


def _a(kind: type) -> str:
    return f"{'an' if kind.__name__[0] in 'AEIOaeio' else 'a'} {kind.__name__}"
