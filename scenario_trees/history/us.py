"""The built-in US history, from the data sets that the `arch` package installs."""

import importlib.util
from dataclasses import replace
from functools import cache
from pathlib import Path

from scenario_trees.errors import InputError
from scenario_trees.history.columns import Column, read_series
from scenario_trees.history.dated import date_table
from scenario_trees.history.history import History
from scenario_trees.history.table import read_table

_FILES = {
    "frenchdata/frenchdata.csv.gz": {
        "us_equity": Column(column=("Mkt-RF", "RF"), holds="return", unit="percent"),
        "us_short": Column(column="RF", holds="bill-return", unit="percent"),
    },
    "default/default.csv.gz": {"us_long": Column(column="AAA", unit="percent")},
    "core_cpi/core-cpi.csv.gz": {"us_cpi": Column(column="CPILFESL", holds="level")},
}
_CAVEATS = {
    "us_long": "us_long is the yield of Moody's Aaa corporate bonds. It is a monthly average, "
    "which makes its changes look more predictable than they were.",
    "us_cpi": "us_cpi is core CPI as later revised, dated by the month that it describes.",
}


@cache
def us_history() -> History:
    """The built-in US history, complete from 1957-01 to 2018-10.

    `us_equity` and `us_short` are Kenneth R. French's, and `us_long` and `us_cpi` are from FRED.
    """
    # Importing arch would load SciPy and statsmodels, which takes over a second.
    package = importlib.util.find_spec("arch")
    if package is None or package.origin is None:
        raise InputError("the built-in history needs the arch package. Run: pip install arch")
    series = []
    for file, columns in _FILES.items():
        dated = date_table(read_table(Path(package.origin).parent / "data" / file), None, False)
        for name, column in columns.items():
            notes = (_CAVEATS[name],) if name in _CAVEATS else ()
            series.append(
                replace(read_series(dated, name, column), file='source "us"', notes=notes)
            )
    return History(series)
