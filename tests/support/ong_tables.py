"""Tables 3.7 to 3.11 and 6.7 of Ong (1995), and the same statistics from repeated runs."""

import numpy as np
import pandas as pd

from scenario_trees.paths import simulate_paths

PATHS = 1000
COLUMNS = ["prices", "cash", "consols", "index_linked", "equities"]

# Means, standard deviations, and the correlations below the diagonal row by row.
PUBLISHED = {
    "3.7": ("5.4 8.9 8.6 3.5 4.4", "5.1 2.3 .5 .3 .8", ".10 .36 .27 -.04 .25 .91 .32 .00 .21 .15"),
    "3.8": (
        "5.4 8.9 8.0 8.8 10.6",
        "5.1 2.3 6.3 5.8 21.0",
        ".10 -.37 -.28 .93 .00 -.01 -.21 -.01 .18 -.14",
    ),
    "3.9": (
        "5.8 9.2 8.8 9.6 11.0",
        "1.7 1.9 1.1 3.5 6.4",
        ".53 -.08 .28 .99 .58 .00 .57 .29 .03 .57",
    ),
    "3.10": ("3.6 2.9 3.3 5.4", "5.3 9.3 2.0 21.8", ".66 -.14 .57 .41 .41 .14"),
    "3.11": ("4.1 4.3 3.5 5.2", ".99 1.74 .13 1.67", ".73 .34 .20 .18 .16 .04"),
    "6.7": (
        "5.6 7.3 8.4 9.3 12.1",
        "1.3 1.2 .9 2.6 6.4",
        ".41 -.11 .19 .99 .46 -.01 .54 .23 .04 .54",
    ),
}


def _statistics(values, years=None):
    """Rates are in percent. Of accumulations, only the mean is turned into a yearly rate."""
    mean, deviation = values.mean(axis=0), values.std(axis=0, ddof=1)
    if years:
        mean = 100 * (mean ** (1 / years) - 1)
    return np.r_[mean, deviation, np.corrcoef(values.T)[np.tril_indices(values.shape[1], -1)]]


def _one_run(market, seed):
    paths = simulate_paths(market, [12] * 20, PATHS, seed)
    grown = np.dstack([paths.series["prices"][:, 1:], np.cumprod(1 + paths.returns, axis=1)])
    real = grown[:, :, 1:] / grown[:, :, :1]
    yields = ["inflation", "cash_yield", "consols_yield", "real_yield", "dividend_yield"]
    return {
        "3.7": _statistics(np.column_stack([paths.series[name][:, 1] for name in yields])),
        "3.8": _statistics(100 * (grown[:, 0] - 1)),
        "3.9": _statistics(grown[:, -1], 20),
        "3.10": _statistics(100 * (real[:, 0] - 1)),
        "3.11": _statistics(real[:, -1], 20),
        "6.7": _statistics(grown[:, -1], 20),
    }


def compare(market, runs=60):
    """By table: each figure, its mean over the runs, and the standard errors between the two.

    The distance allows for the rounding of the published figure.
    """
    samples = [_one_run(market, seed) for seed in range(runs)]
    tables = {}
    for table, rows in PUBLISHED.items():
        names = COLUMNS[-len(rows[0].split()) :]
        labels = [f"{kind} {name}" for kind in ("mean", "sd") for name in names]
        labels += [f"{name} with {other}" for at, name in enumerate(names) for other in names[:at]]
        printed = " ".join(rows).split()
        rounding = np.array([0.5 * 10.0 ** -len(each.partition(".")[2]) for each in printed])
        found = np.array([sample[table] for sample in samples])
        frame = pd.DataFrame({"published": np.array(printed, float)}, index=labels)
        frame["reproduced"], frame["error"] = found.mean(axis=0), found.std(axis=0, ddof=1)
        gap = (frame.published - frame.reproduced).abs()
        tables[table] = frame.assign(distance=(gap - rounding).clip(lower=0) / frame.error)
    return tables
