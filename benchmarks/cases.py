"""The funds that the benchmarks solve."""

from pathlib import Path

import numpy as np
import pandas as pd

import calm
from calm.formulation.model import formulate
from calm.fund.mandate import settle
from calm.program.staged import StagedProgram
from scenario_trees.assets import Asset
from scenario_trees.markets.lognormal import LognormalSettings
from scenario_trees.tree import ScenarioTree

GLOBAL_FUND = Path(__file__).resolve().parent.parent / "models" / "global_fund.toml"

OBJECTIVES = {
    "downside-quadratic": {"aversion": 0.5, "target_return": 0.07},
    "downside-linear": {"aversion": 0.5, "target_return": 0.07},
    "exponential": {"aversion": 3.0},
    "power": {"aversion": 3.0},
}


def global_fund(
    branching: str, utility: str = "downside-quadratic"
) -> tuple[calm.Fund, ScenarioTree]:
    study = calm.load_study(GLOBAL_FUND, {"tree.branching": branching})
    objective = calm.Objective(utility=utility, **OBJECTIVES[utility])
    return study.fund.replace(objective=objective), study.tree


def thirty_assets(branching: str) -> tuple[calm.Fund, ScenarioTree]:
    """26 securities and 4 cash assets with one common factor, limited like the global fund."""
    rng = np.random.default_rng(1)
    kinds = {f"asset_{n}": "cash" if n >= 26 else ("equity", "bond")[n % 2] for n in range(30)}
    typical = {"equity": 0.18, "bond": 0.08, "cash": 0.03}
    volatilities = pd.Series({name: typical[kind] for name, kind in kinds.items()})
    volatilities *= rng.uniform(0.7, 1.3, len(kinds))
    market = LognormalSettings(
        means=0.03 + volatilities * rng.uniform(0.2, 0.4, len(kinds)),
        volatilities=volatilities,
        correlations=pd.DataFrame(0.3 + 0.7 * np.eye(30), index=list(kinds), columns=list(kinds)),
    ).fit(None, {name: Asset(kind=kind) for name, kind in kinds.items()})
    study = calm.load_study(GLOBAL_FUND, {"tree.branching": branching})
    cash = {"assets": [name for name, kind in kinds.items() if kind == "cash"], "max": 0.25}
    limits = calm.Limits(position=0.2, turnover=0.15, groups=[cash])
    return study.fund.replace(limits=limits), study.tree_settings.build(market)


def program_of(fund: calm.Fund, tree: ScenarioTree) -> StagedProgram:
    return formulate(settle(fund, tree)).program
