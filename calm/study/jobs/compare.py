"""`calm compare`: given portfolios against the optimum, and the cost of an unforeseen stress."""

from calm.design.compare.result import Comparison
from calm.design.compare.trials import compare
from calm.design.stress import with_opening_returns
from calm.study.job import job
from calm.study.study import Study


@job
def run(study: Study) -> Comparison:
    expected, stressed = study, None
    if study.stress is not None:
        expected, stressed = study.with_overrides({"stress": None}), study.tree
        if study.stress.moves_rates:
            # Rates jump just after today's trades, so it is the bonds then held that are repriced.
            stressed = with_opening_returns(stressed, study.stress.repricing(study.market))
    portfolios = study.section("compare").portfolios
    return compare(expected.fund, expected.tree, portfolios, stressed=stressed)
