import warnings

import numpy as np
import pandas as pd
import pytest
from mixed_rows import CORRELATION, KINDS, TYPES, complete, fitted, gappy
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy.special import ndtr, ndtri

import sgcjax
from sgcjax import SGCError, SGCWarning
from sgcjax.demo import cohort
from sgcjax.estimators.copula import Copula

NEW = gappy(3000, seed=1)
TRUE = complete(3000, seed=1)


@pytest.fixture(params=["rank", "likelihood"])
def model(request):
    return fitted(request.param)


def test_latent_values_of_one_observed_cell_are_its_regression():
    model = fitted("rank")
    rows = pd.DataFrame(np.nan, ["none", "one"], list(TYPES)[::-1])
    rows.loc["one", "x"] = gappy()["x"].max()
    found = model.latent(rows.assign(other="text"))
    count = gappy()["x"].count()
    assert found.attrs["converged"]
    assert found.index.equals(rows.index)
    assert found.columns.equals(rows.columns)
    np.testing.assert_allclose(found.loc["none"], 0, atol=1e-12)
    expected = model.correlation["x"][rows.columns] * ndtri(count / (count + 1))
    np.testing.assert_allclose(found.loc["one"], expected)


def test_a_row_does_not_depend_on_its_neighbours(model):
    for chosen in ([7], [2999, 5, 1200]):
        few = NEW.iloc[chosen]
        assert_frame_equal(model.latent(few), model.latent(NEW).iloc[chosen], atol=1e-9, rtol=0)
        assert_frame_equal(model.impute(few), model.impute(NEW).iloc[chosen])
    assert_frame_equal(model.impute_draws(few, 1)[0], model.impute_draws(NEW, 1)[0].iloc[chosen])


def test_a_small_memory_budget_changes_nothing():
    small = sgcjax.fit(gappy(), TYPES, method="likelihood", memory="3MB")
    assert_frame_equal(small.latent(NEW), fitted().latent(NEW), atol=1e-6, rtol=0)


def test_values_beyond_the_range_and_no_rows_at_all(model):
    rows = NEW.iloc[:2].assign(continuous=[1e300, -1e300], bounded=[-5, 5], x=[-1e9, 1e9])
    assert np.isfinite(model.latent(rows)).all(axis=None)
    assert model.impute(rows).notna().all(axis=None)
    assert model.latent(NEW[:0]).shape == model.impute(NEW[:0]).shape == (0, 7)
    assert model.predict_proba(NEW[:0], "binary").shape == (0, 2)


def test_rows_that_do_not_converge_are_named(monkeypatch):
    model, given = fitted(), Copula.given
    monkeypatch.setattr(Copula, "given", lambda *rows: given(*rows, sweeps=1))
    with pytest.warns(SGCWarning, match="rows 'odd' had not converged"):
        assert not model.latent(TRUE[:1].set_axis(["odd"])).attrs["converged"]


def test_imputation_touches_only_the_gaps():
    table = cohort(300).astype({"mobility": "Int8", "crp": "float32", "smoker": "category"})
    table = table.assign(note=["a", None, "c"] * 100).set_axis(["r", "s", "t"] * 100)
    table.iloc[::7, table.columns.get_loc("smoker")] = None
    before, used = table.copy(), list(table.columns[:-1])
    model = sgcjax.fit(table, columns=used, method="likelihood")
    for result in (model.impute(table), *model.impute_intervals(table), *model.impute_draws(table)):
        assert_frame_equal(result.mask(table.isna()), before)
        assert_series_equal(result["note"], table["note"])
        for name in used:
            assert result[name].isin(table[name].dropna()).all()
    assert_frame_equal(table, before)


def test_arrays_and_tuple_names_work():
    expected = fitted("rank").impute(NEW).to_numpy()
    for names in (range(7), pd.MultiIndex.from_product([["a"], range(7)])):
        model = sgcjax.fit(gappy().set_axis(names, axis=1), list(TYPES.values()), method="rank")
        rows = NEW.to_numpy() if isinstance(names, range) else NEW.set_axis(names, axis=1)
        np.testing.assert_array_equal(model.impute(rows), expected)
        assert list(model.latent(rows)) == list(model.sample(2)) == list(names)
        assert model.predict(rows, names[1]).name == names[1]


def test_imputation_beats_the_median_and_its_intervals_cover(model):
    hidden = TRUE.where(NEW.isna())
    ratio = (model.impute(NEW) - hidden).abs().mean() / (NEW.median() - hidden).abs().mean()
    assert (ratio < 0.95).all()
    lower, upper = model.impute_intervals(NEW, level=0.9)
    covered = ((lower <= hidden) & (hidden <= upper)).sum() / hidden.count()
    assert (covered > 0.87).all()
    assert covered[["continuous", "x"]].mean() == pytest.approx(0.9, abs=0.025)


def test_draws_are_seeded(model):
    first, second = model.impute_draws(NEW, draws=2, seed=4)
    assert_frame_equal(first, model.impute_draws(NEW, draws=1, seed=4)[0])
    assert not first.equals(second)


def test_draws_keep_the_dependence():
    table = gappy(20_000)
    (drawn,) = sgcjax.fit(table, TYPES, method="likelihood").impute_draws(table, draws=1)
    assert (drawn.corr() - complete(20_000).corr()).abs().max(axis=None) < 0.02


def test_draws_carry_the_uncertainty_of_the_model():
    model = sgcjax.fit(complete(50)[["continuous", "x"]], method="likelihood")
    empty = pd.DataFrame(np.nan, [0] * 1000, ["continuous", "x"])
    means = [table["x"].mean() for table in model.impute_draws(empty, draws=40)]
    assert np.std(means) == pytest.approx(np.sqrt(1 / 50 + 1 / 1000), rel=0.3)


def test_draws_from_a_survey_resample_its_clusters():
    rng = np.random.default_rng(0)
    cluster = np.arange(1000) // 50
    table = pd.DataFrame(rng.normal(size=(1000, 2)) + rng.normal(size=(20, 2))[cluster])
    model = sgcjax.fit(table.assign(c=cluster), clusters="c", method="likelihood")
    means = [drawn[0].mean() for drawn in model.impute_draws(table * np.nan, draws=40)]
    assert np.std(means) == pytest.approx(table[0].groupby(cluster).mean().sem(), rel=0.3)


def test_a_projected_matrix_points_to_the_likelihood_fit():
    table = gappy(25, seed=2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SGCWarning)
        model = sgcjax.fit(table, TYPES, method="rank")
    for call in (model.impute, model.impute_draws, lambda rows: model.predict(rows, "x")):
        with pytest.warns(SGCWarning, match='projected.*method="likelihood"') as caught:
            call(table)
        assert len(caught) == 1


@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
@pytest.mark.parametrize("floor", [1e-4, 1e-12])
def test_rows_that_contradict_copied_columns_stay_finite(floor):
    table = gappy(30).assign(x=lambda t: t["continuous"], ordinal=lambda t: t["binary"])
    model = sgcjax.fit(table, eigenvalue_floor=floor, method="rank")
    rows = NEW.assign(ordinal=1 - NEW["binary"])
    assert np.isfinite(model.latent(rows)).all(axis=None)
    np.testing.assert_allclose(model.predict_proba(rows, "binary").sum(axis=1), 1)


@pytest.mark.parametrize("target", KINDS)
def test_prediction_never_reads_its_target(target):
    rows = NEW[:200]
    expected = fitted().impute(rows.assign(**{target: np.nan}))[target]
    for given in (rows, rows.drop(columns=target), rows.assign(**{target: "nonsense"})):
        assert_series_equal(fitted().predict(given, target), expected)


def test_probabilities_are_those_of_the_probit():
    table = complete()[["binary", "x"]]
    model = sgcjax.fit(table, method="rank")
    rho, score = model.correlation.iloc[0, 1], ndtri(table["x"].rank() / 2001)
    expected = ndtr((rho * score - model.cutoffs["binary"][0]) / np.sqrt(1 - rho**2))
    np.testing.assert_allclose(model.predict_proba(table, "binary")[1], expected)


@pytest.mark.parametrize(
    ("target", "cuts", "bands", "edges"),
    [
        ("ordinal", None, [0, 1, 2, 3], [0, 1, 2]),
        ("truncated", None, [0, "> 0.0"], [0]),
        ("capped", None, ["< 0.8", 0.8], [0.8 - 1e-9]),
        ("bounded", None, [0, "(0.0, 1.0)", 1], [0, 1 - 1e-9]),
        ("continuous", [-1, 0, 99], ["<= -1", "(-1, 0]", "(0, 99]", "> 99"], [-1, 0, 99]),
    ],
)
def test_probabilities_are_calibrated(target, cuts, bands, edges):
    shares = fitted().predict_proba(NEW, target, cuts=cuts)
    assert list(shares.columns) == bands
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    happened = np.eye(len(bands))[np.searchsorted(edges, TRUE[target])]
    for half in (shares.iloc[:, 0] > shares.iloc[:, 0].median(), slice(None)):
        np.testing.assert_allclose(shares[half].mean(), happened[half].mean(axis=0), atol=0.04)


def test_samples_have_the_fitted_margins_and_dependence(model):
    drawn = model.sample(20_000, seed=1)
    assert_frame_equal(drawn[:50], model.sample(50, seed=1))
    np.testing.assert_allclose(drawn.mean(), gappy().mean(), atol=0.04)
    assert drawn["bounded"].isin(gappy()["bounded"].dropna()).all()
    refitted = sgcjax.fit(drawn[:2000], TYPES, method="rank").correlation
    assert (refitted - CORRELATION).abs().max(axis=None) < 0.1


def test_labels_come_back_in_their_order():
    table = cohort(300).assign(smoker=lambda t: t["smoker"].map({"no": "z", "yes": "a"}))
    model = sgcjax.fit(table, levels={"smoker": ["z", "a"]}, method="likelihood")
    assert list(model.predict_proba(table, "smoker")) == ["z", "a"]
    assert model.predict(table, "smoker").dtype == pd.CategoricalDtype(["z", "a"], ordered=True)
    assert model.sample(500)["smoker"].eq("a").mean() == pytest.approx(0.27, abs=0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.predict(NEW, "y"), "Unknown name in target: 'y'"),
        (lambda m: m.predict(NEW, ["x"]), "one column"),
        (lambda m: m.predict_proba(NEW, "x"), "'x' is continuous"),
        (lambda m: m.predict_proba(NEW, "x", cuts=[1, 0]), "increasing"),
        (lambda m: m.impute_intervals(NEW, level=95), "level"),
        (lambda m: m.impute_draws(NEW, draws=0), "draws must"),
        (lambda m: m.impute(NEW.drop(columns="x")), "lack the model's column 'x'"),
        (lambda m: m.sample(2.5), "n must"),
        (lambda m: m.sample(2, seed=-1), "seed must"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(SGCError, match=message):
        call(fitted())
