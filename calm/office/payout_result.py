"""What a study of an asset fund or a model office found."""

from dataclasses import dataclass

import pandas as pd

from calm.office.findings import Findings
from calm.office.payout_report import payout_report
from calm.report.document import Report
from calm.report.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class PayoutResult(Result):
    """The mixes of an asset fund or a model office, compared on the same paths.

    Means, deviations and certainty equivalents are of the payout at the horizon.
    """

    _found: Findings

    @property
    def years(self) -> int:
        return self._found.years

    @property
    def weights(self) -> "pd.Series[float]":
        """The best mix. Under a duration rule, today's."""
        return self._found.space.weights(self._found.best.mix)

    @property
    def payouts(self) -> "pd.Series[float]":
        """What the best mix pays on each path."""
        return pd.Series(self._found.payouts, name="payout").rename_axis("path")

    @property
    def mixes(self) -> pd.DataFrame:
        """Every mix of the grid. An efficient one has the highest mean for its deviation."""
        return self._found.grid_table()

    @property
    def top_ten(self) -> pd.DataFrame:
        """The grid's best mixes that meet the cap on ruin."""
        return self._found.top_ten()

    @property
    def by_tolerance(self) -> pd.DataFrame:
        """The best mix for each risk tolerance."""
        return self._found.tolerance_table()

    @property
    def safety_first(self) -> pd.DataFrame:
        """The grid's mixes by the criteria of Roy, Kataoka and Telser."""
        return self._found.safety_table()

    @property
    def weight_errors(self) -> pd.DataFrame:
        """Jackknife standard errors after a search: the objective's first, then by tolerance."""
        return self._found.error_table()

    def report(self) -> Report:
        return payout_report(self._found)

    def __repr__(self) -> str:
        found = self._found
        return f"PayoutResult({found.space.describe(found.best.mix)}, {len(found.mixes):,} mixes)"
