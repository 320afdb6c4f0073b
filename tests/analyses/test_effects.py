import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from studies import effect_coverage
from studies.effect_coverage import CORRELATION, CUTOFFS, EFFECTS, KINDS, LOADINGS
from tables import TYPES, mixed

import sgcjax
from sgcjax import SGCWarning

ROWS = 500


@pytest.fixture(scope="module")
def model():
    return sgcjax.fit(mixed(missing=0.1), TYPES, method="rank")


def two_by_two(**design):
    table = mixed(ROWS).assign(grade=lambda rows: rows["grade"] > 1)[["y", "grade"]]
    return table, sgcjax.fit(table, method="rank", **design).effect("y", "grade", False, True)


def test_two_binary_columns_give_the_risk_difference_and_its_textbook_error():
    table, effect = two_by_two()
    groups = table.groupby("grade")["y"]
    risk, count = groups.mean().to_numpy(), groups.size().to_numpy()
    np.testing.assert_allclose([effect.at_start[1], effect.at_end[1]], risk, atol=2e-3)
    assert effect.se[1] == pytest.approx(np.sum(risk * (1 - risk) / count) ** 0.5, rel=0.01)
    assert effect.estimate[0] == pytest.approx(-effect.estimate[1])


def test_a_survey_gives_the_weighted_difference_and_its_clustered_error():
    rng = np.random.default_rng(0)
    weights, clusters = rng.uniform(0.2, 3, ROWS), np.argsort(np.argsort(mixed(ROWS)["x"])) // 25
    table, effect = two_by_two(weights=weights, clusters=np.asarray(clusters))
    y, exposed = table["y"].to_numpy(), table["grade"].to_numpy().astype(int)
    totals = np.bincount(exposed, weights)
    risk = np.bincount(exposed, weights * y) / totals
    rows = (2 * exposed - 1) * weights * (y - risk[exposed]) / totals[exposed]
    se = np.sqrt(20 / 19 * np.sum(np.bincount(clusters, rows) ** 2))
    assert effect.estimate[1] == pytest.approx(risk[1] - risk[0], abs=2e-3)
    assert effect.se[1] == pytest.approx(se, rel=0.01)
    assert effect.conf_int()["upper"][1] - effect.estimate[1] == pytest.approx(2.093 * se, rel=0.01)


def test_effects_agree_with_predictions(model):
    effect = model.effect("y", "dose", 0, 1.0, at={"age": 0.8})
    rows = pd.DataFrame([{**effect.held, "dose": dose} for dose in (0, 1.0)])
    assert effect.held["age"] == 0.8
    assert effect.held["grade"] == 1
    expected = model.predict_proba(rows, "y")
    np.testing.assert_allclose([effect.at_start, effect.at_end], expected, atol=3e-3)

    effect = model.effect("x", "y", 0, 1)
    rows = pd.DataFrame([{**effect.held, "y": y} for y in (0, 1)])
    medians = [effect.at_start[0.5], effect.at_end[0.5]]
    np.testing.assert_allclose(medians, model.predict(rows, "x"), atol=0.02)
    assert list(effect.tidy())[:4] == ["quantile", "at_start", "at_end", "estimate"]


def exact_effect(effect):
    """The effect by quadrature over the common factor, given which the columns are independent."""
    factor = np.linspace(-8, 8, 801)
    given_factor = {
        kind: stats.norm(loading * factor, np.sqrt(1 - loading**2))
        for kind, loading in zip(KINDS, LOADINGS, strict=True)
    }

    def summary(value):
        density = stats.norm.pdf(factor)
        for kind, (lower, upper) in effect.latent_limits(value).items():
            column = given_factor[kind]
            density *= (
                column.pdf(lower) if lower == upper else column.cdf(upper) - column.cdf(lower)
            )

        def cdf(latent):
            return np.average(given_factor[effect.outcome].cdf(latent), weights=density)

        if effect.outcome in ("binary", "ordinal"):
            return np.diff([0, *map(cdf, CUTOFFS[effect.outcome]), 1])
        median = optimize.brentq(lambda latent: cdf(latent) - 0.5, -5, 5)
        return effect_coverage.observe(np.full((1, 6), median))[effect.outcome].to_numpy()

    return summary(effect.end) - summary(effect.start)


@pytest.fixture(scope="module")
def large_table():
    """Quasi-random rows, whose sampling error is far below that of as many random ones."""
    latent = stats.qmc.MultivariateNormalQMC(np.zeros(6), CORRELATION, seed=0).random(2**14)
    return effect_coverage.observe(latent)


def test_effects_on_a_large_table_are_the_exact_ones(large_table):
    model = sgcjax.fit(large_table, KINDS, method="rank")
    for effect in EFFECTS:
        np.testing.assert_allclose(effect.estimate(model).estimate, exact_effect(effect), atol=5e-3)


def test_the_coverage_study_simulates_the_exact_effects():
    for effect in EFFECTS[:3]:
        simulated = effect_coverage.true_effect(effect, draws=400_000)
        np.testing.assert_allclose(simulated, exact_effect(effect), atol=0.015)


def test_standard_errors_are_those_of_a_jackknife(large_table):
    groups = 12
    group = np.random.default_rng(0).permutation(len(large_table)) % groups
    model = sgcjax.fit(large_table, KINDS, clusters=group, method="rank")
    refits = [
        sgcjax.fit(large_table[group != left_out], KINDS, method="rank")
        for left_out in range(groups)
    ]
    for effect in EFFECTS:
        estimates = [effect.estimate(refit).estimate for refit in refits]
        jackknife = np.sqrt((groups - 1) * np.var(estimates, axis=0))
        # A sample quantile is not smooth in the rows, so its jackknife is the rougher reference.
        tolerance = 0.02 if effect.outcome in ("binary", "ordinal") else 0.1
        np.testing.assert_allclose(effect.estimate(model).se, jackknife, rtol=tolerance)


def test_a_rounded_outcome_keeps_its_interval():
    table = mixed(8000)
    exact, rounded = (
        sgcjax.fit(rows, TYPES, method="rank").effect("x", "y", 0, 1)
        for rows in (table, table.assign(x=(4 * table["x"]).round() / 4))
    )
    assert rounded.estimate[0.5] == pytest.approx(exact.estimate[0.5], abs=0.03)
    assert rounded.se[0.5] == pytest.approx(exact.se[0.5], rel=0.2)


def test_quantiles_on_a_mass_or_past_the_data_are_warned_of(model):
    with pytest.warns(SGCWarning, match="mass"):
        assert model.effect("dose", "y", 0, 1, quantile=0.05).estimate[0.05] == 0
    with pytest.warns(SGCWarning, match="too near the end"):
        assert np.isnan(model.effect("x", "y", 0, 1, quantile=0.9999).se[0.9999])


def test_without_rows_there_is_no_interval(model, tmp_path):
    model.save(tmp_path / "model", rows=False)
    with pytest.warns(SGCWarning, match="standard errors"):
        effect = sgcjax.load(tmp_path / "model").effect("y", "grade", 0, 3)
    expected = model.effect("y", "grade", 0, 3).estimate
    np.testing.assert_allclose(effect.estimate, expected, atol=1e-12)
    assert effect.se.isna().all()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("y", "y", 0, 1), {}, "own predictors"),
        (("y", "x", 0, 99), {}, "observed range"),
        (("y", "x", np.nan, 1), {}, "observed range"),
        (("y", "x", 1, 1), {}, "two values"),
        (("y", "x", 0, 1), {"at": {"x": 0}}, "cannot be held"),
        (("y", "x", 0, 1), {"at": {"ag": 0}}, "Did you mean 'age'"),
        (("y", "x", 0, 1), {"quantile": 0.5}, "probability of each level"),
        (("x", "y", 0, 1), {"quantile": 50}, "between 0 and 1"),
        ((["x"], "y", 0, 1), {}, "one outcome"),
    ],
)
def test_bad_arguments_are_named(model, arguments, options, message):
    with pytest.raises(ValueError, match=message):
        model.effect(*arguments, **options)
