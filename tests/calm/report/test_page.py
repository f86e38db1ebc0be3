import json
from typing import get_args

import pytest

from calm.report.document import ChartKind
from calm.study.jobs import solve
from calm.study.study import load_study
from tests.support.browser import browser
from tests.support.reports import HOSTILE, Fixed, sample_report
from tests.support.studies import tree_study

FOREIGN = "document.querySelectorAll('main img, main a[href], .chart a, .chart script').length"


@pytest.fixture(scope="module")
def page():
    with browser() as opened:
        yield opened


def texts(page, selector):
    found = f"[...document.querySelectorAll({json.dumps(selector)})]"
    return page.evaluate(f"{found}.map(each => each.textContent)")


@pytest.mark.parametrize("width", [1280, pytest.param(360, marks=pytest.mark.slow)])
def test_every_chart_draws_and_hostile_names_stay_text(page, tmp_path, width):
    Fixed(sample_report()).save(tmp_path / "page.html")
    page.open(tmp_path / "page.html", width)
    page.evaluate(
        "Plotly.Fx.hover(document.querySelector('[data-name=stack] .chart'),"
        " [0, 1, 2, 3, 4, 5].map(curveNumber => ({curveNumber, pointNumber: 3})));"
        "Plotly.Fx.hover(document.querySelector('[data-name=scatter] .chart'),"
        " [{curveNumber: 0, pointNumber: 2}]); new Promise(done => setTimeout(done, 200))"
    )
    assert set(page.check()) == set(get_args(ChartKind))
    assert page.evaluate("window.broken") is None
    assert page.evaluate(FOREIGN) == 0
    for selector in (
        "[data-name=weights] tbody th",
        "[data-name=bars] .ytick",
        "[data-name=heatmap] .ytick",
        "[data-name=lines] .infolayer .legendtext",
        "[data-name=tree] .panel th",
    ):
        assert set(HOSTILE) <= set(texts(page, selector)), selector
    hovered = "".join(texts(page, "[data-name=stack] .hoverlayer"))
    assert all(name in hovered for name in HOSTILE)
    assert HOSTILE[2] in "".join(texts(page, "[data-name=scatter] .hoverlayer"))


def test_the_explorer_shows_the_plan_at_each_node(page, tmp_path):
    plan = solve.run(load_study(tree_study(tmp_path, *HOSTILE[:2])), solver="highs")
    plan.save(tmp_path / "plan.html")
    page.open(tmp_path / "plan.html")
    node = plan.nodes.index[plan.nodes["label"] == "down"][0]
    page.evaluate(
        f"list = document.querySelector('.panel select'); list.value = {node};"
        "list.dispatchEvent(new Event('change'))"
    )
    held = plan.holdings.loc[node]
    assert texts(page, ".panel td.number") == [f"{share:.1%}" for share in held / held.sum()]
    assert texts(page, ".panel p") == [f"Wealth {plan.wealth[node]:.2f} · chance 50% · node down"]
    page.evaluate("document.querySelector('.panel button').click()")
    assert texts(page, ".panel td.number") == [f"{share:.1%}" for share in plan.weights]
    page.check()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "fault"),
    [
        ("<script>console.error('x')</script>", "console errors"),
        ("<script>undefined.x</script>", "console errors"),
        ("<link rel=stylesheet href=other.css>", "outside requests"),
        ("<body data-drawn=all><figure data-name=a><p class=chart>", "drew nothing"),
        ("<p style='width:5000px'>x", "wider than"),
    ],
)
def test_the_checker_itself_catches_faults(page, tmp_path, body, fault):
    (tmp_path / "other.css").write_text("p {}")
    (tmp_path / "page.html").write_text(f"<!doctype html>{body}")
    page.open(tmp_path / "page.html")
    with pytest.raises(AssertionError, match=fault):
        page.check()


@pytest.mark.slow
def test_the_global_funds_page_draws_and_is_under_8_mb(page, tmp_path, models):
    solve.run(load_study(models / "global_fund.toml")).save(tmp_path / "plan.html")
    assert (tmp_path / "plan.html").stat().st_size < 8e6
    page.open(tmp_path / "plan.html", 390)
    assert len(page.check()) == 7
