"""The best constant mix for a fund, beside its relaxed forms and the dynamic plan."""

from calm.design.fixed_mix.outcome import MixOutcome, MixRule, follow_mix
from calm.design.fixed_mix.result import FixedMix
from calm.design.fixed_mix.search import best_mix, tidied
from calm.design.fixed_mix.settings import FixedMixSettings
from calm.errors import InfeasibleError, SolverError, UnboundedError, check_kind
from calm.fund.fund import Fund
from calm.fund.mandate import Mandate, by_asset, settle
from calm.planning.slips import check_arguments
from calm.planning.solve import solve
from calm.report.result import with_seed
from scenario_trees.errors import located
from scenario_trees.tree import ScenarioTree

_IPOPT_TOLERANCE = 1e-6  # of the fund's size


def fixed_mix(fund: Fund, tree: ScenarioTree, settings: FixedMixSettings | None = None) -> FixedMix:
    """The constant mix with the highest expected utility, under all the fund's costs and limits.

    Raises `InfeasibleError` if no mix is found that meets the limits in every scenario.
    """
    check_arguments(fund, tree)
    settings = FixedMixSettings() if settings is None else settings
    check_kind("settings", settings, FixedMixSettings, "Give calm.FixedMixSettings(bands=[0.05]).")
    mandate = settle(fund, tree)
    own = {name: _own_mix(mandate, name, mix) for name, mix in settings.mixes.items()}
    guesses, plan, notes = [each.weights for each in own.values()], None, []
    try:
        plan = solve(fund, tree)
    except (UnboundedError, SolverError) as error:  # a constant mix may have an optimum even so
        notes.append(f"There is no dynamic plan to compare with: {error}")
    else:
        notes += [f"The dynamic plan: {note}" for note in plan.notes]
    if settings.method == "ipopt":
        best = _by_ipopt(mandate)
    else:
        best = best_mix(mandate, evaluations=settings.evaluations, guesses=guesses)
    relaxed: list[MixOutcome] = []
    for band in sorted(settings.bands):
        earlier = [each.weights for each in (best, *relaxed)]
        try:
            relaxed.append(
                best_mix(mandate, band=band, evaluations=settings.evaluations, guesses=earlier)
            )
        except InfeasibleError as error:  # rarer trades are larger, and may break a limit
            notes.append(f"The band of {100 * band:g} points is left out: {error}")
    return with_seed(
        FixedMix(settings, plan, mandate, best, tuple(relaxed), own, tuple(notes)), tree
    )


def _own_mix(mandate: Mandate, name: str, mix: dict[str, float]) -> MixOutcome:
    with located(key=f"fixed_mix.mixes.{name}"):
        weights = by_asset(mix, mandate.tree.assets, "")
        return follow_mix(mandate, weights / weights.sum())


def _by_ipopt(mandate: Mandate) -> MixOutcome:
    """Ipopt's weights, followed at exact costs."""
    from calm.design.fixed_mix.bilinear import solve_bilinear

    found, rule = solve_bilinear(mandate), MixRule(mandate)
    if not found.converged:
        cause = f"Ipopt stopped: {found.message}"
    elif (outcome := tidied(rule, rule.follow(found.weights))).breach > _IPOPT_TOLERANCE:
        cause = (
            f"Ipopt's mix meets {outcome.tightest.key} only by wasting money on needless trades."
        )
    else:
        return outcome
    raise SolverError(f'{cause} Use the method "search".', key="fixed_mix.method")
