import numpy as np
import pandas as pd
import pytest
from shared_data import shared
from tables import TYPES, mixed

import sgcjax
from sgcjax import SGCWarning


@pytest.fixture(scope="module")
def model():
    return sgcjax.fit(mixed(missing=0.1)[["y", "grade", "x", "age"]], method="rank")


def test_the_bootstrap_is_seeded_and_near_the_delta_method(model):
    result, plain = model.bootstrap(lambda m: m.regress("y"), 200), model.regress("y")
    assert result.estimate.tolist() == pytest.approx(plain.coef.tolist())
    np.testing.assert_allclose(result.se, plain.se, rtol=0.2)
    np.testing.assert_allclose(result.conf_int(), plain.conf_int(), atol=0.04)
    again, other = (model.bootstrap(lambda m: m.regress("y").coef, 3, seed=s) for s in (0, 1))
    np.testing.assert_array_equal(again.replicates, result.replicates[:3])
    assert not np.allclose(other.replicates, again.replicates)


def test_replicates_keep_the_signs_of_the_loadings():
    # The two largest loadings are of opposite sign and equal size, so the sign rule alone flips.
    model = sgcjax.fit(mixed()[["y", "x"]].assign(z=mixed(seed=1)["x"]), method="rank")
    result = model.bootstrap(lambda m: m.pca(n_components=1).loadings, 30)
    assert result.se.shape == (3, 1)
    assert result.se.loc["y", "PC1"] < 0.05


def test_troubled_replicates_are_counted_not_dropped():
    table = mixed(60)[["x", "age"]].assign(rare=[1, 1] + [0] * 58)
    model = sgcjax.fit(table, {"x": TYPES["x"]}, method="rank")
    with pytest.warns(SGCWarning, match=r"\d+ of 40 replicates lack a value"):
        result = model.bootstrap(lambda m: m.pairwise_correlation.iloc[0, 2], 40)
    assert len(result.replicates) == 40
    assert result.se == pytest.approx(np.nanstd(result.replicates, ddof=1))


def test_a_statistic_that_is_not_numbers_is_explained(model):
    with pytest.raises(ValueError, match="not numbers"):
        model.bootstrap(lambda m: m, 2)


def test_replicates_are_matched_by_label(model):
    def statistic(m):
        return m.pairwise_correlation["y"].abs()

    plain = model.bootstrap(statistic, 5)
    shuffles = np.random.default_rng(0)
    shuffled = model.bootstrap(lambda m: statistic(m).sample(frac=1, random_state=shuffles), 5)
    np.testing.assert_allclose(shuffled.se[plain.se.index], plain.se)
    with pytest.raises(ValueError, match="labels differ"):
        model.bootstrap(lambda m: statistic(m).sample(2, random_state=shuffles), 5)


def test_no_error_is_invented_for_a_pair_with_an_empty_cell():
    table = mixed()[["y", "x", "age"]]
    table["severe"] = table["y"] * (np.arange(500) % 2)
    with pytest.warns(SGCWarning, match="empty cell"):
        model = sgcjax.fit(table, method="rank")
    with pytest.warns(SGCWarning, match="withheld for 'severe'.*'y' with 'severe'"):
        result = model.bootstrap(lambda m: m.pairwise_correlation["y"], 10)
    assert result.se.isna().tolist() == [False, False, False, True]
    assert result.conf_int().loc["severe"].isna().all()
    assert result.replicates.notna().all(axis=None)


@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
@pytest.mark.parametrize(
    "statistic",
    [
        lambda m: m.regress("bwt").coef["smoke"],
        lambda m: np.linalg.solve(m.correlation.iloc[1:, 1:], m.correlation.iloc[1:, 0])[2],
    ],
)
def test_projected_replicates_make_no_standard_error(statistic):
    table = pd.read_csv(shared("data/public/birthwt.csv"))
    model = sgcjax.fit(table[["bwt", "age", "lwt", "smoke", "ht", "ui"]], method="rank")
    result = model.bootstrap(statistic)
    (said,) = (note for note in result.notes if note.code == "replicates_singular")
    left_out = int(result.replicates.isna().sum().item())
    assert f"In {left_out} of 200 replicates" in said
    assert left_out > 0
    assert result.replicates.abs().max().item() < 1


@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
def test_a_mostly_projected_regression_is_withheld_but_its_components_are_not():
    model = sgcjax.fit(mixed(), eigenvalue_floor=0.5, method="rank")
    assert model.bootstrap(lambda m: m.regress("y"), 5).conf_int().isna().all(axis=None)
    assert (model.bootstrap(lambda m: m.pca(n_components=1), 5).se > 0).all()
