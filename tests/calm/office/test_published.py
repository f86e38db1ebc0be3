"""The studies in models/ against Dardis and Huynh (1995, 1996) and Ong (1995)."""

import re

import numpy as np
import pandas as pd
import pytest

from calm.study.jobs.office import run
from calm.study.study import load_study
from tests.support.offices import ASSETS

# Ong's tables: the mix in percent, and then the mean payout and the percentage ruined.
ONG = {
    ("top-up", 0.15, False): [
        (0, 100, 0, 0, 127_384, 62),
        (10, 70, 0, 20, 150_018, 37),
        (0, 0, 40, 60, 215_385, 100),
    ],
    ("top-up", 0.25, False): [(0, 100, 0, 0, 152_810, 22), (0, 90, 0, 10, 163_496, 13)],
    ("top-up", 0.15, True): [(10, 60, 30, 0, 48_417, 7), (10, 50, 0, 40, 56_822, 75)],
    ("top-up", 0.25, True): [(0, 60, 40, 0, 57_602, 1), (10, 50, 0, 40, 67_704, 30)],
    ("wind-up", 0.15, False): [(30, 70, 0, 0, 131_130, 8.6), (40, 60, 0, 0, 134_091, 1.9)],
    ("wind-up", 0.15, True): [(20, 50, 20, 10, 50_298, 2.6), (40, 40, 0, 20, 52_900, 6.7)],
}
ONG_TABLES = dict(
    zip(
        ONG, ("6.1[234]", "6.1[567]", "6.(18|19|20)", "6.2[123]", "7.[1-4]", "7.[5-8]"), strict=True
    )
)


def found(models, name, **overrides):
    changes = {key.replace("__", "."): value for key, value in overrides.items()}
    return run(load_study(models / f"{name}.toml", changes))


def in_percent(mixes, assets):
    return mixes.assign(**{name: (100 * mixes[name]).round() for name in assets}).set_index(assets)


def assert_meets_ong(mixes, rows):
    published = pd.DataFrame(rows, columns=[*ASSETS, "mean", "ruin"]).set_index(ASSETS)
    ours = in_percent(mixes, ASSETS).loc[published.index]
    np.testing.assert_allclose(ours["mean"], published["mean"], rtol=0.05)
    np.testing.assert_allclose(100 * ours["ruin"], published["ruin"], atol=4)


def paper(shared, name):
    return (shared / "papers" / f"{name}.txt").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def uk_endowment(models):
    return in_percent(found(models, "uk_endowment").mixes, ["equities"])


def test_appendix_f(uk_endowment):
    published = {
        100: (0.179, 0.256, 0.354, 0.467, 0.587),
        50: (0.065, 0.142, 0.272, 0.463, 0.681),
        0: (0.214, 0.428, 0.668, 0.853, 0.949),
    }
    for equities, risks in published.items():
        np.testing.assert_allclose(uk_endowment.loc[equities, "risk"], risks, atol=0.012)


def test_every_legible_row_of_appendix_f(shared, uk_endowment):
    text = paper(shared, "dardis-huynh-1995-uk")
    text = re.sub(r"(?<=\d)\t", " ", text[text.index("F Risk/return") : text.index("G Optimal")])
    readings = {}
    pattern = r"\b(\d+) (\d+) (\d+\.\d) ((?:0\.\d{3} ){4}0\.\d+)"
    for equities, gilts, mean_return, risks in re.findall(pattern, text):
        if int(equities) + int(gilts) == 100:
            row = [float(each) if len(each) == 5 else np.nan for each in risks.split()]
            readings.setdefault(int(equities), []).append([float(mean_return), *row])
    # The scan repeats rows with slips, and has mixed up the lines from 11% to 14%.
    legible = {key: pd.DataFrame(rows) for key, rows in readings.items() if not 11 <= key <= 14}
    assert len(legible) >= 85
    compared = 0
    for equities, rows in legible.items():
        ours, figures = uk_endowment.loc[equities], rows.median().where(rows.nunique() == 1)
        assert not (np.abs(ours["risk"].to_numpy() - figures[1:]) > 0.012).any(), equities
        compared += figures[1:].count()
        # The published returns are those of 30 years' growth spread over 31.
        over_31_years = 100 * ((1 + ours["mean_return"].iloc[0]) ** (30 / 31) - 1)
        assert over_31_years == pytest.approx(rows[0].median(), abs=0.11)
    assert compared == 316


@pytest.mark.slow
def test_appendix_g(shared, models):
    text = paper(shared, "dardis-huynh-1995-uk").partition("G Optimal")[2]
    rows = np.array(re.findall(r"^(\d+)\t(\d+)\t(\d+)\t\S+\t(0\.\d+)", text, re.M), dtype=float)
    gold = {"market__published": "dardis-huynh-uk-gold", "office__step": 0.05}
    mixes = found(models, "uk_endowment", office__pricing_rates=[0], **gold).mixes
    ours = in_percent(mixes, ["equities", "gilts", "gold"]).loc[list(map(tuple, rows[:, :3]))]
    assert len(rows) == 25
    np.testing.assert_allclose(ours["risk"], rows[:, 3], atol=0.012)


@pytest.mark.slow
def test_the_us_study(models):
    least = found(models, "us_whole_life").least_risk.set_index("pricing_rate")
    assert least.loc[0.02, "stocks"] == pytest.approx(0.32, abs=0.021)
    assert least["stocks"].is_monotonic_increasing and least.loc[0.08, "stocks"] == 1


@pytest.mark.slow
def test_the_life_office(models):
    result = found(models, "life_office")
    assert len(result.mixes) == 286
    assert_meets_ong(result.mixes, ONG["top-up", 0.15, False])
    best = in_percent(result.by_tolerance.loc[[2, 32]], ASSETS).index.tolist()
    assert best == [(0, 100, 0, 0), (0, 0, 40, 60)]


def office_of(models, case, rows):
    mixes = [{name: row[n] / 100 for n, name in enumerate(ASSETS)} for row in rows]
    keys = ("office__on_ruin", "office__margin", "office__real")
    changes = dict(zip(keys, case, strict=True), office__risk_tolerances=[])
    return found(models, "life_office", office__mixes=mixes, **changes).mixes


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * bool(n)) for n, case in enumerate(ONG)]
)
def test_both_margins_real_payouts_and_model_b(models, case):
    assert_meets_ong(office_of(models, case, ONG[case]), ONG[case])


@pytest.mark.slow
@pytest.mark.parametrize("case", ONG)
def test_every_row_of_ongs_top_tens(shared, models, case):
    rows, table = {}, []
    for line in paper(shared, "ong-1995-thesis").splitlines():
        if re.fullmatch(r"\d+(\t[-\d.]+){8}", line):
            table.append([float(each) for each in line.split("\t")[1:]])
        elif line.startswith("Table "):
            if re.match(rf"Table {ONG_TABLES[case]}\. Top ten", line):
                rows |= {tuple(row[:4]): (*row[:4], row[5], row[7]) for row in table}
            table = []
    assert len(rows) >= 23
    assert_meets_ong(office_of(models, case, rows.values()), list(rows.values()))


@pytest.mark.slow
def test_the_asset_fund(models):
    result = found(models, "asset_fund")
    # Tables 4.2 and 4.6: weights in percent, and their standard errors on 1,000 paths.
    published = {
        1: ((19, 58, 0, 23), (3.03, 2.87, np.nan, 1.20)),
        4: ((25, 24, 0, 51), (5.93, 5.93, np.nan, 1.68)),
        16: ((0, 0, 24, 76), (np.nan, np.nan, 2.20, 2.20)),
    }
    for tolerance, (weights, errors) in published.items():
        np.testing.assert_allclose(
            100 * result.by_tolerance.loc[tolerance, ASSETS], weights, atol=4
        )
        ours = 100 * np.sqrt(20) * result.weight_errors.loc[f"r = {tolerance}", ASSETS]
        np.testing.assert_allclose(ours, errors, rtol=0.15)
