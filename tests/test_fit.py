import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from shared_data import nhanes, shared
from tables import COLUMNS, TRUTH, TYPES, brute_force, mixed, one_factor

import sgcjax
from sgcjax import SGCWarning


def positive_definite(matrix):
    return np.isfinite(matrix).all(axis=None) and np.linalg.eigvalsh(matrix)[0] > 0


def test_types_cutoffs_and_correlations_are_recovered():
    model = sgcjax.fit(mixed(6000, missing=0.1), method="rank")
    assert model.types.to_dict() == TYPES
    for name, (_, cutoffs) in COLUMNS.items():
        np.testing.assert_allclose(model.cutoffs[name], cutoffs, atol=0.07)
    assert (np.abs(model.correlation - TRUTH) <= 4 * model.correlation_se()).all(axis=None)
    assert (model.diagnostics["status"] == "ok").all()
    assert "missing completely at random" in str(model)
    assert all(kind in str(model) for kind in TYPES.values())


def test_each_pair_uses_its_own_rows_for_tau_and_cutoffs():
    table = mixed(missing=0.3)
    model = sgcjax.fit(table, TYPES, method="rank")
    for first, second, rows, _ in model.diagnostics.itertuples(index=False):
        pair = table[[first, second]].dropna()
        assert rows == len(pair)
        assert model.tau_a.loc[first, second] == pytest.approx(brute_force(*pair.T.to_numpy())[0])
        alone = sgcjax.fit(
            pair, {name: TYPES[name] for name in pair}, method="rank"
        ).correlation.iloc[0, 1]
        assert model.pairwise_correlation.loc[first, second] == pytest.approx(alone, abs=1e-12)
    assert model.tau_a.loc["y", "y"] == pytest.approx(brute_force(table["y"], table["y"])[0])


@pytest.mark.parametrize("seed", range(3))
def test_row_order_column_order_and_increasing_transforms_change_nothing(seed):
    table = mixed(missing=0.1, seed=seed)
    other = np.exp(
        table.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    )
    first, second = (
        sgcjax.fit(one, method="rank").regress("y", list(TYPES)[1:]) for one in (table, other)
    )
    np.testing.assert_allclose(first.coef, second.coef, atol=1e-12)
    np.testing.assert_allclose(first.cov, second.cov, atol=1e-13)


def test_reversing_a_column_flips_its_signs():
    table = mixed(missing=0.1)
    signs = np.array([-1, -1, -1, 1, -1, -1])
    first, second = sgcjax.fit(table, method="rank"), sgcjax.fit(table * signs, method="rank")
    np.testing.assert_allclose(
        second.correlation, first.correlation * np.outer(signs, signs), atol=1e-9
    )
    np.testing.assert_allclose(second.correlation_se(), first.correlation_se(), atol=1e-9)


def test_nhanes_matches_the_reference():
    table, types = nhanes()
    model = sgcjax.fit(table, types, method="rank")
    reference = pd.read_csv(shared("reference/nhanes_correlation.csv"), index_col=0)
    np.testing.assert_allclose(model.correlation, reference, rtol=0, atol=1e-6)
    with pytest.warns(SGCWarning, match="collinear.*LBXRBCSI"):
        assert model.regress("mort5").r2 == pytest.approx(0.4498, abs=5e-5)
    with pytest.warns(SGCWarning, match="PC7 and PC8"):
        shares = model.pca(list(types)[1:], 7).explained_share
    assert (100 * shares).round(1).tolist() == [18.2, 6.4, 5.1, 4.7, 3.7, 3.3, 3.0]


@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
def test_500_nhanes_rows_withhold_the_regression_but_not_the_components():
    table, types = nhanes()
    model = sgcjax.fit(table.sample(500, random_state=0), types, method="rank")
    with pytest.warns(SGCWarning, match="projected.*withheld.*fewer predictors"):
        result = model.regress("mort5")
    assert np.isnan(result.r2)
    assert result.se.isna().all()
    assert result.coef.isna().all()
    assert "R²: withheld" in result.summary()
    assert np.isfinite(model.pcr("mort5", n_components=3).se).all()


def test_mixed500_matches_the_papers_r_package():
    table = pd.read_csv(shared("reference/mixed500.csv"))
    model = sgcjax.fit(table, method="rank")
    correlation = pd.read_csv(shared("reference/mixed500_sgctools_correlation.csv"), index_col=0)
    coefficients = pd.read_csv(shared("reference/mixed500_sgctools_coefficients.csv"), index_col=0)
    np.testing.assert_allclose(model.correlation, correlation, rtol=0, atol=1e-3)
    np.testing.assert_allclose(
        model.regress("bin1").coef, coefficients["estimate"], rtol=0, atol=1e-3
    )


def test_a_pair_never_seen_together_is_completed_and_has_no_error():
    table = mixed()
    table.loc[:249, "x"] = table.loc[250:, "dose"] = np.nan
    with pytest.warns(SGCWarning, match="never seen together: 'dose' with 'x'") as caught:
        model = sgcjax.fit(table, TYPES, method="rank")
    assert len(caught) == 1
    assert np.isnan(model.pairwise_correlation.loc["dose", "x"])
    assert model.correlation_se().isna().sum().sum() == 2
    assert np.linalg.inv(model.correlation)[2, 3] == pytest.approx(0, abs=1e-9)
    assert model.correlation.loc["dose", "x"] == pytest.approx(TRUTH[2, 3], abs=0.15)
    with pytest.warns(SGCWarning, match="flagged pairs"):
        assert model.regress("y").se.isna().all()
    assert model.regress("y", ["x", "grade"]).se.notna().all()


@pytest.mark.filterwarnings("ignore:Gaps depend strongly")
@pytest.mark.parametrize("name", ["y", "dose", "x"])
def test_a_column_constant_on_the_shared_rows_is_flagged(name):
    table = mixed()[[name, "grade", "score"]]
    table.loc[:2, name] = table[name].min()
    table.loc[table[name] > table[name].min(), "grade"] = np.nan
    with pytest.warns(SGCWarning, match="constant on the rows") as caught:
        model = sgcjax.fit(table, {name: TYPES[name]}, method="rank")
    assert np.isnan(model.pairwise_correlation.iloc[0, 1])
    assert model.diagnostics["status"][0] == "constant on the shared rows"
    assert sum("constant" in str(warning.message) for warning in caught) == 1


def two_by_two(both, first, second, neither):
    cells = np.repeat([[1, 1], [1, 0], [0, 1], [0, 0]], [both, first, second, neither], axis=0)
    return pd.DataFrame(cells, columns=["a", "b"])


@pytest.mark.usefixtures("x64")
def test_an_empty_cell_gets_half_a_count():
    with pytest.warns(SGCWarning, match="empty cell.*'a' with 'b'"):
        model = sgcjax.fit(two_by_two(40, 0, 60, 400), method="rank")
    rho, (a, b) = model.pairwise_correlation.iloc[0, 1], model.cutoffs.values()
    tau = sgcjax.core.bridge(rho, ("binary", "binary"), (a, b))
    assert tau == pytest.approx(2 * (39.5 / 500 - 0.08 * 0.2), abs=1e-9)
    assert np.isnan(model.correlation_se().iloc[0, 1])


def test_two_rare_conditions_never_together_stay_mildly_negative():
    with pytest.warns(SGCWarning, match="empty cell"):
        model = sgcjax.fit(two_by_two(0, 4, 5, 491), method="rank")
    assert -0.3 < model.pairwise_correlation.iloc[0, 1] < 0


def test_dummy_columns_get_one_warning_and_are_flagged():
    table = mixed()
    table = table[["x"]].join(pd.get_dummies(table["grade"], prefix="grade"))
    with pytest.warns(SGCWarning, match="mutually exclusive") as caught:
        model = sgcjax.fit(table, method="rank")
    assert len(caught) == 1
    assert (model.diagnostics["status"] != "ok").sum() == 6
    assert positive_definite(model._fit.whole.matrix)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", [*TYPES, "tied"])
def test_a_copied_column_is_flagged(name, sign):
    table = mixed(missing=0.05).assign(tied=lambda t: (t["x"] * 4).round())[[name]]
    table["copy"], table["other"] = sign * table[name], mixed(seed=1)["x"]
    types = dict.fromkeys([name, "copy"], "continuous") if name == "tied" else None
    with pytest.warns(SGCWarning, match=f"(copied, for|exclusive).* '{name}'.* 'copy'"):
        model = sgcjax.fit(table, types, method="rank")
    assert 0.95 < sign * model.pairwise_correlation.iloc[0, 1] <= 0.999
    assert np.isnan(model.correlation_se().iloc[0, 1])
    assert positive_definite(model.correlation)


@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
@pytest.mark.parametrize("seed", range(3))
def test_ten_rows_smoke(seed):
    model = sgcjax.fit(mixed(10, seed, missing=0.1))
    assert positive_definite(model.correlation)
    assert np.isfinite(model.regress("x").conf_int()).all(axis=None)


@pytest.mark.parametrize("floor", [1e-4, 0.05])
def test_more_columns_than_rows_are_projected_to_the_floor(floor):
    table = sgcjax.simulate(one_factor([0.4] * 30), ["continuous"] * 30, [[]] * 30, 20)
    model = sgcjax.fit(table, eigenvalue_floor=floor, method="rank")
    with pytest.warns(SGCWarning, match=f"projected.*at least {floor}"):
        assert np.linalg.eigvalsh(model.correlation)[0] == pytest.approx(floor)
    assert model.converged
    assert f"at least {floor}" in str(model)
    few = list(table.columns[:3])
    with pytest.warns(SGCWarning, match="20 rows"):
        within, alone = (
            one.regress(few[0], few[1:]) for one in (model, sgcjax.fit(table[few], method="rank"))
        )
    np.testing.assert_allclose(within.tidy().iloc[:, 1:], alone.tidy().iloc[:, 1:], atol=1e-12)


def test_results_are_copies():
    model = sgcjax.fit(mixed(), method="rank")
    matrix = model.correlation
    matrix.iloc[0, 1] = 9
    assert model.correlation.iloc[0, 1] < 1


@pytest.mark.parametrize("option", [{"method": "ml"}, {"eigenvalue_floor": 0}])
def test_bad_options_are_named(option):
    with pytest.raises(sgcjax.SGCError, match=next(iter(option))):
        sgcjax.fit(mixed(), **option)


def test_a_regression_does_not_wait_for_scipys_slow_imports():
    program = (
        "import sys, sgcjax, sgcjax.demo; sgcjax.fit(sgcjax.demo.cohort(500)).regress('died').se;"
        "assert not {'scipy.stats', 'scipy.linalg', 'scipy.optimize'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(
    "form",
    [
        lambda table: table.corr(),
        lambda table: table.cov().to_numpy(),
        lambda table: table.corr("spearman").round(2).where(np.tri(6, dtype=bool)),
        lambda table: table.corr().reset_index(),
    ],
)
def test_a_correlation_matrix_is_not_fitted_as_rows(form):
    with pytest.raises(sgcjax.InputError, match="is a correlation or covariance matrix"):
        sgcjax.fit(form(mixed()), method="rank")


def test_gaps_that_are_not_filled_are_named():
    table = mixed(missing=0.1).assign(site=[np.nan] + [1] * 499, wave=2)
    with pytest.warns(SGCWarning, match="constant or empty"):
        model = sgcjax.fit(table, method="rank")
    with pytest.warns(SGCWarning, match="The gaps in 'site' were not filled"):
        assert model.impute(table).isna().sum().sum() == 1
