"""The assumptions on which contracts are priced and valued. The defaults are Ong's (1995)."""

from scenario_trees.settings import Rate, Settings, Share


class Basis(Settings):
    """The `[office.basis]` table. Rates are fractions a year."""

    interest: Rate = 0.08
    """The return assumed in office premiums."""
    inflation: Rate = 0.05
    """The inflation assumed in premiums, and in the years when today's policies were sold."""
    risk_discount: Rate = 0.15
    """The rate at which the profit test discounts profits."""
    reserve_rate: Rate = 0.06
    """The interest in the profit test's reserves."""
    real_reserve_rate: Rate = 0.02
    """The same, for index-linked amounts."""
    prudent_rate: Rate = 0.06
    """The highest interest allowed in statutory reserves."""
    real_prudent_rate: Rate = 0.01
    """The same, for index-linked amounts."""
    reliable_yield: Share = 0.925
    """Statutory interest is also at most this share of the yield on the office's assets."""
    margin_on_reserves: Share = 0.04
    """The statutory solvency margin, as a share of statutory reserves."""
    margin_on_risk: Share = 0.003
    """The rest of that margin, as a share of sums assured less their reserves."""
    guarantee_fund: Share = 1 / 3
    """The office is ruined when its statutory surplus is below this share of the margin."""

    def describe(self) -> str:
        """The main rates in words."""
        return (
            f"Premiums assume interest of {100 * self.interest:g}% and inflation of "
            f"{100 * self.inflation:g}%, with profits discounted at {100 * self.risk_discount:g}%. "
            f"Statutory interest is at most {100 * self.prudent_rate:g}%, or "
            f"{100 * self.real_prudent_rate:g}% for index-linked amounts."
        )
