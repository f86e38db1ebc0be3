"""Jobs by name. Each is `run` in the module of that name, imported only when it is wanted."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from calm.errors import InputError
from scenario_trees.errors import suggestion

_JOBS = (
    *("solve", "fit", "tree", "export", "office"),
    *("fixed_mix", "guarantee", "sweep", "compare", "backtest", "stability"),
)


def job_named(name: str) -> Callable[..., Any]:
    module = name.replace("-", "_")
    if module not in _JOBS:
        raise InputError(f"there is no job called '{name}'. {suggestion(name, _JOBS)}")
    run: Callable[..., Any] = import_module(f"calm.study.jobs.{module}").run
    return run
