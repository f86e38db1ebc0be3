"""The model office of Ong (1995): what each mix pays its shareholders."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calm.errors import InputError
from calm.office import series
from calm.office.blocks import in_blocks, zero_lanes
from calm.office.book import Business
from calm.office.findings import OfficeDetail
from calm.office.mixes import by_asset, position
from calm.office.office_kernel import GROWTH, REALISTIC, WEIGHTS, Conduct, Polynomials, project
from calm.office.projection import year_tables, year_totals
from calm.office.scenarios import growth_of
from calm.office.schedule import cash_flow_schedule
from calm.office.settings import OfficeSettings
from calm.solvers.tree.lanes import LANES
from scenario_trees.arrays import Bools, Floats
from scenario_trees.assets import Kind
from scenario_trees.paths import Paths

_NO_TRACE = np.empty((0, 0, 0))


@dataclass(frozen=True, eq=False)
class OfficeOnPaths:
    table: Floats  # all that does not depend on the mix, as the kernel lays it out
    parts: Polynomials
    conduct: Conduct
    paths: int

    @property
    def size(self) -> int:
        return self.table.nbytes

    def payouts(self, rules: Floats, trace: Floats = _NO_TRACE) -> tuple[Floats, Bools]:
        rules, weights = np.ascontiguousarray(rules), zero_lanes(rules.shape[2])
        payouts, ruins = np.empty((2, len(rules), len(self.table) * LANES))
        project(self.table, self.parts, self.conduct, rules, weights, payouts, ruins, trace)
        return payouts[:, : self.paths], ruins[:, : self.paths] > 0

    def year_totals(self, rule: Floats) -> Floats:
        blocks, dates, _, _ = self.table.shape
        trace = np.empty((dates, WEIGHTS + rule.shape[1], blocks * LANES))
        self.payouts(rule[None], trace)
        realistic = self.table[:, :, REALISTIC].swapaxes(0, 1).reshape(dates, -1)
        paths = slice(self.paths)
        return year_totals(trace[..., paths], realistic[:, paths], self.conduct.wind_up)


class ModelOffice:
    def __init__(
        self, office: OfficeSettings, assets: Sequence[str], kinds: Mapping[str, Kind]
    ) -> None:
        self._office, self._assets = office, assets
        self.business = Business(office)
        self.initial_assets = self.business.initial_assets()
        self.dividend_asset = _chosen(
            office.dividends.invested_in, kinds, "equity", "dividends.invested_in"
        )
        self._conduct = self._settle_conduct({name: kinds[name] for name in assets})

    def _settle_conduct(self, kinds: Mapping[str, Kind]) -> Conduct:
        office, rules, safe = self._office, self._office.rules, 0
        falls = by_asset(rules.resilience, self._assets, 0.0, "rules.resilience")
        if rules.follow_solvency:
            name = _chosen(rules.safe_asset, kinds, "bond", "rules.safe_asset")
            safe = self._assets.index(name)
            if falls[safe]:
                raise InputError(
                    "is the safe asset, which the rule buys. Leave it out, or choose another "
                    "safe_asset.",
                    key=f"rules.resilience.{name}",
                )
        switch_from, switch_by = rules.switching or (0.0, 0.0)
        return Conduct(
            initial_assets=self.initial_assets,
            guarantee_fund=office.basis.guarantee_fund,
            smoothing=office.dividends.smoothing,
            smoothing_speed=office.dividends.smoothing_speed,
            distributable=office.dividends.distributable,
            wind_up=office.on_ruin == "wind-up",
            safe_asset=safe,
            switch_from=switch_from,
            switch_by=switch_by,
            is_resilient=bool(falls.any()),
            falls=falls,
        )

    def on(self, paths: Paths) -> OfficeOnPaths:
        """Work out, once for all mixes, what the liabilities do on these paths."""
        office, names = self._office, self._office.series
        prices = series.price_index(names, paths)
        yields = office.basis.reliable_yield * series.asset_yields(names, self._assets, paths)
        in_force = self.business.on(prices, len(prices) if office.new_business else 0)
        realistic, duration = in_force.realistic(
            series.yields(names.nominal_yield, paths, "nominal_yield"),
            series.yields(names.real_yield, paths, "real_yield"),
        )
        parts = in_force.statutory_parts(float(yields.min()))
        roll_up = np.ones(prices.shape)
        roll_up[:-1] = np.cumprod(growth_of([self.dividend_asset], paths)[::-1, 0], axis=0)[::-1]
        growth = growth_of(self._assets, paths)
        table = in_blocks(
            realistic,
            office.basis.margin_on_risk * in_force.cover(),
            in_force.cash_flow(),
            prices,
            1 / prices,
            roll_up / prices[-1] if office.real else roll_up,
            duration / np.where(duration[0] > 0, duration[0], 1.0),
            np.concatenate([growth, np.ones_like(growth[:1])]),
            yields,
            *(part.terms for part in parts),
        )
        sizes = [GROWTH + 2 * len(self._assets), *(part.terms.shape[1] for part in parts)]
        polynomials = Polynomials(
            first_row=np.cumsum(sizes),
            highest_rate=np.array([part.highest_rate for part in parts]),
            centre=np.array([part.centre for part in parts]),
            stretch=np.array([part.stretch for part in parts]),
            margin=np.array([part.margin for part in parts]),
        )
        return OfficeOnPaths(table, polynomials, self._conduct, len(paths))

    def detail(self, totals: Floats) -> OfficeDetail:
        """What a report tells of the office, given the best rule's totals by year."""
        return OfficeDetail(
            self.initial_assets,
            self.business.premiums,
            self.dividend_asset,
            *year_tables(totals, self._assets),
            cash_flow_schedule(self._office),
        )


def _chosen(name: str | None, kinds: Mapping[str, Kind], kind: Kind, key: str) -> str:
    """The asset that the user named, or else the first of a kind."""
    if name is not None:
        position(name, tuple(kinds), key)
        return name
    for asset in kinds:
        if kinds[asset] == kind:
            return asset
    raise InputError(f"is missing, and no asset is of kind {kind}. Name an asset.", key=key)
