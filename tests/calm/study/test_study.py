import pickle
import shutil

import numpy as np
import pytest

import calm
from calm.errors import InfeasibleError, InputError
from calm.fund.liabilities.settings import Liabilities
from calm.office.schedule import with_office_business
from calm.study.jobs import solve
from calm.study.study import load_study
from tests.support.studies import history_study, tree_study


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("limit.position=0.4", "limit: unknown table. Did you mean 'limits'?"),
        ("tree.sed=2", "tree.sed: unknown key. Did you mean 'seed'?"),
        ("seed=2", "seed: is outside any table"),
        ("tree=2", "tree: should be one table"),
        ("fund.buy_cost=7", "fund.buy_cost: 7 is outside"),
        ("fund.cash=nan", "fund.cash: is NaN"),
        ("fund.objective={}", "fund.objective: is a table of its own"),
        ("objective.target_return=7", "objective.target_return: 7 is outside"),
        ("objective=", "has no [objective] table"),
        ("assets.stocks=equity", "assets.stocks: should be a table"),
        ("assets.stocks.indx=a", "assets.stocks.indx: unknown key. Did you mean 'index'?"),
        ("market.model=vra", "market.model: unknown model 'vra'. Did you mean 'var'?"),
        ("office.nonsense=1", "office.nonsense: unknown key"),
    ],
)
def test_every_table_is_checked_on_loading(tmp_path, change, message):
    path = history_study(tmp_path)
    with pytest.raises(InputError) as caught:
        load_study(path, [change])
    assert str(caught.value).startswith(f"{path}: {message}")


def test_errors_from_later_work_name_the_study(tmp_path):
    path = tree_study(tmp_path)
    with pytest.raises(InputError) as caught:
        solve.run(load_study(path, {"fund.holdings.stock": 1}), solver="highs")
    assert str(caught.value).startswith(f"{path}: fund.holdings: unknown asset 'stock'. Did you")
    with pytest.raises(InfeasibleError) as caught:
        solve.run(load_study(path, {"limits.position": 0.2}), solver="highs")
    assert str(caught.value).startswith(f"{path}: ")


def test_an_error_in_the_data_names_the_data_and_the_study(tmp_path):
    path = history_study(tmp_path)
    with pytest.raises(InputError, match="history.csv.*'stock'") as caught:
        load_study(path, {"assets.stocks.index": "stock"}).run("solve")
    assert caught.value.__notes__ == [f"This arose in the study {path}."]


def test_paths_are_relative_to_the_study_wherever_it_runs(tmp_path, monkeypatch):
    history_study(tmp_path)
    monkeypatch.chdir(tmp_path / "data")
    study = load_study("../fund.toml", {"history.file": "data\\history.csv"})
    monkeypatch.chdir(tmp_path.parent)
    assert study.market.window == ("2000-01", "2009-12")


def test_nothing_is_read_until_it_is_needed(tmp_path):
    path = history_study(tmp_path)
    (tmp_path / "data" / "history.csv").unlink()
    study = load_study(path)
    assert study.fund.cash == 100
    with pytest.raises(InputError, match="fund.toml: history.file: there is no file .*history.csv"):
        _ = study.tree


def test_a_tree_file_and_a_market_conflict(tmp_path):
    study = load_study(tree_study(tmp_path), {"market.model": "wilkie"})
    with pytest.raises(InputError, match="tree.file: .*would be ignored"):
        _ = study.tree


def test_an_offices_contracts_become_the_funds_liabilities_once(tmp_path):
    contract = {"kind": "endowment", "age": 50, "term": 2, "benefit": 1000, "mortality": 258}
    office = {"kind": "liabilities", "contracts": [contract]}
    study = load_study(tree_study(tmp_path), {"office": office})
    expected = with_office_business(study.section("office"), study.tables)["liabilities"]
    assert study.fund.liabilities == Liabilities(**expected)


def test_variants_share_what_did_not_change_and_nothing_else(tmp_path):
    study = load_study(history_study(tmp_path))
    timid = study.with_overrides({"objective.aversion": 0.99})
    reseeded = study.with_overrides({"tree.seed": 2})
    earlier = study.with_overrides({"history.end": "2008-12"})
    assert timid.tree is study.tree
    assert (timid.fund.objective.aversion, study.fund.objective.aversion) == (0.99, 0.9)
    assert reseeded.market is study.market
    assert not np.allclose(reseeded.tree.returns, study.tree.returns)
    assert (earlier.market.as_of, study.market.as_of) == ("2008-12", "2009-12")
    swapped = study.with_overrides({"assets": dict(reversed(study.tables["assets"].items()))})
    assert list(swapped.tree.assets) == ["cash", "stocks"]


def test_the_fingerprint_follows_settings_and_data_but_not_comments_or_place(tmp_path):
    (tmp_path / "a").mkdir()
    path = history_study(tmp_path / "a")
    original = load_study(path).fingerprint
    moved = shutil.copytree(tmp_path / "a", tmp_path / "b") / "fund.toml"
    moved.write_text("# A comment\n" + moved.read_text().replace(" = ", "="))
    assert load_study(moved).fingerprint == original
    assert load_study(moved, {"tree.seed": 1}).fingerprint == original
    assert load_study(moved, {"tree.seed": 2}).fingerprint != original
    with (tmp_path / "b" / "data" / "history.csv").open("a") as file:
        file.write("2010-01,100,3\n")
    assert load_study(moved).fingerprint != original


@pytest.mark.parametrize("fate", ["missing", "different"])
def test_a_worker_needs_none_of_the_users_files(tmp_path, fate):
    study = load_study(history_study(tmp_path), {"tree.branching": "200.50"})
    expected = study.with_overrides({"history.end": "2008-12"}).tree.returns
    assert study.tree.scenarios == 10_000
    parcel, fingerprint = pickle.dumps(study), study.fingerprint
    assert len(parcel) < 30_000
    data = tmp_path / "data" / "history.csv"
    data.unlink() if fate == "missing" else data.write_text("date,stocks,short\n")
    arrived = pickle.loads(pickle.dumps(pickle.loads(parcel)))
    assert arrived.fingerprint == fingerprint
    assert np.array_equal(arrived.with_overrides({"history.end": "2008-12"}).tree.returns, expected)


def test_changed_data_is_never_sent_under_the_old_fingerprint(tmp_path):
    study = load_study(tree_study(tmp_path))
    assert study.fingerprint
    (tmp_path / "tree.csv").write_text("other")
    with pytest.raises(InputError, match="tree.csv: changed after"):
        pickle.dumps(study)


def test_an_unknown_job_gets_a_suggestion(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'solve'"):
        load_study(tree_study(tmp_path)).run("slove")
    with pytest.raises(InputError, match="solve: unknown option 'solvr'. Did you mean 'solver'"):
        load_study(tree_study(tmp_path)).run("solve", solvr="highs")


def test_a_plan_records_the_seed_of_a_grown_tree_without_its_study(tmp_path):
    grown = load_study(history_study(tmp_path), {"tree.seed": 7, "tree.branching": "5.3"})
    assert calm.solve(grown.fund, grown.tree).full_report().provenance["seed"] == {"tree": 7}
    read = load_study(tree_study(tmp_path))
    assert "seed" not in calm.solve(read.fund, read.tree).full_report().provenance


def test_a_job_run_from_python_records_what_repeats_it(tmp_path):
    path = history_study(tmp_path)
    plan = load_study(path, {"tree.seed": 7, "tree.branching": "5.3"}).run("solve", solver="highs")
    provenance = plan.full_report().provenance
    assert provenance["seed"] == {"tree": 7}
    assert provenance["study_file"] == path.read_text()
    assert provenance["data"].keys() == {"data/history.csv"}
    assert provenance["version"]
    again = load_study(path, provenance["overrides"])
    assert again.fingerprint.startswith(provenance["study_fingerprint"])


def test_notes_on_the_history_and_an_arbitrage_at_the_root_reach_the_report(tmp_path):
    path = history_study(tmp_path)
    with (tmp_path / "data" / "history.csv").open("a") as file:
        file.write("2010-01,,3\n")
    warnings = solve.run(load_study(path), solver="highs").full_report().warnings
    assert any("stocks ends in 2009-12" in warning for warning in warnings)

    path = tree_study(tmp_path)
    assert not solve.run(load_study(path), solver="highs").full_report().warnings
    tree = tmp_path / "tree.csv"
    tree.write_text(tree.read_text().replace("down,now,0.5,0.06", "down,now,0.5,0.13"))
    (warning,) = solve.run(load_study(path), solver="highs").full_report().warnings
    assert "arbitrage" in warning
