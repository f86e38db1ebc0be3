"""The base of every job's result."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from calm.report.document import Chart, Report, Table
from calm.report.saving import save_report
from scenario_trees.files import PathLike

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from scenario_trees.tree import ScenarioTree
    from scenario_trees.tree_settings import TreeSettings


@dataclass(frozen=True)
class _Origin:
    provenance: Mapping[str, Any]
    assumptions: Mapping[str, str]
    warnings: tuple[str, ...]


class Result(ABC):
    """What every job gives. A notebook shows its answer and its main table."""

    _origin = _Origin({}, {}, ())

    @abstractmethod
    def report(self) -> Report:
        """The answer, the evidence and the assumptions."""

    def full_report(self) -> Report:
        """The report, with what is known of the study that it came from."""
        report, origin = self.report(), self._origin
        warnings = tuple(dict.fromkeys((*report.warnings, *origin.warnings)))
        return replace(
            report,
            values={**report.values, "warnings": list(warnings)},
            warnings=warnings,
            assumptions={**origin.assumptions, **report.assumptions},
            provenance={"version": version(), **origin.provenance, **report.provenance},
        )

    def save(self, path: PathLike) -> None:
        """Write a page (.html), a workbook (.xlsx), tables (.csv) or the whole result (.json)."""
        save_report(self.full_report(), path)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before trusting the answer."""
        return self.full_report().warnings

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The report's tables, by name."""
        return {each.name: each.frame for each in self.report().evidence if isinstance(each, Table)}

    @property
    def figures(self) -> "dict[str, Figure]":
        """The report's charts as Plotly figures, by name."""
        from calm.report.charts.figure import plotly_figure

        report = self.report()
        charts = (each for each in report.evidence if isinstance(each, Chart))
        return {chart.name: plotly_figure(chart, report.assets) for chart in charts}

    def _repr_html_(self) -> str:
        from calm.report.page import notebook_summary

        return notebook_summary(self.full_report())


Found = TypeVar("Found", bound=Result)


def record_origin(
    result: Result,
    *,
    provenance: Mapping[str, Any] | None = None,
    assumptions: Mapping[str, str] | None = None,
    warnings: Iterable[str] = (),
) -> None:
    """Add to a result what only its caller knows. The result's own values stay frozen."""
    earlier = result._origin
    vars(result)["_origin"] = _Origin(
        {**earlier.provenance, **(provenance or {})},
        {**earlier.assumptions, **(assumptions or {})},
        (*earlier.warnings, *warnings),
    )


def with_seed(result: Found, tree: "ScenarioTree | TreeSettings") -> Found:
    """The result, which now records the seed that its tree was grown from, if there is one."""
    if tree.seed is not None:
        record_origin(result, provenance={"seed": {"tree": tree.seed}})
    return result


@cache
def version() -> str:
    from importlib import metadata

    return metadata.version("calm-alm")
