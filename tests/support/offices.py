"""The contracts and the market of Ong (1995), for tests."""

from calm.fund.objective import Objective
from calm.office.contracts import Contract
from scenario_trees.markets.wilkie import WilkieSettings

ASSETS = ["cash", "consols", "index_linked", "equities"]
WILKIE = WilkieSettings().fit(None, {})
SHAREHOLDERS = Objective(utility="exponential", aversion=1 / 8, unit=10_000)

ENDOWMENT = Contract(
    kind="endowment",
    age=50,
    term=20,
    benefit=10_000,
    mortality=262,
    initial_expense=100,
    renewal_expense=30,
    initial_commission=0.5,
    renewal_commission=0.025,
    profit=0.4,
)
LINKED_ANNUITY = Contract(
    kind="index-linked-annuity",
    age=65,
    term=20,
    benefit=1000,
    mortality=842,
    initial_expense=100,
    renewal_expense=30,
    initial_commission=0.02,
    profit=0.5,
)
