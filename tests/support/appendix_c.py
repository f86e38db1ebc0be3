"""Appendix C of Dempster et al. (2002), written out line by line in the paper's symbols.

Every scenario has its own variables, in local currencies, tied together by explicit
non-anticipativity rows. Dates count from t = 1. Nothing here comes from the package's own
formulation: it reads only the fund's fields and the tree's arrays. Cash flows, group limits,
turnover on trades and CVaR limits are added as the manual defines them.
"""

import math
from collections import defaultdict

import highspy
import numpy as np


def optimum(fund, tree, seed=0):
    """The highest expected utility, or None if the fund is infeasible."""
    model = _Transcription(fund, tree, np.random.default_rng(seed))
    for omega in range(len(model.paths)):
        model.add_scenario(omega)
    model.add_non_anticipativity()
    model.add_cvar_limits()
    return model.maximise()


def value_for(setting, name, default=0.0):
    """A setting that is absent, one number, or a table by asset."""
    if isinstance(setting, dict):
        return setting.get(name, default)
    return default if setting is None else setting


def value_at(setting, t):
    """A setting that is one number, or a list that starts at t = 2."""
    return setting[t - 2] if isinstance(setting, tuple) else setting


def inflow(fund, tree, node, t):
    own = 0.0 if tree.cash_flow is None else tree.cash_flow[node]
    return own + (fund.cash if t == 1 else value_at(fund.cash_flows, t))


def scenario_paths(tree):
    """Each scenario's node at every date."""
    paths = [[leaf] for leaf in range(len(tree.parent)) if leaf not in tree.parent]
    for path in paths:
        while tree.parent[path[0]] >= 0:
            path.insert(0, int(tree.parent[path[0]]))
    return paths


class _Transcription:
    def __init__(self, fund, tree, rng):
        self.fund, self.tree, self.T = fund, tree, len(tree.months)
        self.I = [name for name, kind in tree.assets.items() if kind != "cash"]
        self.K = [name for name, kind in tree.assets.items() if kind == "cash"]
        self.paths = scenario_paths(tree)
        self.chance = [math.prod(tree.probability[path]) for path in self.paths]
        # Money is counted in units of initial wealth, which keeps the simplex method accurate.
        self.money = sum(fund.holdings.values()) + inflow(fund, tree, 0, 1)
        self.unit = (fund.objective.unit or self.money) / self.money
        # The tree's returns are in home currency, so any exchange rates must give one optimum.
        self.rates = {
            name: rng.uniform(0.2, 5) * rng.lognormal(0, 0.1, len(tree.parent))
            for name in tree.assets
        }
        self.lp = highspy.Highs()
        self.lp.silent()
        for side in ("primal", "dual"):
            self.lp.setOptionValue(f"{side}_feasibility_tolerance", 1e-10)
        self.columns = {}

    def column(self, key):
        if key not in self.columns:
            self.columns[key] = len(self.columns)
            self.lp.addVar(0 if key[0] in ("x+", "x-", "z+", "z-", "tail") else -np.inf, np.inf)
        return self.columns[key]

    def row(self, terms, lower=-np.inf, upper=np.inf):
        summed = defaultdict(float)
        for coefficient, key in terms:
            summed[self.column(key)] += coefficient
        self.lp.addRow(lower, upper, len(summed), list(summed), list(summed.values()))

    def add_scenario(self, omega):
        fund, tree, limits, path = self.fund, self.tree, self.fund.limits, self.paths[omega]

        def p(name, t):
            return self.rates[name][path[t - 1]]

        def local_growth(name, t):  # 1 + v for an equity or bond, and 1 + r+ for cash
            at_home = 1 + tree.returns[path[t - 1], list(tree.assets).index(name)]
            return at_home * p(name, t - 1) / p(name, t)

        def debt_growth(k, t):  # 1 + r-
            spread = value_for(fund.borrowing_spread, k)
            return local_growth(k, t) * (1 + spread) ** (tree.months[t - 2] / 12)

        def at(symbol, name, t):
            return symbol, name, t, omega

        def held(name, t):
            if name in self.I:
                return [(p(name, t), at("x", name, t))]
            return [(p(name, t), at("z+", name, t)), (-p(name, t), at("z-", name, t))]

        def matured(t):
            lent = [(p(k, t) * local_growth(k, t), at("z+", k, t - 1)) for k in self.K]
            return lent + [(-p(k, t) * debt_growth(k, t), at("z-", k, t - 1)) for k in self.K]

        for t in range(1, self.T + 1):
            W, flow = at("W", "", t), inflow(fund, tree, path[t - 1], t) / self.money
            cash = matured(t) if t > 1 else []
            if t == 1:  # deposits held at the start are cash in hand
                flow += sum(fund.holdings.get(k, 0) for k in self.K) / self.money
            for i in self.I:
                f, g = 1 + value_for(fund.buy_cost, i), 1 - value_for(fund.sell_cost, i)
                cash += [(p(i, t) * g, at("x-", i, t)), (-p(i, t) * f, at("x+", i, t))]
            cash += [(-value, key) for k in self.K for value, key in held(k, t)]
            self.row(cash, -flow, -flow)
            self.row([(-1, W), *(term for name in tree.assets for term in held(name, t))], 0, 0)
            for name in tree.assets:
                phi = value_for(limits.position, name, None)
                if phi is not None:
                    self.row([*held(name, t), (-phi, W)], upper=0)
            for group in limits.groups:
                together = [term for name in group.assets for term in held(name, t)]
                if group.max is not None:
                    self.row([*together, (-group.max, W)], upper=0)
                if group.min is not None:
                    self.row([*together, (-group.min, W)], lower=0)
            for k in self.K:
                most = value_for(limits.borrowing, k) / self.money
                self.row([(p(k, t), at("z-", k, t))], upper=most)
            for i in self.I:
                start = fund.holdings.get(i, 0) / self.money if t == 1 else 0
                carried = [(-local_growth(i, t), at("x", i, t - 1))] if t > 1 else []
                trades = [(-1, at("x+", i, t)), (1, at("x-", i, t))]
                self.row([(1, at("x", i, t)), *carried, *trades], start / p(i, t), start / p(i, t))
                self.row(held(i, t), lower=-value_for(limits.short, i) / self.money)
                alpha = value_for(limits.turnover, i, None)
                if alpha is None or (t == 1 and not any(fund.holdings.values())):
                    continue
                if limits.turnover_on == "trades":
                    for side in ("x+", "x-"):
                        self.row([(p(i, t), at(side, i, t)), (-alpha, W)], upper=0)
                else:
                    change = held(i, t) + ([(-p(i, t - 1), at("x", i, t - 1))] if t > 1 else [])
                    self.row([*change, (-alpha, W)], upper=start)
                    self.row([*change, (alpha, W)], lower=start)
        for t in range(2, self.T + 2):
            w, flow = at("w", "", t), inflow(fund, tree, path[t - 1], t) / self.money
            grown = [(p(i, t) * local_growth(i, t), at("x", i, t - 1)) for i in self.I]
            self.row([*grown, *matured(t), (-1, w)], -flow, -flow)
            if limits.solvency is not None:
                self.row([(1, w)], lower=value_at(limits.solvency, t) / self.money)

    def add_non_anticipativity(self):
        theta = [(symbol, i) for symbol in ("x", "x+", "x-") for i in self.I]
        theta += [(symbol, k) for symbol in ("z+", "z-") for k in self.K]
        for t in range(1, self.T + 1):
            first_through = {}
            for omega, path in enumerate(self.paths):
                twin = first_through.setdefault(path[t - 1], omega)
                for symbol, name in theta if twin != omega else ():
                    self.row([(1, (symbol, name, t, omega)), (-1, (symbol, name, t, twin))], 0, 0)

    def add_cvar_limits(self):
        months = np.cumsum(self.tree.months).tolist()
        for number, limit in enumerate(self.fund.limits.cvar):
            month, level = limit.month or months[-1], ("level", number)
            mean = [(1, level)]
            for omega, chance in enumerate(self.chance):
                tail, w = ("tail", number, omega), ("w", "", months.index(month) + 2, omega)
                self.row([(1, tail), (-1, level), (1, w)], lower=0)
                mean.append((-chance / (1 - limit.confidence), tail))
            floor = (1 + limit.min_return) ** (month / 12) if limit.min is None else limit.min
            self.row(mean, lower=floor * self.unit)

    def utility(self, t, w):
        """u and its slope, at wealth in the objective's unit."""
        objective = self.fund.objective
        name, a = objective.utility, value_at(objective.aversion, t)
        if name == "linear":
            return w, 1
        if name == "exponential":
            return -math.exp(-a * w), a * math.exp(-a * w)
        if name in ("log", "power"):
            cushion = w - value_at(objective.floor, t)
            if name == "log" or a == 1:
                return math.log(cushion), 1 / cushion
            return cushion ** (1 - a) / (1 - a), cushion**-a
        target = value_at(objective.target, t)
        if target is None:
            years = sum(self.tree.months[: t - 1]) / 12
            target = (1 + value_at(objective.target_return, t)) ** years
        s = target - w if name == "quadratic" else max(target - w, 0)
        if name == "downside-linear":
            return (1 - a) * w - a * s, 1 - a + a * (s > 0)
        return (1 - a) * w - a * s**2, 1 - a + 2 * a * s

    def maximise(self):
        """Kelley's method: bound each utility by tangents until the bound is met."""
        objective = self.fund.objective
        dates = range(2, self.T + 2) if objective.when == "every-period" else [self.T + 1]
        weights = {
            (t, omega): chance * value_at(objective.weight, t)
            for t in dates
            for omega, chance in enumerate(self.chance)
        }
        has_floor = objective.utility in ("log", "power")
        self.lp.changeObjectiveSense(highspy.ObjSense.kMaximize)
        for (t, omega), weight in weights.items():
            self.lp.changeColCost(self.column(("u", t, omega)), weight)
            self._add_tangent(t, omega, 1.0)
            if has_floor:
                self.row([(1, ("w", "", t, omega))], lower=value_at(objective.floor, t) * self.unit)
        for attempt in range(1, 100):
            self.lp.run()
            if self.lp.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
                return None
            assert self.lp.getModelStatus() == highspy.HighsModelStatus.kOptimal
            found, bound, met = self.lp.getSolution().col_value, self.lp.getObjectiveValue(), True
            for t, omega in weights:
                w = found[self.columns["w", "", t, omega]] / self.unit
                # A tangent at the floor would be vertical, so approach it slowly.
                safe = max(w, value_at(objective.floor, t) + 0.7**attempt) if has_floor else w
                excess = found[self.columns["u", t, omega]] - self.utility(t, safe)[0]
                if safe != w or excess > 1e-8 * max(1, abs(bound)):
                    self._add_tangent(t, omega, safe)
                    met = False
            if met:
                return bound
        raise AssertionError("the tangents did not converge")

    def _add_tangent(self, t, omega, w):
        u, slope = self.utility(t, w)
        terms = [(1, ("u", t, omega)), (-slope / self.unit, ("w", "", t, omega))]
        self.row(terms, upper=u - slope * w)
