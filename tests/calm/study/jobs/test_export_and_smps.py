import pytest

from calm.errors import InfeasibleError, InputError, UnboundedError
from calm.study.jobs import export, smps
from calm.study.study import load_study
from tests.support.smps_samples import CORE, OPTIMUM, write_files


@pytest.mark.parametrize("solver", ["auto", "highs", "ipopt"])
def test_the_textbook_fund_keeps_its_published_optimum_through_smps(models, tmp_path, solver):
    paths = [tmp_path / "fund.cor", tmp_path / "fund.lp"]
    written = export.run(load_study(models / "textbook.toml"), paths).report().values
    assert sorted(written["files"]) == sorted(map(str, tmp_path.iterdir()))
    assert len(written["files"]) == 4
    result = smps.run(paths[0], solver=solver)
    assert result.objective == pytest.approx(-1.514, abs=1e-3)
    stocks = result.first_period["hold.stocks.0"] * written["money_scale"]
    assert stocks == pytest.approx(41.48, abs=0.01)


def test_the_report_gives_the_minimum_and_the_first_decisions(tmp_path):
    result = smps.run(*write_files(tmp_path), solver="highs")
    report = result.full_report()
    assert (report.values["status"], report.values["sense"]) == ("optimal", "minimum")
    assert report.values["objective"] == pytest.approx(OPTIMUM)
    assert report.values["first_period"] == pytest.approx({"BUY": 6})
    assert result.periods.to_numpy().tolist() == [[1, 1, 1], [2, 1, 1], [4, 1, 1]]
    assert list(report.provenance["data"]) == ["stock.cor", "stock.tim", "stock.sto"]


@pytest.mark.parametrize(
    ("core", "error"),
    [
        (CORE.replace("10.0", "-1.0"), InfeasibleError),
        (CORE.replace("ROWS", "OBJSENSE MAX\nROWS"), UnboundedError),
    ],
)
def test_a_problem_with_no_optimum_names_its_file(tmp_path, core, error):
    with pytest.raises(error, match="stock.cor: is"):
        smps.run(*write_files(tmp_path, core=core))


def test_files_beside_the_core_are_never_guessed(tmp_path):
    core, _, stoch = write_files(tmp_path)
    stoch.with_suffix(".stoch").write_text("")
    with pytest.raises(InputError, match="more than one stoch file beside it. Give --stoch"):
        smps.run(core)
    with pytest.raises(InputError, match="absent.sto: cannot be read"):
        smps.run(core, stoch=tmp_path / "absent.sto")
