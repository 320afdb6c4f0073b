import warnings

import numpy as np
import pandas as pd
import pytest
from mixed_rows import CORRELATION, TYPES, complete, fitted, gappy
from scipy.special import ndtri

import sgcjax
from sgcjax.estimators import em
from sgcjax.estimators.fit import DEFAULT_FLOOR


def fit(table, types=None, **options):
    return sgcjax.fit(table, types, method="likelihood", **options)


def test_every_type_is_recovered():
    assert fitted().converged
    assert np.abs(fitted().correlation - CORRELATION).max(axis=None) < 0.07


def test_complete_continuous_columns_give_the_shrunk_normal_scores_correlation():
    table = complete(200)[["continuous", "x"]]
    scores = ndtri(table.rank().to_numpy() / 201)
    second = scores.T @ scores + 2 * np.eye(2)
    assert fit(table).correlation.iloc[0, 1] == pytest.approx(second[0, 1] / second[0, 0])


@pytest.mark.parametrize("name", ["continuous", "binary", "ordinal", "truncated", "bounded"])
def test_gaps_that_depend_on_another_column_do_not_bias_it(name):
    whole = complete(20_000)[["x", name]]
    table = whole.assign(**{name: whole[name].mask(whole["x"] > 0)})
    model = fit(table, {name: name})
    assert model.correlation.iloc[0, 1] == pytest.approx(
        CORRELATION[6, list(TYPES).index(name)], abs=0.03
    )
    # The fitted margin is that of all rows, not of the observed ones.
    bias = table[name].mean() - whole[name].mean()
    assert abs(model.sample(20_000)[name].mean() - whole[name].mean()) < abs(bias) / 5


@pytest.mark.parametrize(("rho", "cutoff"), [(0.7, 1.0), (0.9, 0.0)])
def test_strongly_correlated_binary_columns_are_not_understated(rho, cutoff):
    # Without the correction for skewness, EM settles at 0.655 and 0.866.
    table = sgcjax.simulate(np.where(np.eye(5), 1, rho), ["binary"] * 5, [cutoff] * 5, 20_000)
    assert fit(table).correlation.to_numpy()[np.triu_indices(5, 1)].mean() == pytest.approx(
        rho, abs=0.02
    )


def rare_levels(rho=0.9, cutoff=1.645):
    return sgcjax.simulate(np.where(np.eye(5), 1, rho), ["binary"] * 5, [cutoff] * 5, 10_000)


@pytest.mark.slow
def test_strong_correlations_between_rare_levels_are_not_understated(tmp_path, monkeypatch):
    def mean_correlation(model):
        return model.correlation.to_numpy()[np.triu_indices(5, 1)].mean()

    # EM alone settles at 0.79.
    model = fit(rare_levels())
    assert mean_correlation(model) == pytest.approx(0.9, abs=0.02)
    # Refits are mended too, with no more sampling, even those of a saved model.
    model.save(tmp_path / "model.sgc")
    monkeypatch.delattr("sgcjax.estimators.rare_levels.Chains")
    refits = sgcjax.load(tmp_path / "model.sgc").bootstrap(mean_correlation, 10).replicates
    assert refits.mean().item() == pytest.approx(0.9, abs=0.02)


def test_rare_levels_are_named_in_a_table_too_large_to_mend_them(monkeypatch):
    monkeypatch.setattr("sgcjax.estimators.rare_levels._MOST_CELLS", 1000)
    fit(rare_levels(rho=0.5))
    with pytest.warns(sgcjax.SGCWarning, match="understates strong") as caught:
        fit(rare_levels())
    assert caught[0].message.note.columns == (0, 1, 2, 3, 4)


def test_near_copies_are_not_shrunk_and_are_imputed_with_narrow_intervals():
    whole = sgcjax.simulate([[1, 0.999], [0.999, 1]], ["continuous"] * 2, None, 500)
    table = whole.mask(np.outer(np.arange(500) % 5 == 0, [True, False]))
    model = fit(table)
    assert model.correlation.iloc[0, 1] == pytest.approx(0.999, abs=0.005)
    lower, upper = model.impute_intervals(table)
    # The true intervals are 0.175 wide. Ranks are noisier than the values that they replace.
    assert (upper - lower)[0][::5].median() < 2 * 0.175


def test_acceleration_reaches_the_fixed_point_of_plain_em():
    estimate = fitted()._fit
    plain = em._EM(estimate.ranks, estimate.estimator.floor)
    point = em._pack(np.eye(7), np.zeros(7), np.zeros(7))
    for _ in range(60):
        point, _ = plain.step(point)
    np.testing.assert_allclose(fitted().correlation, em._unpack(point, 7)[0], atol=2e-3)


def test_order_and_increasing_transforms_change_nothing():
    table = gappy().iloc[::-1, ::-1].assign(x=lambda t: np.exp(t["x"]))
    found = fit(table, TYPES).correlation.iloc[::-1, ::-1]
    np.testing.assert_allclose(found, fitted().correlation, atol=1e-4)


def test_weights_undo_informative_sampling():
    population = gappy(90_000, seed=3)
    whole = complete(90_000, seed=3)
    chance = np.where((whole["x"] > 0) == (whole["continuous"] > 0), 0.1, 0.5)
    chance *= np.where(whole["binary"] == 1, 2, 1)
    table = population.assign(w=1 / chance)[np.random.default_rng(0).random(90_000) < chance]
    model = fit(table, TYPES, weights="w")
    assert np.abs(model.correlation - CORRELATION).max(axis=None) < 0.05
    assert np.abs(fit(table[list(TYPES)], TYPES).correlation - CORRELATION).max(axis=None) > 0.15
    assert model.sample(20_000)["binary"].mean() == pytest.approx(whole["binary"].mean(), abs=0.02)


def test_equal_weights_and_rows_of_zero_weight_change_nothing():
    table = pd.concat([gappy().assign(w=3.0), gappy(100, seed=5).assign(w=0.0)])
    found = fit(table, TYPES, weights="w")
    np.testing.assert_allclose(found.correlation, fitted().correlation, atol=1e-6)


@pytest.mark.parametrize(
    "table",
    [
        complete(300).assign(x=lambda t: t["continuous"], ordinal=lambda t: t["binary"]),
        complete(6),
        gappy(300).assign(x=lambda t: t["x"].where(t["continuous"].isna())),
        (complete(2000)[["continuous", "x", "truncated", "capped"]].rank(pct=True) < 0.01) * 1,
    ],
    ids=["copies", "more columns than rows", "never together", "rare levels"],
)
def test_awkward_tables_converge_to_a_definite_matrix(table):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sgcjax.SGCWarning)
        model = fit(table)
    assert model.converged
    assert np.linalg.eigvalsh(model.correlation)[0] > 0.99 * DEFAULT_FLOOR
    assert np.isfinite(model.latent(table)).all(axis=None)


def test_a_resample_that_loses_a_columns_gaps_converges():
    start, table = fitted()._fit, sgcjax.fit(complete(200), TYPES)._fit.table
    found = start.estimator.fit(table, start.resources, start=start)
    assert found.converged
    assert (found.parameters.margins.mean == 0).all()


def test_stopping_early_is_reported(monkeypatch):
    monkeypatch.setattr(em, "MOST_ITERATIONS", 2)
    with pytest.warns(sgcjax.SGCWarning, match="had not converged after 2"):
        assert not fit(gappy(), TYPES).converged
