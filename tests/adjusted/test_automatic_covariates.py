"""A model whose covariates were chosen for it, in Python, on the command line and in sklearn."""

import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli.conftest import Shell

import sgcjax
from sgcjax import InputError
from sgcjax import model as model_module
from sgcjax import sklearn as wrappers

pytestmark = pytest.mark.filterwarnings("ignore:(Left out|To make cov):sgcjax.SGCWarning")


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    male, site = rng.random(300) < 0.5, rng.choice(3, 300)
    values = rng.normal(size=(300, 3)) + rng.normal(size=(300, 1)) + (male + site / 2)[:, None]
    frame = pd.DataFrame(values, columns=["y", "x", "z"]).assign(
        sex=np.where(male, "male", "female"), site=np.array(list("abc"))[site], id=range(300)
    )
    frame.loc[40:59, "sex"] = frame.loc[:19, "site"] = None
    frame.loc[20:35, "site"] = list("tuvw") * 4
    return frame


@pytest.fixture(scope="module")
def automatic(rows):
    with pytest.warns(sgcjax.SGCWarning):
        return sgcjax.fit(rows)


@pytest.fixture(scope="module")
def declared(rows):
    with pytest.warns(sgcjax.SGCWarning):
        return sgcjax.fit(rows, {"sex": "binary"})


def test_every_coefficient_has_an_interval_and_the_model_says_what_was_done(automatic):
    result = automatic.regress("y")
    assert result.coef.index[-2:].tolist() == ["site[(missing)]", "site[(rare)]"]
    assert result.conf_int().notna().all(axis=None)
    for text in ("300 rows", "gaps count as (missing)", "Left out of the model: 'id'"):
        assert text in " ".join(str(automatic).split())


@pytest.mark.parametrize(
    "analysis",
    [
        lambda m, rows: m.regress("sex").tidy(),
        lambda m, rows: m.marginal(["sex"]).tidy(),
        lambda m, rows: m.pcr("sex", n_components=1).tidy(),
        lambda m, rows: m.effect("sex", "x", 0, 1).tidy(),
        lambda m, rows: m.check("sex").tidy(),
        lambda m, rows: m.predict(rows[:30], "sex").to_frame(),
        lambda m, rows: m.predict_proba(rows[:30], "sex"),
        lambda m, rows: m.correlation_tests(["sex", "x"]).tidy(),
        lambda m, rows: m.correlation_cov([("sex", "x")]),
        lambda m, rows: m.sem("sex ~ x + site").tidy(),
    ],
)
def test_a_two_valued_covariate_can_be_named_as_a_column(automatic, declared, rows, analysis):
    pd.testing.assert_frame_equal(analysis(automatic, rows), analysis(declared, rows))
    assert "sex" in automatic.covariates


def test_a_saved_model_refits_once(automatic, declared, tmp_path, monkeypatch):
    automatic.save(tmp_path / "a.sgc")
    loaded, refit, calls = sgcjax.load(tmp_path / "a.sgc"), model_module.refit, []
    monkeypatch.setattr(model_module, "refit", lambda *given: calls.append(1) or refit(*given))
    assert str(loaded) == str(automatic)
    pd.testing.assert_series_equal(loaded.regress("y").se, automatic.regress("y").se)
    for predictors in (None, ["x"]):
        expected = declared.regress("sex", predictors).se
        pd.testing.assert_series_equal(loaded.regress("sex", predictors).se, expected)
    assert len(calls) == 1
    automatic.save(tmp_path / "b.sgc", rows=False)
    with pytest.raises(InputError, match=r"without the rows.*types="):
        sgcjax.load(tmp_path / "b.sgc").regress("sex")


def test_replicates_use_the_method_that_was_chosen_for_the_refit(rows):
    model = sgcjax.fit(rows[["y", "x", "sex"]])
    found, expected = (
        each.bootstrap(lambda m: m.correlation_tests(["sex", "x"]), 3)
        for each in (model, sgcjax.fit(rows[["y", "x", "sex"]], {"sex": "binary"}, method="rank"))
    )
    assert model.method == "likelihood"
    np.testing.assert_allclose(found.replicates, expected.replicates, atol=1e-6)


def test_a_bootstrap_refits_each_replicate(rows):
    found, expected = (
        sgcjax.fit(rows, types, method="rank").bootstrap(
            lambda m: m.correlation_tests(["sex", "x"]), 3
        )
        for types in (None, {"sex": "binary"})
    )
    np.testing.assert_allclose(found.replicates, expected.replicates, atol=1e-6)


def test_other_columns_get_a_message_that_says_how_to_model_them(automatic):
    with pytest.raises(InputError, match=r"It is a covariate.*levels="):
        automatic.regress("site")
    for analysis in (lambda: automatic.regress("id"), lambda: automatic.sem("y ~ id + x")):
        with pytest.raises(InputError, match=r"Left out of the model: 'id'.*types="):
            analysis()


def test_invariance_takes_a_two_valued_covariate_as_its_groups(rows):
    items, syntax = rows[["y", "x", "z", "sex"]].dropna(), "f =~ y + x + z"
    found, expected = (
        sgcjax.fit(items, covariates=each).invariance(syntax, "sex") for each in ("auto", None)
    )
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy())


def test_rows_hold_real_values_and_never_the_names_of_merged_levels(automatic, rows):
    filled, known = automatic.impute(rows), rows["site"].notna()
    assert filled["site"][known].tolist() == rows["site"][known].tolist()
    assert set(filled["site"]) == set("abctuvw") == set(automatic.levels["site"])
    assert set(filled["sex"]) == {"female", "male"}
    assert automatic.observed("site").isna().tolist() == (~known).tolist()
    assert set(automatic.sample(500)["site"].dropna()) <= set("abctuvw")
    alike = automatic.predict(rows.loc[[20] * 3].assign(site=list("uvw")), "y")
    assert alike.nunique() == 1


def test_the_command_line_gives_pythons_result(automatic, declared, rows, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows.to_csv("a.csv", index=False)
    run = Shell()
    run("describe a.csv -o types.csv")
    assert "Left out of the model: 'id'" in Path("types.csv").read_text("utf-8")
    run("fit a.csv -o a.sgc")
    for source in ("a.csv", "a.csv --types types.csv", "a.sgc"):
        for outcome, model in (("y", automatic), ("sex", declared)):
            found = run.column(f"regress {source} --outcome {outcome}", "se")
            np.testing.assert_allclose(found, model.regress(outcome).se, rtol=1e-6)
    for source in ("a.csv", "a.sgc"):
        assert run.column(f"correlate {source} --columns sex,x", "column") == ["sex", "x"]
    assert run.column("regress a.csv --outcome y --covariates none", "term") == ["x", "z", "sex"]
    assert "contradicts" in run.error("fit a.csv --covariates none,sex")


@pytest.mark.parametrize("name", wrappers.__all__)
def test_scikit_learn_has_the_defaults_of_fit(name):
    given, own = getattr(wrappers, name)().get_params(), inspect.signature(sgcjax.fit).parameters
    for option in ("method", "covariates", "prior_rows"):
        assert given[option] == own[option].default


def test_scikit_learn_gets_the_same_covariates_and_keeps_any_target(rows):
    with pytest.warns(sgcjax.SGCWarning, match="'y' looks like a row identifier|Left out|To make"):
        regressor = wrappers.CopulaRegressor().fit(rows.drop(columns="y"), np.arange(300))
    assert list(regressor.model_.covariates) == ["sex", "site"]
    assert regressor.model_.types.index.tolist() == ["x", "z", "y"]
