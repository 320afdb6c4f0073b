import numpy as np
import pytest
from scipy import stats
from tables import TYPES, mixed

import sgcjax
from sgcjax import SGCWarning


@pytest.fixture(scope="module")
def model():
    return sgcjax.fit(mixed(missing=0.1), TYPES, method="rank")


def test_the_largest_loading_is_positive_in_any_column_order(model):
    loadings = model.pca(n_components=2).loadings
    assert (loadings.max() > -loadings.min()).all()
    reordered = model.pca(list(TYPES)[::-1], 2).loadings
    np.testing.assert_allclose(reordered.loc[loadings.index], loadings, atol=1e-12)


def test_components_by_share_of_variance(model):
    shares = model.pca(n_components=2).explained_share.cumsum()
    assert len(model.pca(n_components=shares.iloc[0] - 0.01).eigenvalues) == 1
    assert len(model.pca(n_components=shares.iloc[0] + 0.01).eigenvalues) == 2


def test_all_components_give_the_plain_regression(model):
    with pytest.warns(SGCWarning, match="too close.*PC[34] (and|to) PC[45]"):
        result = model.pcr("y")
    plain = model.regress("y")
    np.testing.assert_allclose(result.by_predictor.coef, plain.coef, atol=1e-12)
    np.testing.assert_allclose(result.by_predictor.se, plain.se, rtol=1e-9)
    assert result.r2 == pytest.approx(plain.r2)
    assert result.pca.explained_share.sum() == pytest.approx(1)


def test_scores_read_only_the_components_columns(model):
    rows, columns = mixed(20, seed=3), list(TYPES)[1:]
    pca = model.pca(columns, 2)
    expected = (
        sgcjax.fit(mixed(missing=0.1)[columns], method="rank").latent(rows[columns]) @ pca.loadings
    )
    np.testing.assert_allclose(pca.scores(rows), expected, atol=1e-6)


def test_a_flagged_pair_that_matters_withholds_the_components_errors():
    table = mixed()[["y", "dose", "x"]]
    table.loc[:249, "x"] = table.loc[250:, "dose"] = np.nan
    with pytest.warns(SGCWarning):
        pca = sgcjax.fit(table, method="rank").pca(n_components=1)
    assert pca.eigenvalues_se.isna().all()


def test_intervals_for_correlations_stay_inside_the_range():
    table = sgcjax.simulate([[1, 0.8], [0.8, 1]], ["binary"] * 2, [[0], [0]], 30, seed=4)
    with pytest.warns(SGCWarning, match="30 rows"):
        row = sgcjax.fit(table, method="rank").correlation_tests().tidy().iloc[0]
    assert row["estimate"] + 1.96 * row["se"] > 1
    assert -1 < row["lower"] < row["estimate"] < row["upper"] < 1


def test_multiplicity_adjustments():
    tests = sgcjax.fit(
        np.random.default_rng(0).normal(size=(200, 6)) + mixed(200)[["x"]].to_numpy() / 2,
        method="rank",
    ).correlation_tests()
    plain = tests.tidy()["pvalue"].to_numpy()
    adjusted = {
        how: tests.tidy(adjust=how)["pvalue_adjusted"] for how in ("holm", "bonferroni", "fdr")
    }
    np.testing.assert_allclose(adjusted["fdr"], stats.false_discovery_control(plain))
    np.testing.assert_allclose(adjusted["bonferroni"], np.minimum(15 * plain, 1))
    holm = [max(q * np.sum(plain >= q) for q in plain[plain <= p]) for p in plain]
    np.testing.assert_allclose(adjusted["holm"], np.minimum(holm, 1))


@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
def test_leading_components_keep_their_errors_when_eigenvalues_repeat_in_reverse_mode():
    # Projecting more columns than rows leaves many eigenvalues at the floor.
    table = np.random.default_rng(0).normal(size=(20, 40)) + mixed(20)[["x"]].to_numpy()
    roomy, tight = (
        sgcjax.fit(table, memory=memory, method="rank").pcr(0, n_components=1)
        for memory in ("2GB", "2MB")
    )
    assert not tight._main.distribution._source._derivatives.in_forward_mode
    np.testing.assert_allclose(tight.se, roomy.se, rtol=1e-8, equal_nan=False)


def test_components_of_opposite_sign_are_aligned_before_they_are_combined():
    # With two opposed predictors, the sign rule favours whichever comes first.
    table = mixed()[["y", "x", "grade"]]
    results = [
        sgcjax.fit(table, method="rank").pcr("y", order, 1)
        for order in (["x", "grade"], ["grade", "x"])
    ]
    assert results[0].coef["PC1"] == pytest.approx(-results[1].coef["PC1"])
    with pytest.warns(SGCWarning, match="rows are in more than one of the groups"):
        assert sgcjax.compare(*results).estimate["PC1"] == pytest.approx(0, abs=1e-12)
    assert sgcjax.pool(results).coef["PC1"] == pytest.approx(results[0].coef["PC1"])
    with pytest.raises(ValueError, match="'grade' among its predictors"):
        sgcjax.compare(results[0], sgcjax.fit(table, method="rank").pcr("y", "x"))
