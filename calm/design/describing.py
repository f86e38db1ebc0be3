"""What the reports of a fixed mix and of a guarantee share."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from calm.fund.risk import Distribution
from calm.report.document import Axis
from calm.report.text import as_text, listed, show

MONTHS = Axis("Months from today")
SHARE = Axis("Share of wealth", "percent")
PROBABILITY = Axis("Probability", "percent")


def mix_in_words(weights: "pd.Series[float]") -> str:
    held = weights[weights.abs() >= 5e-4].sort_values(ascending=False, kind="stable")
    parts = [f"{show(share, 'percent', 1)} in {as_text(asset)}" for asset, share in held.items()]
    return listed(parts) if parts else "nothing"


def histograms(outcomes: Mapping[str, Distribution], edge: float = 0.0) -> pd.DataFrame:
    """Several distributions on the same bins, one of which starts at `edge`."""
    low = min(each.quantile(0.002) for each in outcomes.values())
    high = max(each.quantile(0.99) for each in outcomes.values())
    bins = np.clip(min(len(each.wealth) for each in outcomes.values()) ** 0.5, 12, 40)
    width = max(high - low, 0.01 * abs(high)) / bins or 1.0
    anchor = edge - width * 1e-4  # an outcome on the edge, to a solver's tolerance, is above it
    first, last = np.floor((np.array([low, high]) - anchor) / width)
    edges = anchor + width * np.arange(first, last + 2)
    return pd.DataFrame({name: each.histogram(edges) for name, each in outcomes.items()})
