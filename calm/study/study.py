"""A study file, and the history, market, tree and fund that it describes."""

import hashlib
import inspect
import json
import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, cast

from calm.errors import InputError
from calm.fund.fund import Fund
from calm.report.result import version
from calm.study.inputs import InputFile, map_paths, named_paths
from calm.study.job_names import job_named
from calm.study.overrides import as_toml_value, overridden, parse_assignments
from calm.study.study_file import read_study_file
from calm.study.tables import check_name, checked_table
from scenario_trees.assets import Asset
from scenario_trees.errors import check_known, located
from scenario_trees.files import PathLike
from scenario_trees.tree import ScenarioTree

if TYPE_CHECKING:
    from calm.design.stress import Stress
    from scenario_trees.history.history import History
    from scenario_trees.history.settings import HistorySettings
    from scenario_trees.markets.base import FittedMarket, MarketSettings
    from scenario_trees.markets.crash import CrashingMarket
    from scenario_trees.tree_settings import TreeSettings

T = TypeVar("T")
Overrides: TypeAlias = Mapping[str, Any] | Sequence[str]

# The tables that each costly product is made from.
_MADE_FROM = {
    "history": ("history",),
    "market": ("history", "assets", "market"),
    "tree": ("history", "assets", "market", "tree"),
    "tree after a jump in rates": ("history", "assets", "market", "tree", "stress"),
}


def load_study(path: PathLike, overrides: Overrides | None = None) -> "Study":
    """Read and check a study file. Data is read, and models are fitted, only when first needed.

    `overrides` changes keys: `{"tree.seed": 2}`, or `["tree.seed=2"]` as on the command line.
    """
    file = Path(path)
    with located(file=file):
        text, tables = read_study_file(file)
    return Study(file, file.absolute().parent, text, tables).with_overrides(overrides or {})


class Study:
    """A study file, made by `load_study`. Each part is built when first used, and then kept.

    It can be sent to another process or machine, and takes its files' content with it.
    """

    def __init__(self, path: Path, folder: Path, text: str, tables: dict[str, Any]) -> None:
        self.path = path
        self.folder = folder
        self.text = text
        self.tables = tables  # as in the file, after overrides
        self.overrides: dict[str, Any] = {}
        self._files = {written: InputFile(folder, written) for written in named_paths(tables)}
        self._sections: dict[str, Any] = {}
        # A shelf holds a product once it is made. Variants with the same inputs share the shelf.
        self._shelves: dict[str, list[Any]] = {product: [] for product in _MADE_FROM}

    @property
    def name(self) -> str:
        return self.path.stem

    def with_overrides(self, overrides: Overrides) -> "Study":
        """A checked variant. Keys are dotted, positions count from 1, and None removes a key."""
        with located(file=self.path):
            if not isinstance(overrides, Mapping):
                assignments = [overrides] if isinstance(overrides, str) else overrides
                overrides = parse_assignments(assignments, self.tables)
            variant = Study(self.path, self.folder, self.text, overridden(self.tables, overrides))
            for name, table in variant.tables.items():
                check_name(name, table)
        kept = {key: value for key, value in self.overrides.items() if key not in overrides}
        variant.overrides = kept | as_toml_value(overrides)
        variant._files = {key: self._files.get(key, file) for key, file in variant._files.items()}
        variant.share_with(self)
        for name in variant.tables:
            variant.section(name)
        return variant

    def share_with(self, other: "Study") -> None:
        """Take from another variant of this study whatever both would make alike."""
        for product in _MADE_FROM:
            if not self._shelves[product] and self._inputs(product) == other._inputs(product):
                self._shelves[product] = other._shelves[product]

    def _inputs(self, product: str) -> str:
        # Of a stress, only the jump in rates changes how a tree grows.
        tables = self.tables | {"stress": self.tables.get("stress", {}).get("rates")}
        return json.dumps([tables.get(name) for name in _MADE_FROM[product]], default=str)

    def run(self, job: str, **options: Any) -> Any:
        """The result of the command of that name, as in `study.run("solve", solver="highs")`.

        "solve" takes `solver`, `warm_start`, and for Benders `depth` and `executor`. "guarantee",
        "sweep", "backtest" and "stability" take an `executor` and a folder for `checkpoints`.
        "backtest" also takes `rivals`, and "export" needs the `files` to write.
        """
        run = job_named(job)
        check_known(options, list(inspect.signature(run).parameters)[1:], "option", key=job)
        return run(self, **options)

    def has(self, table: str) -> bool:
        return table in self.tables

    def section(self, table: str) -> Any:
        """The checked settings of a table, as in `study.section("guarantee")`."""
        if table not in self._sections:
            tables = map_paths(self.tables, lambda written: str(self._files[written].path))
            with located(file=self.path):
                self._sections[table] = checked_table(table, tables)
        return self._sections[table]

    @property
    def fund(self) -> Fund:
        """The fund. Under a jump in rates, its bonds are repriced."""
        fund = cast(Fund, self.section("fund"))
        if self.stress is None or not (self.stress.moves_rates and self.has("market")):
            return fund
        with located(file=self.path):
            return self.stress.on_fund(fund, self.market)

    @property
    def stress(self) -> "Stress | None":
        return cast("Stress", self.section("stress")) if self.has("stress") else None

    @property
    def assets(self) -> Mapping[str, Asset]:
        """Each `Asset` of [assets], by name."""
        return cast(Mapping[str, Asset], self.section("assets"))

    @property
    def history_settings(self) -> "HistorySettings":
        return cast("HistorySettings", self.section("history"))

    @property
    def market_settings(self) -> "MarketSettings":
        """The [market] table, as the settings of its model."""
        return cast("MarketSettings", self.section("market"))

    @property
    def tree_settings(self) -> "TreeSettings":
        """The [tree] table, as `TreeSettings`."""
        return cast("TreeSettings", self.section("tree"))

    @property
    def history(self) -> "History | None":
        """The data up to the decision date, or None if the study has no [history]."""
        if not self.has("history"):
            return None
        return self._made("history", lambda: self.history_settings.load(self.folder))

    @property
    def market(self) -> "FittedMarket":
        """The market as fitted, with any views but with no stress."""
        return self._made("market", lambda: self.market_settings.fit(self.history, self.assets))

    @property
    def stressed_market(self) -> "FittedMarket | CrashingMarket":
        """The market under any stress, which is the one to draw paths from."""
        with located(file=self.path):
            return self.stress.on_market(self.market) if self.stress else self.market

    @property
    def tree(self) -> ScenarioTree:
        """The scenario tree, under any stress."""
        return self._stressed_tree if self.stress else self._made("tree", self._build_tree)

    @cached_property
    def _stressed_tree(self) -> ScenarioTree:
        stress = cast("Stress", self.stress)
        with located(file=self.path):
            market = None if self.tree_settings.file else stress.with_rates(self.market)
            product = "tree after a jump in rates" if market and stress.moves_rates else "tree"
            return stress.on_tree(self._made(product, lambda: self._build_tree(market)), market)

    def _build_tree(self, market: "FittedMarket | None" = None) -> ScenarioTree:
        settings = self.tree_settings
        if settings.file is None:
            return settings.build(market or self.market, self.assets, self.folder)
        if self.has("market"):
            raise InputError(
                "gives a ready-made tree, so [market] would be ignored. Remove one of them.",
                key="file",
            )
        return settings.build(None, self.assets, self.folder)

    def _made(self, product: str, make: Callable[[], T]) -> T:
        shelf, table = self._shelves[product], product.split()[0]
        if not shelf:
            with located(key=table, file=self.path):
                self._check_files_exist(table)
                shelf.append(make())
        return cast(T, shelf[0])

    def _check_files_exist(self, table: str) -> None:
        for key, value in self.tables.get(table, {}).items():
            for path in (self._files[written].path for written in named_paths({key: value})):
                if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on odd names)
                    raise InputError(
                        f"there is no file {path}. Correct the path, which starts from the "
                        "study's folder.",
                        key=key,
                    )

    def has_made(self, product: str) -> bool:
        """Whether the "history", "market" or "tree" is at hand, so that asking costs nothing."""
        if product == "tree" and self.stress:
            return "_stressed_tree" in vars(self)
        return bool(self._shelves[product])

    @property
    def files(self) -> tuple[Path, ...]:
        """The study file, and every file that it names."""
        return (self.folder / self.path.name, *(file.original for file in self._files.values()))

    @cached_property
    def data_fingerprints(self) -> Mapping[str, str]:
        """The SHA-256 of each file that the study names, and of a built-in history."""
        digests = {written: file.digest for written, file in self._files.items()}
        if "source" in self.tables.get("history", {}) and self.history is not None:
            digests["built-in history"] = self.history.fingerprint
        return digests

    @cached_property
    def fingerprint(self) -> str:
        """Changes with any setting, any data or calm's version, but not with comments or place."""
        settings = self._settings_text(sorted(self.tables))
        parts = [version(), settings, sorted(self.data_fingerprints.items())]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()

    def _settings_text(self, names: Sequence[str]) -> str:
        # Keys keep their order, since the order of assets decides which random numbers each gets.
        return json.dumps({name: self.tables.get(name) for name in names}, default=str)

    def __getstate__(self) -> dict[str, Any]:
        # Checked settings hold this machine's paths, and a tree is quicker to grow than to send.
        shelves = {k: [] if k.startswith("tree") else v for k, v in self._shelves.items()}
        kept = {name: value for name, value in vars(self).items() if name != "_stressed_tree"}
        return kept | {"_sections": {}, "_shelves": shelves}

    def __repr__(self) -> str:
        return f"Study({str(self.path)!r}, with {', '.join(f'[{name}]' for name in self.tables)})"
