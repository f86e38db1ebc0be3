"""Small study files for tests of the study, the command and the reports."""

import json

import numpy as np
import pandas as pd

# Birge and Louveaux's returns, over two stages.
TREE = """node,parent,probability,{stocks},{bonds}
now,,1,,
up,now,0.5,0.25,0.14
down,now,0.5,0.06,0.12
up-up,up,0.5,0.25,0.14
up-down,up,0.5,0.06,0.12
down-up,down,0.5,0.25,0.14
down-down,down,0.5,0.06,0.12
"""
ON_A_TREE = """# A fund on a tree from a file.
[assets]
{stocks} = {{ kind = "equity" }}
{bonds} = {{ kind = "bond" }}

[tree]
file = "tree.csv"
months = 12

[fund]
cash = 100.0

[objective]
utility = "downside-quadratic"
aversion = 0.9
target = 1.3

[limits]
position = 0.7
groups = [{{ assets = [{bonds}], max = 0.9 }}]
"""
ON_A_HISTORY = """[history]
file = "data/history.csv"

[assets]
stocks = { index = "stocks" }
cash = { rate = "short" }

[market]
model = "lognormal"

[tree]
branching = "6.4"
months = 6
seed = 1

[fund]
cash = 100.0
buy_cost = 0.01

[objective]
utility = "downside-quadratic"
aversion = 0.9
target_return = 0.04
"""


def tree_study(folder, stocks="stocks", bonds="bonds"):
    """A fund on a tree of four scenarios. The assets may have any names."""
    names = {"stocks": stocks, "bonds": bonds}
    quoted = {key: '"' + name.replace('"', '""') + '"' for key, name in names.items()}
    (folder / "tree.csv").write_text(TREE.format(**quoted), encoding="utf-8")
    path = folder / "fund.toml"
    path.write_text(ON_A_TREE.format(**{key: json.dumps(name) for key, name in names.items()}))
    return path


def history_study(folder):
    """A fund whose market is fitted to ten years of made-up history."""
    rng = np.random.default_rng(0)
    history = pd.DataFrame(
        {
            "stocks": 100 * np.exp(rng.normal(0.007, 0.04, 120).cumsum()),
            "short": 3 + rng.normal(0, 0.05, 120).cumsum(),
        },
        index=pd.period_range("2000-01", periods=120, freq="M", name="date"),
    )
    (folder / "data").mkdir()
    history.to_csv(folder / "data" / "history.csv")
    path = folder / "fund.toml"
    path.write_text(ON_A_HISTORY)
    return path
