"""Running a job's units with progress and checkpoints."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from calm.execution.checkpoints import Checkpoints, to_json
from calm.execution.executor import Executor, Outcome, SerialExecutor, Work
from scenario_trees.progress import shown_by, task


def _unchanged(value: Any) -> Any:
    return value


def _quietly(function: Callable[[Work], Outcome], unit: Work) -> Outcome:
    """A worker shows no progress of its own, and neither does a unit run in this process."""
    with shown_by(None):
        return function(unit)


def run_units(
    function: Callable[[Work], Outcome],
    units: Sequence[Work],
    executor: Executor | None = None,
    *,
    description: str = "Working",
    checkpoints: Checkpoints | None = None,
    encode: Callable[[Outcome], Any] = _unchanged,
    decode: Callable[[Any], Outcome] = _unchanged,
    finished: Callable[[int, Outcome], None] | None = None,
) -> list[Outcome]:
    """The outcomes of `function`, in the order of `units`. By default they run in this process.

    With `checkpoints`, `encode` gives an outcome as JSON values and `decode` restores it. New
    outcomes take that trip too, so a resumed run equals an unbroken one. `finished` hears of each
    position and outcome, which lets a caller keep the units before one that fails.
    """
    outcomes: dict[int, Outcome] = {}

    def name(position: int) -> str:
        return f"{description} {position + 1} of {len(units)}"

    with task(description, len(units)) as advance:

        def record(position: int, outcome: Outcome, note: str = "") -> None:
            outcomes[position] = outcome
            if finished:
                finished(position, outcome)
            advance(1, note)

        if checkpoints:
            checkpoints.prepare()
            for position in range(len(units)):
                if (saved := checkpoints.load(name(position))) is not None:
                    record(position, decode(json.loads(saved)), "resumed")
        left = [position for position in range(len(units)) if position not in outcomes]
        remaining = [units[position] for position in left] if outcomes else units
        for at, outcome in (executor or SerialExecutor()).run(
            partial(_quietly, function), remaining
        ):
            if checkpoints:
                saved = to_json(encode(outcome))
                checkpoints.save(name(left[at]), saved)
                outcome = decode(json.loads(saved))
            record(left[at], outcome)
    return [outcomes[position] for position in range(len(units))]
