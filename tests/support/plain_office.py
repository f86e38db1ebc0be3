"""The two office grids in plain vectorised NumPy, written from the papers' equations.

They are the tests' reference and the benchmark's peer. Whatever does not depend on the mix is
worked out once, and every operation runs over all paths.
"""

import numpy as np

from calm.office.contracts import policy_flows, valued_premium


def plain_solvency(office, paths, mixes):
    """Risk by [rate, mix] and mean return by mix (Dardis and Huynh 1996, equations 1 to 6)."""
    rates = np.array(office.pricing_rates)[:, None]
    returns = np.ascontiguousarray(paths.returns.transpose(1, 2, 0))
    years, _, count = returns.shape
    premiums = np.zeros((years + 1, len(rates), 1))
    claims, benefits = np.zeros((2, years + 1))
    for contract in office.contracts:
        flows = policy_flows(contract)
        dates = np.arange(flows.term + 1)
        discount = (1 + rates) ** -dates
        owed = (discount * (flows.claims * np.sqrt(1 + rates) + flows.survival_benefits)).sum(1)
        premium = owed / (discount @ flows.premiums)
        premiums[dates, :, 0] += contract.policies * np.outer(flows.premiums, premium)
        claims[dates] += contract.policies * flows.claims
        benefits[dates] += contract.policies * flows.survival_benefits
    inflows = premiums - benefits[:, None, None]
    targets, target = [], 0.0
    for year in range(years):
        target = (target + inflows[year]) * (1 + rates) - claims[year + 1] * np.sqrt(1 + rates)
        targets.append(target)
    risk, mean_return = np.empty((len(rates), len(mixes))), np.empty(len(mixes))
    for number, mix in enumerate(mixes):
        fund, total = np.zeros((len(rates), count)), np.ones(count)
        run, failed = np.zeros(fund.shape, np.int8), np.zeros(fund.shape, bool)
        for year in range(years):
            growth = 1 + mix @ returns[year]
            total *= growth
            fund += inflows[year]
            fund *= growth
            fund -= claims[year + 1] * np.sqrt(growth)
            run += 1
            run *= fund < targets[year]
            failed |= run >= office.years_running
        risk[:, number] = failed.mean(axis=1)
        mean_return[number] = np.mean(total ** (1 / years) - 1)
    return risk, mean_return


class PlainOffice:
    """Ong's (1995) office on paths of Wilkie's model."""

    def __init__(self, office, paths):
        self.office, self.basis = office, office.basis
        series = {name: np.ascontiguousarray(each.T) for name, each in paths.series.items()}
        self.prices = series["prices"]
        names = ("cash_yield", "consols_yield", "real_yield", "dividend_yield")
        self.yields = np.stack([series[name] / 100 for name in names], axis=1)
        self.growth = np.ascontiguousarray(1 + paths.returns.transpose(1, 2, 0))
        self.years = len(self.growth)
        self.flows = [(each.policies, policy_flows(each)) for each in office.contracts]
        self.cash_flow, self.realistic, moment, self.cover = np.zeros((4, *self.prices.shape))
        for date in range(self.years + 1):
            for contract, (policies, flows) in zip(office.contracts, self.flows, strict=True):
                paid = flows.fixed_outgo(contract.office_premium(self.basis))
                valued = flows.fixed_outgo(valued_premium(contract, self.basis))
                fixed = linked = fixed_moment = linked_moment = 0.0
                v, real_v = 1 / (1 + self.yields[date, 1]), 1 / (1 + self.yields[date, 2])
                for duration in range(flows.term, -1, -1):
                    fixed_moment = v * (fixed_moment + fixed)
                    linked_moment = real_v * (linked_moment + linked)
                    fixed = valued[duration] + v * fixed
                    linked = flows.linked_outgo[duration] + real_v * linked
                    if not self.was_sold(date - duration):
                        continue
                    size, now = policies * self.size(date - duration), policies * self.prices[date]
                    self.cash_flow[date] -= size * paid[duration]
                    self.cash_flow[date] -= now * flows.linked_outgo[duration]
                    if duration:
                        self.realistic[date] += size * fixed + now * linked
                        moment[date] += size * fixed_moment + now * linked_moment
                        self.cover[date] += size * flows.cover[duration]
        self.duration = moment / np.where(self.realistic > 0, self.realistic, np.inf)
        self.initial_assets = (1 + office.margin) * self.statutory(0, np.inf)[0]

    def was_sold(self, year):
        return year < 0 or self.office.new_business

    def size(self, year):
        return self.prices[year] if year >= 0 else (1 + self.basis.inflation) ** year

    def statutory(self, date, reliable):
        """Net premium reserves, and the solvency margin."""
        basis, total, at_risk = self.basis, 0.0, self.cover[date]
        v = 1 / (1 + np.minimum(reliable, basis.prudent_rate))
        for policies, flows in self.flows:
            benefits = premiums = all_benefits = all_premiums = 0.0
            owed = flows.fixed_benefits
            for duration in range(flows.term, -1, -1):
                benefits = owed[duration] + v * benefits
                premiums = flows.premiums[duration] + v * premiums
                if duration and self.was_sold(date - duration):
                    all_benefits += self.size(date - duration) * benefits
                    all_premiums += self.size(date - duration) * premiums
            reserve = policies * (all_benefits - benefits / premiums * all_premiums)
            total = total + reserve
            if flows.cover.any():
                at_risk = at_risk - reserve
                continue
            linked, real_v = 0.0, 1 / (1 + np.minimum(reliable, basis.real_prudent_rate))
            for duration in range(flows.term, 0, -1):
                linked = flows.linked_outgo[duration] + real_v * linked
                if self.was_sold(date - duration):
                    total = total + policies * self.prices[date] * linked
        return total, basis.margin_on_reserves * total + basis.margin_on_risk * at_risk

    def valued(self, date, weights):
        return self.statutory(date, self.basis.reliable_yield * mixed(weights, self.yields[date]))

    def payouts(self, mix, slope=None):
        """The payout on each path, and whether the office is ever ruined on it."""
        office, policy, prices = self.office, self.office.dividends, self.prices
        assets, payout, real_dividends = self.initial_assets, 0.0, []
        ruined = np.zeros(prices.shape[1], bool)
        for date in range(self.years + 1):
            weights = mix
            if slope is not None:
                weights = mix[:, None] + np.outer(slope, self.duration[date] / self.duration[0])
                weights /= weights.sum(axis=0)
            reserves, margin = self.valued(date, weights)
            if office.rules.switching:
                weights = self.switched(weights, assets, reserves)
                reserves, margin = self.valued(date, weights)
            required, realistic = reserves + margin, self.realistic[date]
            if date == 0:
                ratio, fund = (assets - required) / required, required
            else:
                before = assets - ratio * required
                arising = before - fund - (realistic - self.realistic[date - 1])
                distributable = policy.distributable * (before - required)
                dividend = np.maximum(np.minimum(arising, distributable), 0)
                if real_dividends:
                    strength = np.maximum(assets - required, 0) / np.maximum(assets, 1e-300)
                    rest = 1 - np.minimum(policy.smoothing_speed * strength, 1)
                    share = policy.smoothing * (1 - rest**2)
                    past = prices[date] * sum(real_dividends[-2:]) / len(real_dividends[-2:])
                    dividend = share * past + (1 - share) * dividend
                spare = assets - reserves - self.basis.guarantee_fund * margin
                dividend = np.minimum(np.maximum(dividend, 0), spare)
                if date == self.years:
                    dividend = np.maximum(assets - realistic, 0)
                if office.on_ruin == "wind-up":
                    dividend = np.where(spare < 0, np.maximum(assets - realistic, 0), dividend)
                    dividend[ruined] = 0
                ruined |= spare < 0
                real_dividends.append(dividend / prices[date])
                payout = payout * self.growth[date - 1, 3] + dividend
                assets, fund = assets - dividend, before - dividend
            if date < self.years:
                invested = assets + self.cash_flow[date]
                if office.rules.resilience:
                    weights = self.resilient(weights, assets - required, invested)
                assets = invested * mixed(weights, self.growth[date])
        return payout / prices[-1] if office.real else payout, ruined

    def switched(self, weights, assets, reserves):
        start, end = self.office.rules.switching
        least = np.clip((start - assets / reserves) / (start - end), 0, 1)
        consols = np.maximum(weights[1], least)
        weights = weights.reshape(4, -1) * (1 - consols) / np.maximum(1 - weights[1], 1e-300)
        weights[1] = consols
        return weights

    def resilient(self, weights, free, invested):
        weights = weights.reshape(4, -1) * np.ones(len(invested))
        fall = self.office.rules.resilience["equities"]
        equities = np.minimum(weights[3], np.maximum(free, 0) / (fall * invested))
        weights[1] += weights[3] - equities
        weights[3] = equities
        return weights

    def grid(self, mixes, aversions):
        """By mix: the mean, deviation and ruin, then each aversion's certainty equivalent."""
        rows = []
        for mix in mixes:
            payout, ruined = self.payouts(mix)
            sure = [-np.log(np.exp(-each * payout).mean()) / each for each in aversions]
            rows.append([payout.mean(), payout.std(), ruined.mean(), *sure])
        return np.array(rows)


def mixed(weights, values):
    return weights @ values if weights.ndim == 1 else (weights * values).sum(axis=0)
