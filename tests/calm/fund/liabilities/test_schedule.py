import pickle

import pandas as pd
import pytest

from calm import InputError
from calm.fund.liabilities.schedule import Schedule
from calm.fund.liabilities.settings import Liabilities


def due(schedule):
    return dict(zip(schedule.payments.months, schedule.payments.amounts, strict=True))


def from_text(tmp_path, text, **keys):
    path = tmp_path / "flows.csv"
    path.write_text(text, encoding="utf-8")
    return Schedule(file=path, **keys)


def test_rules_and_lists():
    assert due(Schedule(amount=2, last=40)) == {12: 2, 24: 2, 36: 2}
    assert due(Schedule(amount=[1, 2], first=0, every=6)) == {0: 1, 6: 2}
    assert due(Schedule(amount=100, months=[24], increase=0.1)) == pytest.approx({24: 121})


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("month,amount\n12,1500.5\n24,20\n", {}),
        ("\ufeffPensions due\n\nYear;Pension\n2;20\n1;1.500,50\n", {}),
        ("year,in,out\n1,0,1500.5\n2,0,20\n", {"column": "Out"}),
        ("year,amount\n2026,1500.5\n2027,20\n", {"today": "2025-12"}),
        ("date,amount\n30/06/2026,1500.5\n30/06/2027,20\n", {"today": "2025-06"}),
        ("month,amount\n2026-06,1500.5\n2027-06,20\n", {"today": "2025-06"}),
        ("month,amount\n202606,1500.5\n202706,20\n", {"today": "2025-06"}),
        ("year,month,amount\n2026,6,1500.5\n2027,6,20\n", {"today": "2025-06"}),
    ],
)
def test_files_as_people_write_them(tmp_path, text, keys):
    assert due(from_text(tmp_path, text, **keys)) == {12: 1500.5, 24: 20}


def test_two_digit_years_lie_ahead(tmp_path):
    text = "date,amount\n30/06/26,1\n30/06/65,2\n"
    assert due(from_text(tmp_path, text, today="2025-06")) == {12: 1, 480: 2}


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("year,amount\n2026,5\n", {}, "calendar dates.*today"),
        ("year,amount\n2024,5\n", {"today": "2025-12"}, "line 2.*before 2025-12"),
        ("year,amount\n1,5\n", {"today": "2025-12"}, "today: has no effect"),
        ("year,amount\n1,5\n2,\n", {}, "line 3, column 'amount': has no value"),
        ("year,amount\n1,5\nTotal,5\n", {}, "line 3.*'Total' is not a number"),
        ("year,a,b\n1,5,6\n", {}, "any of a, b"),
        ("when,amount\n1,5\n", {}, "nothing says when"),
        ("year,amount\n1,5%\n", {}, "percentages"),
        ("year,amount\n1,-5\n2,-6\n", {}, "only negative amounts"),
        ("year,month,amount\n1,12,5\n", {}, "Keep one"),
        ("year,amount\n151,5\n", {}, "more than 150 years"),
    ],
)
def test_doubtful_files_are_refused(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=message):
        from_text(tmp_path, text, **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"amount": 1}, "no end"),
        ({"amount": 1, "last": 6}, "no payments"),
        ({"amount": [1, 2], "months": [3]}, "2 values for 1 months"),
        ({"amount": [1, 2], "last": 60}, "last: has no effect"),
        ({"amount": [1] * 240}, "set every = 1"),
        ({"amount": pd.Series([1.0, 2.0], [6, 18])}, "index would be ignored"),
        ({}, "exactly one of amount and file"),
    ],
)
def test_doubtful_schedules_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Schedule(**keys)


def test_pandas_tables_add_up_by_month():
    frame = pd.DataFrame({"year": [1, 1, 2], "amount": [3.0, 4.0, 5.0]})
    series = pd.Series([1.0, 2.0], pd.PeriodIndex(["2026-06", "2026-12"], freq="M"))
    owed = Liabilities(benefits=frame, contributions=Schedule.from_table(series, today="2025-12"))
    assert owed.cash_flows()["net"].to_dict() == {6: 1, 12: -5, 24: -5}


def test_a_schedule_travels_without_its_file(tmp_path):
    schedule = from_text(tmp_path, "month,amount\n3,5\n4,6\n")
    packed = pickle.dumps(schedule)
    (tmp_path / "flows.csv").unlink()
    assert pickle.loads(packed) == schedule
    assert due(pickle.loads(packed)) == {3: 5, 4: 6}
