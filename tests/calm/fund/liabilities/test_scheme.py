import numpy as np
import pandas as pd
import pytest

from calm import InputError
from calm.fund.liabilities.scheme import Scheme

YOUNG = {
    "active": {"active": 0.85, "deferred": 0.1, "retired": 0.03, "dead": 0.02},
    "deferred": {"active": 0.05, "deferred": 0.92, "dead": 0.03},
    "retired": {"retired": 0.95, "dead": 0.05},
}
OLD = {"retired": {"retired": 0.8, "dead": 0.2}}
MEMBERS = [
    {"state": "active", "age": 55, "count": 30_000, "salary": 40.0, "pension": 9.0},
    {"state": "deferred", "age": 60, "count": 10_000, "salary": 30.0, "pension": 4.0},
    {"state": "retired", "age": 68, "count": 20_000, "pension": 12.0},
]
RULES = {"retirement_age": 65, "accrual": 0.02, "contribution_rate": 0.2}
RULES |= {"salary_increase": 0.04, "pension_increase": 0.01}


def scheme(**changes):
    transitions = [YOUNG, {"from_age": 70, **OLD}]
    return Scheme(**{"members": MEMBERS, "transitions": transitions, **RULES, **changes})


def one_by_one(basis, years):
    """Each year's contributions and pensions, for every member, whose moves are drawn."""
    people = pd.DataFrame(MEMBERS).fillna(0)
    people = people.loc[people.index.repeat(people["count"])]
    state = people["state"].to_numpy("U8")
    age, salary, pension = (people[key].to_numpy(float) for key in ("age", "salary", "pension"))
    rng = np.random.default_rng(1)
    for _ in range(years):
        active = state == "active"
        salary = salary * 1.04
        pension = pension * np.where(active & (basis == "final-salary"), 1.04, 1.01)
        pension = pension + 0.02 * salary * active
        yield 0.2 * salary * active, pension * (state == "retired")
        before = state.copy()
        for rows, applies in ((YOUNG, age < 70), (YOUNG | OLD, age >= 70)):
            for name, row in rows.items():
                moving = applies & (before == name)
                state[moving] = rng.choice(list(row), moving.sum(), p=list(row.values()))
        age = age + 1
        state[(age >= 65) & (state != "dead")] = "retired"


@pytest.mark.parametrize("basis", ["final-salary", "career-average"])
def test_expected_flows_match_members_simulated_one_by_one(basis):
    found = scheme(basis=basis).projection
    for year, by_member in enumerate(one_by_one(basis, 25)):
        for stream, drawn in zip((found.contributions, found.pensions), by_member, strict=True):
            error = drawn.std() * len(drawn) ** 0.5
            assert stream.amounts[year] == pytest.approx(drawn.sum(), abs=4 * error + 1e-6)
    assert found.members.sum(axis=1).to_numpy() == pytest.approx(60_000)
    assert found.members["dead"].iloc[-1] == pytest.approx(60_000)


def test_pensioners_with_one_death_rate_are_a_geometric_series():
    found = Scheme(members=MEMBERS[2], transitions=OLD).projection
    assert found.pensions.amounts == pytest.approx(240_000 * 0.8 ** np.arange(53))
    assert found.pensions.months.tolist() == list(range(12, 12 * 54, 12))


def test_tables_give_the_same_scheme(tmp_path):
    path = tmp_path / "moves.csv"
    path.write_text(
        "Age,State,Active,Deferred,Retired,Dead\n70,retired,,,80%,20%\n0,Active,85%,10%,3%,2%\n"
        "0,deferred,5%,92%,,3%\n0,retired,,,95%,5%\n0,dead,,,,100%\n"
    )
    tabled = scheme(members=pd.DataFrame(MEMBERS), transitions={"file": str(path)})
    assert tabled.projection.pensions.amounts == pytest.approx(scheme().projection.pensions.amounts)
    path.write_text("state,retired,dead\nretired,0.9,0.05\n")
    with pytest.raises(InputError, match=r"moves.csv: line 2: the chances sum to 0.95, not 1"):
        scheme(transitions={"file": str(path)})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"transitions": [YOUNG, {"from_age": 70, "retired": {"retired": 0.8, "dead": 0.21}}]},
            r"transitions\[2\].retired: the chances sum to 1.01, not 1.*take off 0.01",
        ),
        ({"transitions": YOUNG | {"retired": {"retired": 0.9, "died": 0.1}}}, "mean 'dead'"),
        ({"transitions": YOUNG | {"retired": {"retired": 95, "dead": 5}}}, "0.95 for 95%"),
        ({"transitions": YOUNG | {"deferred": None}}, "no row for deferred members aged 60"),
        ({"transitions": [YOUNG, OLD]}, "from_age above the one before"),
        ({"transitions": YOUNG | {"from_age": 58}}, "some members are 55"),
        ({"members": {"state": "active", "age": 40}}, "salary: is missing"),
        ({"members": pd.DataFrame(MEMBERS).rename(columns={"count": "counts"})}, "but no 'count'"),
        ({"members": pd.DataFrame(MEMBERS).rename(columns={"count": "lives"})}, "'lives'"),
        ({"members": pd.DataFrame(MEMBERS).assign(age=[55, 60, 140])}, "row 3, column 'age'"),
        ({"members": []}, "is empty"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        scheme(**changes)
