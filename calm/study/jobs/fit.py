"""`calm fit`: fit a study's market, and test it against months that it has not seen."""

import pandas as pd

from calm.study.job import job
from calm.study.jobs.fit_result import FitResult
from calm.study.study import Study
from scenario_trees.errors import InputError
from scenario_trees.history.history import History
from scenario_trees.markets.base import FittedMarket
from scenario_trees.markets.hindsight import Fans, months_after, simulate_fans
from scenario_trees.markets.registry import SavedMarketSettings
from scenario_trees.progress import task

_LONGEST_TEST = 60  # months
_SHORTEST_TEST = 12


@job
def run(study: Study) -> FitResult:
    with task("Fitting the market", 3) as advance:
        market = study.market
        advance(note="testing its stability")
        stability = market.stability()
        advance(note="comparing it with later history")
        fans, basis = _hindsight(study, market)
        advance()
    return FitResult(market, market.outlook(), stability, fans, basis)


def _hindsight(study: Study, market: FittedMarket) -> tuple[Fans, str]:
    """The quantiles, and a sentence on what they are compared with."""
    history = study.history
    later = None if history is None else months_after(market, history)
    reason = "there is no history of these assets to compare them with"
    try:
        if history is not None and later is not None:
            if later >= _SHORTEST_TEST:
                months = min(later, _LONGEST_TEST)
                basis = f"It was tested on the {months} months after {market.as_of}."
                return simulate_fans(market, months, history), basis
            if market.window and not isinstance(study.market_settings, SavedMarketSettings):
                return _held_out(study, history, *market.window)
            reason = "the history ends less than a year after the model's date"
    except InputError as error:
        reason = f"the comparison with history failed ({error})"
    return simulate_fans(market, _LONGEST_TEST), f"The quantiles are untested: {reason}."


def _held_out(study: Study, history: History, first: str, last: str) -> tuple[Fans, str]:
    """Fit again without the last quarter of the window, or without its last five years."""
    start, end = pd.Period(first, "M"), pd.Period(last, "M")
    months = min(_LONGEST_TEST, max(_SHORTEST_TEST, (end.ordinal - start.ordinal) // 48 * 12))
    earlier = study.market_settings.fit(history.until(end - months), study.assets)
    basis = (
        f"For a test, it was fitted again up to {end - months} and compared with the {months} "
        "months after that."
    )
    return simulate_fans(earlier, months, history), basis
