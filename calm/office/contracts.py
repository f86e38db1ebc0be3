"""The contracts that an office sells. Mortality is certain, and no policy lapses."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, field_validator, model_validator

from calm.errors import InputError
from calm.office import valuation
from calm.office.basis import Basis
from calm.office.mortality import Mortality
from calm.office.valuation import PolicyFlows
from scenario_trees.settings import Count, NonNegative, Positive, Rate, Settings, Share, Whole

_ANNUITIES = ("annuity", "index-linked-annuity")


class _NetBasis(Settings):
    rate: Rate
    inflation: Rate


class Contract(Settings):
    """One entry of `[[office.contracts]]`. Amounts are for one policy sold today."""

    kind: Literal["endowment", "whole-life", "term", "annuity", "index-linked-annuity"]
    """Assurances pay on death, and an endowment also at the term. Annuities pay in arrears."""
    age: Annotated[Whole, Field(ge=0)]
    """The age at entry."""
    term: Annotated[Count, Field(le=130)] | None = None
    """The term in years. Without one, an annuity is for life."""
    benefit: Positive
    """The sum assured, or the annuity a year."""
    mortality: Mortality
    """The death rates, in pricing and in experience."""
    policies: Positive = 1.0
    """How many are sold: today in a solvency study, and each year in a model office."""
    premium_term: Count | None = None
    """The years for which an assurance's premiums are paid; by default, throughout."""
    premium: Positive | None = None
    """The office premium. By default the profit test sets it."""
    initial_expense: NonNegative = 0.0
    """The expense of selling a policy."""
    renewal_expense: NonNegative = 0.0
    """The expense in each later year. Expenses rise with prices."""
    initial_commission: Annotated[NonNegative, Field(le=2)] = 0.0
    """Commission, as a fraction of the first premium."""
    renewal_commission: Share = 0.0
    """Commission, as a fraction of each later premium."""
    profit: NonNegative = 0.0
    """The discounted profit that the premium must give, as a multiple of initial commission."""

    @field_validator("mortality", mode="before", json_schema_input_type=int | Mortality)
    @classmethod
    def _number_is_a_table(cls, value: Any) -> Any:
        if isinstance(value, str):
            raise InputError(
                f"is the text '{value}'. Give a table's number, such as 262, or "
                '{ file = "table.csv" }.'
            )
        return {"table": value} if isinstance(value, int | np.integer) else value

    @model_validator(mode="after")
    def _terms_suit_the_kind(self) -> Self:
        if self.term is None and self.kind in ("endowment", "term"):
            raise InputError("is missing. Give the years for which the policy runs.", key="term")
        if self.term is not None and self.kind == "whole-life":
            raise InputError('has no place in whole life. Use kind = "term".', key="term")
        if self.kind in _ANNUITIES and self.premium_term not in (None, 1):
            raise InputError("must be 1 for an annuity. Leave it out.", key="premium_term")
        if self.term and self.premium_term and self.premium_term > self.term:
            raise InputError(f"exceeds the term of {self.term}. Shorten it.", key="premium_term")
        if self.profit and not self.initial_commission:
            raise InputError(
                "is a multiple of initial_commission, which is 0, so it has no effect. Give that "
                "commission, or state the premium instead.",
                key="profit",
            )
        return self

    def net_premium(self, rate: float, *, inflation: float = 0.0, mid_year: bool = False) -> float:
        """The premium that pays for the benefits alone. Claims fall at the year's end or middle."""
        stated = _NetBasis(rate=rate, inflation=inflation)
        return valuation.net_premium(self._flows, stated.rate, stated.inflation, mid_year=mid_year)

    def office_premium(self, basis: Basis | None = None) -> float:
        """The stated premium, or else the one that passes the profit test."""
        return self.premium or valuation.office_premium(self._flows, self.profit, basis or Basis())

    def projection(self, basis: Basis | None = None) -> pd.DataFrame:
        """Expected cash flows, reserves and profit by duration, for one policy sold.

        Reserves are struck before that date's payments. The gross premium reserve counts the
        office premium without its profit.
        """
        flows, basis = self._flows, basis or Basis()
        premium = self.office_premium(basis)
        prices = (1 + basis.inflation) ** np.arange(flows.term + 1)
        columns = {
            "alive": flows.alive,
            "premiums": premium * flows.premiums,
            "commission": premium * flows.commission,
            "expenses": flows.expenses * prices,
            "benefits": flows.fixed_benefits + flows.linked_benefits * prices,
            "net_premium_reserve": valuation.pricing_reserves(flows, basis),
            "gross_premium_reserve": valuation.gross_premium_reserves(
                flows, valued_premium(self, basis), basis
            ),
            "profit": valuation.profit_signature(flows, premium, basis),
        }
        return pd.DataFrame(columns).rename_axis("duration")

    def describe(self) -> str:
        """The contract in a few words."""
        term = f"{self.term}-year " if self.term else ""
        kind = self.kind.replace("-annuity", " annuity")
        return (
            f"{self.policies:,.10g} × {term}{kind} of {self.benefit:,.10g} from age {self.age}, "
            f"on {self.mortality.describe()}"
        )

    @cached_property
    def _flows(self) -> PolicyFlows:
        alive = np.cumprod(np.append(1.0, 1 - self.mortality.death_rates(self.age, self.term)))
        duration, none = np.arange(len(alive)), np.zeros(len(alive))
        term, annuity = len(alive) - 1, self.kind in _ANNUITIES
        premiums = alive * (duration < (1 if annuity else self.premium_term or term))
        renewals = alive * (duration > 0) * (annuity or duration < term)
        cover = none if annuity else self.benefit * np.append(0.0, alive[:-1])
        paid_to_survivors = {"annuity": renewals, "endowment": alive * (duration == term)}
        return PolicyFlows(
            alive=alive,
            premiums=premiums,
            commission=premiums
            * np.where(duration == 0, self.initial_commission, self.renewal_commission),
            claims=none if annuity else self.benefit * np.append(0.0, -np.diff(alive)),
            survival_benefits=self.benefit * paid_to_survivors.get(self.kind, none),
            linked_benefits=self.benefit * renewals * (self.kind == "index-linked-annuity"),
            expenses=self.renewal_expense * renewals + self.initial_expense * (duration == 0),
            cover=cover,
        )


def policy_flows(contract: Contract) -> PolicyFlows:
    """The contract's expected cash flows. This reads its mortality table."""
    return contract._flows


def valued_premium(contract: Contract, basis: Basis) -> float:
    """The premium that realistic reserves count: without profit, and no more than is paid."""
    break_even = valuation.break_even_premium(policy_flows(contract), basis)
    return min(break_even, contract.office_premium(basis))
