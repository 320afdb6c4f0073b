import itertools
import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from shared_data import nhanes
from studies import model_checks
from support import synthetic
from tables import mixed

import sgcjax
from sgcjax import InputError, SGCWarning
from sgcjax.analyses.checking.departures import _saddlepoint_score
from sgcjax.core.cells import cell_probabilities


def test_three_way_probabilities_match_scipy(x64):
    cutoffs, rho = np.array([[-0.5, 1.2], [0.3, 40], [-1.5, 0.1]]), np.array([0.8, -0.6, -0.7])
    matrix = np.array([[1, 0.8, -0.6], [0.8, 1, -0.7], [-0.6, -0.7, 1]])
    below = np.asarray(jax.jit(cell_probabilities)(cutoffs, rho)).cumsum(0).cumsum(1).cumsum(2)
    normal = stats.multivariate_normal(cov=matrix, seed=0)
    for cell in itertools.product((0, 1), repeat=3):
        assert below[cell] == pytest.approx(normal.cdf(cutoffs[range(3), cell]), abs=3e-5)


@pytest.mark.parametrize("count", [12, 20, 40])
def test_the_saddlepoint_has_the_far_tail_of_a_rare_count(count):
    shares = np.array([[0.99, 0.01]])
    values = (np.array([[0.0, 1.0]]) - 0.01) / np.sqrt(0.0099)
    mean = (np.array([count / 500]) - 0.01) / np.sqrt(0.0099)
    tail = stats.norm.sf(_saddlepoint_score(values, shares, mean, np.array([500.0])))
    assert stats.binom.sf(count, 500, 0.01) < tail < stats.binom.sf(count - 1, 500, 0.01)


@pytest.mark.parametrize("departure", model_checks.DEPARTURES)
def test_each_departure_is_found_and_named(departure):
    table = model_checks.departing(departure, 2000, np.random.default_rng(0))
    with pytest.warns(SGCWarning) as caught:
        result = sgcjax.fit(table, method="rank").check("y")
    assert result.flagged[0] == "x"
    assert not set(result.flagged) - {"x", "other"}
    assert result.tidy()["departure"][0] == departure
    assert caught[0].message.note.code == "model_misfit"


def test_the_plot_names_an_interaction_in_the_panels_of_its_predictors():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    table = model_checks.departing("interaction", 2000, np.random.default_rng(0))
    with pytest.warns(SGCWarning):
        result = sgcjax.fit(table, method="rank").check("y")
    figure = sgcjax.plot.check(result, ["x", "other", "z0"])
    titles = [ax.get_title("left") for ax in figure.axes]
    pyplot.close(figure)
    assert titles == ["Interaction", "Interaction", "No departure found"]


def test_every_pair_can_be_checked_and_the_bend_is_along_the_second_column():
    table = model_checks.departing("curvature", 2000, np.random.default_rng(0))
    with pytest.warns(SGCWarning, match="bends.*'y' with 'x'"):
        result = sgcjax.fit(table[["x", "z0", "y"]], method="rank").check()
    assert result.flagged == [("y", "x")]
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()
    with pytest.raises(InputError, match="name the outcome"):
        result.bands("x")


@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
@pytest.mark.parametrize("sampling", ["complete", "gaps"])
def test_under_the_model_the_statistics_are_standard_normal(sampling):
    truth = synthetic.one_factor([0.9, 0.8, 0.7, 0.8, 0.6, 0.8])
    tables = (synthetic.sampled(truth, 400, sampling, np.random.default_rng(k)) for k in range(25))
    tests = pd.concat(synthetic.fit(rows).check(3).tidy() for rows, _ in tables)
    z = tests.groupby(tests["departure"] == "interaction")["statistic"]
    assert (z.mean().abs() < 0.25).all()
    assert z.std().between(0.85, 1.15).all()


def test_rows_repeated_within_clusters_raise_no_alarm():
    rows = mixed(150).loc[np.repeat(range(150), 12)]
    assert (
        sgcjax.fit(rows.assign(unit=rows.index), clusters="unit", method="rank").check("y").flagged
        == []
    )
    with pytest.warns(SGCWarning):
        assert sgcjax.fit(rows, method="rank").check("y").flagged


def test_the_u_shape_of_mortality_by_blood_pressure():
    table, types = nhanes()
    names = ["mort5", "BPXSY", "LBXHGB"]
    with pytest.warns(SGCWarning, match="U shape"):
        result = sgcjax.fit(
            table[names], {name: types[name] for name in names}, method="rank"
        ).check("mort5")
    assert "BPXSY" in result.flagged
    bands = result.bands("BPXSY")
    for band in bands.itertuples():
        died = table["mort5"][table["BPXSY"].between(band.lowest, band.highest)]
        assert (band.rows, band.observed) == (len(died), pytest.approx(died.mean()))
    assert bands["fitted"].is_monotonic_increasing
    assert bands["fitted"].between(0.125, 0.205).all()


def test_what_cannot_be_checked_is_explained(tmp_path):
    table = mixed()
    with pytest.raises(InputError, match="two binary columns"):
        sgcjax.fit(table[["y"]].assign(z=table["x"] > 0), method="rank").check()
    sgcjax.fit(table, method="rank").save(tmp_path / "model", rows=False)
    with pytest.raises(InputError, match="without them"):
        sgcjax.load(tmp_path / "model").check()


def with_covariates(n=300):
    rng = np.random.default_rng(0)
    age, sex, x, noise = rng.standard_normal((4, n))
    rows = pd.DataFrame({"age": age, "sex": np.where(sex > 0, "male", "female"), "x": x})
    return rows.assign(y=noise + age**2, crossed=noise + 2 * x * np.sign(sex))


def test_a_bend_in_a_linear_covariate_is_found_and_a_spline_mends_it():
    rows = with_covariates()[["y", "x", "age", "sex"]]
    model = sgcjax.fit(rows, covariates=["age", "sex"], method="rank")
    with pytest.warns(SGCWarning, match="bends.*'age'.*spline"):
        result, alone, pairs = model.check("y"), model.check("y", ["age"]), model.check()
    assert (result.flagged, alone.flagged, pairs.flagged) == (["age"], ["age"], [("y", "age")])
    first = result.tidy().iloc[0]
    assert first["statistic"] > 5
    assert first["pvalue_adjusted"] > first["pvalue"]
    heading = " ".join(result.summary().heading)
    assert "'sex' are not checked. Interactions with covariates" in heading
    bands = result.bands("age")
    assert (bands["observed"] - bands["fitted"]).max() > 0.4
    assert result.bands("x")["fitted"].between(0, 1).all()

    mended = sgcjax.fit(rows, covariates={"age": "spline", "sex": None}, method="rank")
    assert mended.check("y").flagged == []
    with pytest.raises(InputError, match=r"nothing to check\. A covariate is tested only"):
        mended.check("y", ["age"])


def test_a_slope_that_reverses_with_a_covariate_is_sent_to_separate_fits():
    model = sgcjax.fit(
        with_covariates()[["crossed", "x", "sex"]], covariates=["sex"], method="rank"
    )
    with pytest.warns(SGCWarning, match="fit each group separately"):
        result = model.check("crossed")
    figure = sgcjax.plot.check(result, ["x", "sex"])
    figure.draw_without_rendering()
    assert figure.axes[1].get_title("left") == "Not tested"
    for ax in figure.axes:
        assert not ax.get_legend().get_window_extent().overlaps(ax._left_title.get_window_extent())
    pytest.importorskip("matplotlib.pyplot").close(figure)
