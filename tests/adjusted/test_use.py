"""Effects, rows, saved models and bad input, for fits with covariates and censoring."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import adjusted

import sgcjax
from sgcjax import InputError, SGCWarning
from sgcjax.sklearn import CopulaClassifier, CopulaImputer, LatentTransformer


def test_an_averaged_effect_is_the_mean_of_the_rows_predictions(study, model):
    for outcome, cuts in ("ill", None), ("months", [20]):
        effect = model.effect(outcome, "sex", "female", "male", average=True, cuts=cuts)
        for sex, found in ("female", effect.at_start), ("male", effect.at_end):
            expected = model.predict_proba(study.assign(sex=sex), outcome, cuts=cuts).mean()
            np.testing.assert_allclose(found, expected, atol=3e-3)


def test_an_effect_at_held_values_is_that_of_one_row(model):
    effect = model.effect("months", "x", 0, 1, adjust=[], at={"sex": "male"}, cuts=20)
    assert effect.held.to_dict() == {"sex": "male", "site": "a"}
    rows = pd.DataFrame({"x": [0, 1], "sex": "male", "site": "a"})
    rows = rows.reindex(columns=[*rows, "y", "ill", "grade", "dose"])
    expected = model.predict_proba(rows, "months", cuts=[20])
    np.testing.assert_allclose([effect.at_start, effect.at_end], expected, atol=1e-9)


def test_ratios_have_intervals_on_the_log_scale_and_one_row_is_shown(model):
    def effect(scale):
        return model.effect("ill", "site", "a", "c", adjust=[], scale=scale)

    start, end = effect("difference").at_start[1], effect("difference").at_end[1]
    odds = effect("odds")
    assert effect("ratio").estimate[1] == pytest.approx(end / start)
    assert odds.estimate[1] == pytest.approx(end / (1 - end) / (start / (1 - start)))
    assert np.prod(odds.conf_int().loc[1]) == pytest.approx(odds.estimate[1] ** 2)
    assert odds.wald([1]).pvalue == pytest.approx(odds.pvalues[1])
    assert sgcjax.pool([odds, odds]).pvalues[1] == pytest.approx(odds.pvalues[1])
    assert list(odds.summary().tables[0].shown["level"]) == [1]
    assert len(odds.tidy()) == 2


def test_a_median_beyond_the_follow_up_is_not_invented(study, fit):
    short = study.assign(
        months=study["months"].clip(upper=10), died=study["died"] * (study["months"] < 10)
    )
    model = fit(short)
    with pytest.warns(SGCWarning, match="horizon with cuts="):
        assert model.effect("months", "sex", "female", "male", adjust=[]).estimate.isna().all()
    with pytest.warns(SGCWarning, match="beyond the longest follow-up"):
        assert np.isinf(model.predict(short, "months")).mean() > 0.5
    with pytest.raises(InputError, match="longest follow-up in 'months' is 10"):
        model.predict_proba(short, "months", cuts=[11])
    drawn = model.sample(4000)
    assert (drawn["months"][drawn["died"] == 0] == 10).all()
    assert drawn["died"].mean() == pytest.approx(
        1 - model.survival("months")["kaplan_meier"].iloc[-1], abs=0.03
    )


def test_a_censored_time_is_an_interval_for_its_row(study, model):
    rows = study.iloc[[0] * 3].assign(months=[20, 20, 40], died=[1, 0, 0])
    seen, censored, later = model.latent(rows)["months"]
    assert seen < censored < later
    with pytest.raises(InputError, match="lack the model's column 'died'"):
        model.latent(rows.drop(columns="died"))


def test_samples_have_the_covariates_effects(model, study):
    drawn = model.sample(20_000)
    assert set(drawn) == set(study)
    for rows in ("sex == 'male'", "site == 'c'"):
        assert drawn.query(rows)["ill"].mean() == pytest.approx(
            study.query(rows)["ill"].mean(), abs=0.04
        )


def test_a_missing_category_is_filled_by_bayes_rule(study):
    model = sgcjax.fit(study, columns=["y", "ill"], covariates=["sex"], method="rank")
    row = pd.DataFrame({"y": [np.nan], "ill": [1], "sex": [None]})
    risks = model.predict_proba(row.iloc[[0, 0]].assign(sex=["female", "male"]), "ill")[
        1
    ].to_numpy()
    joint = risks * study["sex"].value_counts(normalize=True)[["female", "male"]].to_numpy()
    assert model.predict_proba(row, "ill")[1][0] == pytest.approx(joint.sum())
    assert model.impute(row)["sex"][0] == ["female", "male"][joint.argmax()]
    by_sex = model.predict_proba(row.iloc[[0, 0]].assign(sex=["female", "male"]), "y", cuts=[2])
    np.testing.assert_allclose(
        model.predict_proba(row, "y", cuts=[2]).iloc[0], joint / joint.sum() @ by_sex, atol=1e-4
    )


def test_draws_of_a_missing_category_keep_its_relations(fit):
    complete = adjusted.table(9206, 7)[["y", "x", "sex", "site"]]
    hidden = np.arange(9206) % 2 == 0
    rows = complete.assign(sex=complete["sex"].mask(hidden))
    with pytest.warns(SGCWarning, match="4,603 of 9,206 rows lack a covariate.*4,603 lack 'sex'"):
        model = fit(rows, censored=None)
    (drawn,) = model.impute_draws(rows, 1)
    assert drawn["sex"][~hidden].equals(complete["sex"][~hidden])
    means = [table[hidden].groupby("sex")["x"].mean() for table in (drawn, complete)]
    np.testing.assert_allclose(*means, atol=0.08)


def test_a_missing_number_is_averaged_over_and_filled():
    age, noise = np.random.default_rng(0).standard_normal((2, 500))
    rows = pd.DataFrame({"y": 2 * age + noise, "age": age})
    model, new = (
        sgcjax.fit(rows, covariates=["age"], method="rank"),
        pd.DataFrame({"y": [2.0], "age": [np.nan]}),
    )
    lower, upper = (table["age"][0] for table in model.impute_intervals(new, 0.8))
    expected = stats.norm.ppf([0.1, 0.5, 0.9], 0.8, 0.2**0.5)
    np.testing.assert_allclose([lower, model.impute(new)["age"][0], upper], expected, atol=0.2)


@pytest.mark.parametrize("name", ["model", "likelihood"])
@pytest.mark.filterwarnings("ignore:A likelihood fit", "ignore:This model was saved")
def test_a_saved_model_holds_everything(name, request, study, tmp_path):
    model = request.getfixturevalue(name)
    model.save(tmp_path / "whole")
    model.save(tmp_path / "bare", rows=False)
    whole, bare = sgcjax.load(tmp_path / "whole"), sgcjax.load(tmp_path / "bare")
    assert json.loads(zipfile.ZipFile(tmp_path / "whole").read("model.json"))["version"] == 4
    assert whole.summary() == model.summary()
    pd.testing.assert_frame_equal(
        whole.regress("months").tidy(), model.regress("months").tidy(), atol=1e-6
    )
    rows = study[:20].assign(site=study["site"][:20].mask(np.arange(20) < 5))
    pd.testing.assert_frame_equal(bare.latent(rows), model.latent(rows))
    pd.testing.assert_series_equal(bare.regress("months").coef, model.regress("months").coef)
    with pytest.raises(InputError, match="saved without them"):
        bare.sample(1)


def test_the_survival_plot_has_both_curves_for_each_group(model):
    ax = sgcjax.plot.survival(model, "months", "site")
    curves = model.survival("months", "site").query("group == 'c'")
    np.testing.assert_allclose(ax.lines[4].get_ydata()[1:], curves["kaplan_meier"])
    np.testing.assert_allclose(ax.lines[5].get_ydata()[1:], curves["fitted"])
    np.testing.assert_allclose(curves["fitted"], curves["kaplan_meier"], atol=0.12)
    ax.figure.savefig(io.BytesIO())


def test_auto_takes_the_unordered_columns_and_levels_choose_the_reference(study, fit):
    rows = study.assign(smoker=np.where(study["dose"] > 1, "yes", "no")).drop(columns="dose")
    model = fit(rows, covariates="auto", levels={"grade": [0, 1, 2, 3]})
    assert model.covariates == {"sex": "categorical", "site": "categorical"}
    other = fit(study, levels={"site": ["c", "b", "a"]}).regress("y", []).coef
    usual = fit(study).regress("y", []).coef
    assert other["site[a]"] == pytest.approx(-usual["site[c]"], abs=1e-3)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            {},
            {"covariates": None, "columns": ["y", "site"]},
            r"'site' has 3 values with no known order.*covariates=\['site'\]",
        ),
        ({}, {"types": {"grade": "nominal"}}, "covariates={'grade': \"categorical\"}"),
        (
            {"north": lambda t: t["site"] == "b"},
            {"covariates": ["site", "north"]},
            r"collinear: 'north\[True\]' follows from 'site\[b\]'",
        ),
        ({}, {"covariates": {"site": "linear"}}, "'site' holds labels"),
        ({}, {"covariates": {"site": "splines"}}, "Did you mean 'spline'"),
        ({}, {"covariates": ["site", "Sex"]}, "Did you mean 'sex'"),
        ({}, {"covariates": {"site": None, "y": "categorical"}}, "'y' has 500 levels.*clusters="),
        (
            {"sex": lambda t: t["sex"].mask(t["site"] == "c", "female")},
            {"covariates": [("sex", "site")]},
            r"No row has the combination 'sex\[male\]:site\[c\]'",
        ),
        ({"died": lambda t: t["died"] + t["ill"]}, {}, "'died' has the values 0, 1, 2.*competing"),
        ({"died": lambda t: t["died"] + 1}, {}, "'died' has the values 1, 2.*event last"),
        ({"died": 0}, {}, "'died' shows no events"),
        ({}, {"censored": ["months"]}, "censored must map"),
        ({}, {"covariates": ["site", "months"]}, "belongs to a censored time"),
        ({}, {"subset": np.arange(500)}, "subset are not true or false in 498"),
    ],
)
def test_bad_input_is_named_with_its_fix(study, fit, change, options, message):
    with pytest.raises(InputError, match=message):
        fit(study.assign(**change), **options)


def test_an_event_may_be_spelled_in_words(study, fit, model):
    worded = fit(study.assign(died=np.where(study["died"], "Dead", "Alive")))
    pd.testing.assert_frame_equal(worded.correlation, model.correlation)


def test_new_rows_and_names_that_the_model_lacks_are_explained(study, model):
    with pytest.raises(InputError, match="'site' has 'd', which the fit never saw"):
        model.impute(study.assign(site="d"))
    with pytest.raises(InputError, match="It is a covariate"):
        model.regress("sex")
    with pytest.raises(InputError, match="only marks the events of the time 'months'"):
        model.regress("died")
    with pytest.warns(SGCWarning, match="'months' were not filled"):
        assert model.impute(study.assign(months=np.nan))["months"].isna().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"site": lambda t: t["site"].replace("c", "a").mask(t.index < 3, "c")},
            "fewer than 5 rows: 'c' in 'site'",
        ),
        (
            {"died": lambda t: t["died"] * (t["site"] != "c")},
            r"how 'months' depends on 'site\[c\]'.*no events",
        ),
        ({"x": lambda t: t["x"].mask(t["site"] == "c")}, r"how 'x' depends on 'site\[c\]'"),
    ],
)
def test_a_level_that_says_nothing_costs_only_its_own_coefficient(study, fit, change, message):
    with pytest.warns(SGCWarning, match=message):
        model = fit(study.assign(**change))
    with pytest.warns(SGCWarning, match=r"What rests on 'site\[c\]' is withheld"):
        result = model.regress("months", ["x"])
    assert result.coef.isna().tolist() == result.se.isna().tolist() == [False, False, False, True]
    assert "site       NaN" in result.summary()


def test_codes_and_repeated_identifiers_get_advice(study, fit):
    with pytest.warns(SGCWarning, match="'site' look like codes.*categorical"):
        fit(study.assign(site=study["site"].map({"a": 1, "b": 2, "c": 3})))
    with pytest.warns(SGCWarning, match="'patient_id' .*repeats.*clusters="):
        sgcjax.fit(study[["y", "x"]].assign(patient_id=np.arange(500) // 2), method="rank")


def test_scikit_learn_estimators_take_nominal_columns(study):
    features = study[["y", "x", "site"]]
    new = features[:4].assign(site=["a", "c", None, "elsewhere"])
    with pytest.warns(SGCWarning, match="never saw 'elsewhere'"):
        filled = CopulaImputer().fit(features).transform(new)
    assert filled["site"][[0, 1, 3]].tolist() == ["a", "c", "elsewhere"]
    assert filled.notna().all(axis=None)
    transformer = LatentTransformer().fit(features)
    assert list(transformer.get_feature_names_out()) == ["y", "x", "site[b]", "site[c]"]
    assert transformer.transform(new[:2])[:, 2:].tolist() == [[0, 0], [0, 1]]
    classifier = CopulaClassifier().fit(features, study["ill"])
    assert classifier.model_.covariates == {"site": "categorical"}
    assert classifier.score(features, study["ill"]) > 0.72
