import numpy as np
import pytest
from scipy import stats
from shared_data import nhanes
from tables import TYPES, brute_force, mixed

import sgcjax
from sgcjax import SGCWarning

DESIGN = {"weights": "w", "strata": "stratum", "clusters": "unit"}


@pytest.fixture(scope="module")
def survey():
    table = mixed(missing=0.1)
    # Sorting on a column makes the clusters differ, as real ones do.
    cluster = (table["x"].fillna(0) + np.random.default_rng(2).normal(0, 2, 500)).rank().astype(int)
    cluster = (cluster - 1) // 25
    weights = np.random.default_rng(1).gamma(4, size=500)
    return table.assign(w=weights, stratum=cluster % 5, unit=cluster // 5)


def cluster_jackknife(model, statistic):
    table, estimator, resources = model._fit.table, model._fit.estimator, model._fit.resources
    design, variance = table.design, 0
    for stratum in np.unique(design.strata):
        inside = design.strata == stratum
        clusters = np.unique(design.clusters[inside])
        k = len(clusters)
        factors = [np.where(inside, k / (k - 1) * (design.clusters != c), 1) for c in clusters]
        values = [
            statistic(estimator.fit(table.reweight(f), resources).whole.matrix) for f in factors
        ]
        variance += (k - 1) * np.var(values, axis=0)
    return np.sqrt(variance)


def beta(matrix):
    return np.linalg.solve(matrix[1:, 1:], matrix[1:, 0])


def test_tau_and_cutoffs_are_weighted(survey):
    model = sgcjax.fit(survey, TYPES, method="rank", **DESIGN)
    tau, _ = brute_force(survey["dose"], survey["grade"], survey["w"])
    assert model.tau_a.loc["dose", "grade"] == pytest.approx(tau, abs=1e-13)
    seen = survey.dropna(subset="y")
    assert stats.norm.sf(model.cutoffs["y"][0]) == pytest.approx(
        np.average(seen["y"], weights=seen["w"])
    )
    assert "15 degrees of freedom" in str(model)


def test_equal_weights_reproduce_the_plain_fit_and_scale_does_not_matter(survey):
    def table(data, **design):
        return (
            sgcjax.fit(data, columns=list(TYPES), method="rank", **design)
            .regress("y")
            .tidy()
            .iloc[:, 1:]
        )

    np.testing.assert_allclose(table(survey.assign(w=3.0), weights="w"), table(survey), atol=1e-11)
    scaled = table(survey.assign(w=survey["w"] * 1e6), **DESIGN)
    np.testing.assert_allclose(scaled, table(survey, **DESIGN), atol=1e-11)


def test_errors_agree_with_the_cluster_jackknife(survey):
    model = sgcjax.fit(survey, TYPES, method="rank", **DESIGN)
    np.testing.assert_allclose(model.regress("y").se, cluster_jackknife(model, beta), rtol=0.1)
    np.testing.assert_allclose(
        model.correlation_se(), cluster_jackknife(model, np.asarray), rtol=0.1
    )


def test_nhanes_errors_agree_with_the_cluster_jackknife():
    table, types = nhanes(["WTMEC2YR", "SDMVSTRA", "SDMVPSU"])
    columns = ["mort5", "LBXRDW", "HUQ010", "DIQ010"]
    design = {"weights": "WTMEC2YR", "strata": "SDMVSTRA", "clusters": "SDMVPSU"}
    model = sgcjax.fit(
        table, {name: types[name] for name in columns}, columns=columns, method="rank", **design
    )
    np.testing.assert_allclose(model.regress("mort5").se, cluster_jackknife(model, beta), rtol=0.1)


def test_strata_alone_equal_strata_of_one_row_clusters(survey):
    rows = survey.assign(unit=np.arange(500))
    alone = sgcjax.fit(
        rows, columns=list(TYPES), weights="w", strata="stratum", method="rank"
    ).regress("y")
    result = sgcjax.fit(rows, method="rank", **DESIGN).regress("y")
    np.testing.assert_allclose(alone.cov, result.cov, rtol=1e-10)
    [(_, rows)] = result._main.distribution.contributions()
    expected = sum(100 * np.cov(rows[:5, survey["stratum"] == h]) for h in range(5))
    np.testing.assert_allclose(result.cov, expected, rtol=1e-10)


@pytest.mark.filterwarnings("ignore:This test inverts")
def test_intervals_use_t_and_tests_use_f(survey):
    model = sgcjax.fit(survey, TYPES, method="rank", **DESIGN)
    result = model.regress("y")
    np.testing.assert_allclose(
        result.conf_int().T, stats.t.interval(0.95, 15, result.coef, result.se)
    )
    test = result.wald(method="classical")
    chi_square = result.coef @ np.linalg.solve(result.cov, result.coef)
    assert (test.df, test.denominator_df) == (5, 11)
    assert test.pvalue == pytest.approx(stats.f.sf(chi_square * 11 / 75, 5, 11))
    assert result.wald("x").pvalue == pytest.approx(result.pvalues["x"])
    few = sgcjax.fit(survey, columns=list(TYPES), clusters="unit", method="rank").regress("y")
    with pytest.raises(ValueError, match=r'only 3. Use method="adjusted"'):
        few.wald(method="classical")
    with pytest.warns(SGCWarning, match="too few clusters"):
        assert few.wald().pvalue < 0.05


def test_a_zero_weight_keeps_its_cluster_in_the_design(survey):
    inside = survey["unit"] > 0
    subgroup = sgcjax.fit(survey.assign(w=survey["w"] * inside), TYPES, method="rank", **DESIGN)
    dropped = sgcjax.fit(survey[inside], TYPES, method="rank", **DESIGN)
    nearly = sgcjax.fit(
        survey.assign(w=survey["w"] * np.where(inside, 1, 1e-9)), TYPES, method="rank", **DESIGN
    )
    np.testing.assert_allclose(subgroup.correlation, dropped.correlation, atol=1e-11)
    np.testing.assert_allclose(subgroup.regress("y").se, nearly.regress("y").se, rtol=1e-6)
    assert not np.allclose(subgroup.regress("y").se, dropped.regress("y").se, rtol=0.01)


def test_subgroups_of_one_survey_are_compared_with_their_covariance(survey):
    half = np.arange(500) % 2
    results = [
        sgcjax.fit(
            survey.assign(w=survey["w"] * (half == k)), TYPES, method="rank", **DESIGN
        ).regress("y", "x")
        for k in (0, 1)
    ]
    rows = [next(result._main.distribution.contributions())[1][0] for result in results]
    totals = survey.assign(d=rows[0] - rows[1]).groupby(["stratum", "unit"])["d"].sum()
    expected = np.sqrt(4 * totals.groupby("stratum").var().sum())
    assert sgcjax.compare(*results).se["x"] == pytest.approx(expected)
    split = [
        sgcjax.fit(survey[half == k], TYPES, method="rank", **DESIGN).regress("y", "x")
        for k in (0, 1)
    ]
    with pytest.warns(SGCWarning, match="share survey clusters"):
        sgcjax.compare(*split)


def test_the_bootstrap_resamples_clusters(survey):
    model = sgcjax.fit(survey, columns=["x", "grade"], method="rank", **DESIGN)
    result = model.bootstrap(lambda m: m.correlation.iloc[0, 1], 200)
    assert result.se == pytest.approx(model.correlation_se().iloc[0, 1], rel=0.15)


@pytest.mark.filterwarnings("ignore:A typical pair")
def test_a_subgroup_inside_one_cluster_has_no_standard_errors(survey):
    def subgroup(clusters):
        weights = survey["w"] * (survey["stratum"] < clusters) * (survey["unit"] == 1)
        return sgcjax.fit(survey.assign(w=weights), columns=["x", "grade"], method="rank", **DESIGN)

    model = subgroup(1)
    with pytest.warns(SGCWarning, match="Only one cluster holds 'x' with 'grade'"):
        assert np.isnan(model.regress("x").se["grade"])
    with pytest.warns(SGCWarning, match="Only one cluster"):
        assert np.isnan(model.correlation_se().loc["x", "grade"])
    with pytest.warns(SGCWarning, match="Fewer than 11 of the design's clusters"):
        assert subgroup(3).regress("x").se["grade"] > 0
    with pytest.warns(SGCWarning, match="lie in one cluster"):
        result = model.bootstrap(lambda m: m.pairwise_correlation.iloc[0, 1], 10)
    assert np.isnan(result.se)
    assert result.replicates.notna().all(axis=None)


def test_bootstraps_of_subgroups_are_not_silently_taken_as_independent(survey):
    halves = (survey.assign(w=survey["w"] * (np.arange(500) % 2 == k)) for k in (0, 1))
    models = [sgcjax.fit(half, columns=["x", "grade"], method="rank", **DESIGN) for half in halves]
    results = [model.bootstrap(lambda m: m.correlation.iloc[0, 1], 2) for model in models]
    with pytest.warns(SGCWarning, match="share survey clusters"):
        sgcjax.compare(*results)
