import numpy as np
import pandas as pd
import pytest

from calm.errors import InputError
from calm.office.mortality import Mortality

CLEAN = "age,q,select_1\n60,0.01,0.005\n61,0.02,0.012\n62,0.04,\n63,1,\n"


def from_text(folder, text, encoding="utf-8"):
    (folder / "table.csv").write_text(text, encoding=encoding)
    return Mortality(file=str(folder / "table.csv"))


def test_select_rates_give_way_to_ultimate_ones():
    select, ultimate = Mortality(table=258), Mortality(table=258, select=False)
    assert select.death_rates(50, 3)[0] == pytest.approx(0.00286, abs=5e-6)
    assert np.all(select.death_rates(50, 2) < ultimate.death_rates(50, 2))
    assert select.death_rates(50, 30)[2:].tolist() == ultimate.death_rates(52, 28).tolist()


def test_a_one_year_select_table_stored_as_two_lists():
    select, ultimate = (Mortality(table=842, select=each) for each in (True, False))
    assert select.death_rates(65, 1) < ultimate.death_rates(65, 1)
    assert select.death_rates(65, 3)[1:].tolist() == ultimate.death_rates(66, 2).tolist()


def test_a_table_that_stops_at_a_great_age_is_closed():
    rates = Mortality(table=363).death_rates(50)
    assert (len(rates), rates[-2], rates[-1]) == (52, 0.34061, 1)


def test_scaling_keeps_rates_within_1_and_the_table_closed():
    rates = {60: 0.1, 61: 0.8, 62: 1}
    assert Mortality(rates=rates, scale=0.5).death_rates(60).tolist() == [0.05, 0.4, 1]
    assert Mortality(rates=rates, scale=2).death_rates(60).tolist() == [0.2, 1, 1]


def test_rates_from_pandas():
    mortality = Mortality(
        rates=pd.Series({60: 0.01, 61: 0.02, 62: 1.0}),
        select_rates=pd.DataFrame({1: {60: 0.005}}),
    )
    assert mortality.death_rates(60).tolist() == [0.005, 0.02, 1]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.replace("63,", "63+,"), "utf-8"),
        ("Our table\n\n" + CLEAN.replace(",", ";").replace(".", ","), "utf-16"),
        ("Select 1,Age,qx\n,63,100%\n,62,4%\n1.2%,61,2%\n0.5%,60,1%\n", "utf-8-sig"),
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    mortality = from_text(tmp_path, text, encoding)
    assert mortality.death_rates(60).tolist() == [0.005, 0.02, 0.04, 1]
    assert mortality.death_rates(61, 2).tolist() == [0.012, 0.04]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.04", "4.2", r"line 4, column 'q': the death rate 4.2 is outside 0 to 1"),
        ("0.012", "-0.012", r"line 3, column 'select_1': the death rate -0.012"),
        ("62,", "61,", "line 4.*repeats age 61"),
        ("62,0.04,\n", "", "no death rate at age 62"),
        ("62,", "62.5,", "not an age"),
        ("select_1", "select_2", "numbered select_1"),
        ("select_1", "Duration 0", "looks like select rates.*age at entry"),
        ("select_1", "q[x]", "looks like select rates"),
        ("63,1,", "63,0.1,", "age 64 is beyond.*death rate of 1"),
    ],
)
def test_bad_files(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        from_text(tmp_path, CLEAN.replace(old, new)).death_rates(60)


@pytest.mark.parametrize(
    ("settings", "age", "years", "message"),
    [
        ({"table": 262}, 125, 1, "age 125 is beyond table 262.*2 to 120"),
        ({"table": 363}, 70, 40, "age 101 is beyond.*Shorten the term"),
        ({"table": 262}, 95, 5, "no select rates for entry at age 95"),
        ({"table": 999_999}, 50, 1, "no table 999999"),
        ({"table": 3125}, 50, 1, "not one ultimate table"),  # employees, and then annuitants
        ({"rates": {50: 1.5}}, 50, 1, "at age 50.*1.5 is outside 0 to 1"),
        ({"rates": {50: 0.997, 51: 0.996}}, 50, 1, "as chances of survival do"),
        ({"table": 262, "scale": 90}, 50, 1, "scale: .*0.9 for 90%"),
        ({"table": 262, "rates": {50: 1}}, 50, 1, "exactly one"),
    ],
)
def test_bad_tables_and_ages(settings, age, years, message):
    with pytest.raises(InputError, match=message):
        Mortality(**settings).death_rates(age, years)


def test_pandas_rates_may_not_repeat_an_age():
    both_sexes = pd.Series([0.01, 0.02, 0.005, 0.01], index=[60, 61, 60, 61])
    with pytest.raises(InputError, match="^rates: repeats age 60"):
        Mortality(rates=both_sexes)
    with pytest.raises(InputError, match="^select_rates: repeats age 60"):
        Mortality(rates=both_sexes.iloc[:2], select_rates=both_sexes.to_frame())
