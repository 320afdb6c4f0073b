"""The studies' arithmetic on inputs with known answers, and a smoke test of each command.

A smoke test runs a study at a size too small to measure anything, and checks only that it writes
its table. The measured figures are in docs/evidence/.
"""

import importlib
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import studies
from shared_data import shared
from sklearn.covariance import graphical_lasso
from studies import glasso_parity, loading_recovery, penalty_choice, robustness
from support import intervals, synthetic


def test_intervals_cover_miss_or_are_withheld():
    lower, upper, truth = [0, 0, 0, 0, np.nan], [1, 1, 1, 1, np.nan], [0.5, 1, 1.1, -0.1, 0.5]
    np.testing.assert_array_equal(intervals.covers(lower, upper, truth), [1, 1, 0, 0, np.nan])
    assert intervals.coverage(lower, upper, truth) == 2 / 5


def test_the_true_regression_of_a_chain_uses_only_the_next_column():
    beta, r2 = synthetic.true_regression(synthetic.chain(4, 0.6))
    np.testing.assert_allclose([*beta, r2], [0.6, 0, 0, 0.36], atol=1e-12)


def test_robustness_summarises_bias_coverage_and_withheld_intervals(monkeypatch):
    errors = [[0.1, -0.3], [-0.1, -0.1], [0.1, -0.3], [-0.1, -0.1]]
    covered = [[1, 1], [1, 0], [1, 0], [np.nan, np.nan]]
    monkeypatch.setattr(
        robustness, "errors", lambda _, seed: {"β": errors[seed], "β coverage": covered[seed]}
    )
    row = robustness.summarize(robustness.SCENARIOS[0], replicates=4)
    del row["scenario"]
    expected = {"β, worst bias": 0.2, "β, RMSE": 0.03**0.5, "β withheld": 1 / 4}
    assert row == pytest.approx(expected | {"β coverage": 2 / 3, "β coverage, worst": 1 / 3})


def test_loading_recovery_matches_factors_before_it_scores_them(monkeypatch):
    # The four loadings of one factor are 0.1 too high, and the factors are in another order.
    loadings = loading_recovery.LOADINGS + 0.1 * np.kron(np.diag([1, 0, 0]), np.ones((4, 1)))
    result = SimpleNamespace(
        loadings=pd.DataFrame(loadings[:, [2, 0, 1]]),
        loadings_se=pd.DataFrame(np.full((12, 3), 0.05)),
        converged=True,
    )
    monkeypatch.setattr(synthetic, "fit", lambda _: SimpleNamespace(factor=lambda *_, **__: result))
    row = loading_recovery.replicate("varimax", 10, seed=0)
    scores = [row["bias"], row["rms error"], row["coverage"]]
    assert scores == pytest.approx([0.4 / 12, (0.04 / 36) ** 0.5, 32 / 36])


def test_penalty_choice_scores_coefficients_by_their_population_r2():
    truth = penalty_choice.truth(10)
    beta = pd.Series(synthetic.true_regression(truth)[0])
    np.testing.assert_allclose(beta[5:], 0, atol=1e-12)
    # Coefficients that are c times the true ones explain c (2 − c) of the true R², which is 0.6.
    explained = [penalty_choice.true_r2(truth, c * beta) for c in (1, 0.5, 2)]
    assert explained == pytest.approx([0.6, 0.45, 0])


def test_glasso_parity_reports_the_largest_difference(tmp_path, monkeypatch):
    def rscript(command, **_):
        """Stand in for R with scikit-learn's solver, and put one entry off by 0.25."""
        matrix, penalty = np.loadtxt(command[2]), float(command[3])
        precision = graphical_lasso(matrix, penalty, tol=1e-9, enet_tol=1e-12)[1]
        precision[0, 1] += 0.25
        return SimpleNamespace(stdout=" ".join(map(str, precision.flat)))

    monkeypatch.setattr(glasso_parity, "subprocess", SimpleNamespace(run=rscript))
    glasso_parity.main(
        [*["--replicates", "1", "--rows", "1000", "--columns", "6", "--out"], str(tmp_path)]
    )
    differences = pd.read_csv(tmp_path / "glasso_parity.csv")["largest difference"]
    np.testing.assert_allclose(differences, [0.25] * 3, atol=1e-5)


@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
@pytest.mark.parametrize(
    ("name", "options", "table", "column", "rows"),
    [
        ("calibration", ["--settings", "1"], "calibration", "size", 13),
        ("covariate_coverage", ["--jackknife", "0"], "coverage", "coverage", 7),
        ("model_checks", [], "power", "named", 7),
        ("effect_coverage", ["--draws", "2000"], "effect_coverage", "coverage", 12),
        ("imputation_coverage", ["--draws", "2"], "coverage", "coefficients", 2),
        ("interval_coverage", [], "coverage", "20% missing", 9),
        ("loading_recovery", ["--rows", "4000"], "loading_recovery", "coverage", 2),
        ("penalty_choice", ["--rows", "500", "--columns", "6"], "penalty_choice", "r2_cv", 2),
        ("robustness", ["--only", "gaps at random"], "robustness", "β coverage", 1),
        ("scale_coverage", ["--settings", "reliability"], "reliability", "cover omega", 2),
        ("survey", [], "simulation", "coverage", 6),
    ],
)
@pytest.mark.examples
def test_smoke(tmp_path, name, options, table, column, rows):
    study = importlib.import_module(f"studies.{name}")
    study.main(["--replicates", "1", "--out", str(tmp_path), *options])
    assert pd.read_csv(tmp_path / f"{table}.csv")[column].count() == rows


def test_a_study_runs_by_its_name(tmp_path, monkeypatch):
    options = ["--replicates", "2", "--rows", "200", "--out", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", ["studies", "tie_bias", *options])
    monkeypatch.setattr(sys, "path", list(sys.path))
    runpy.run_path(str(Path(studies.__file__).parent), run_name="__main__")
    assert pd.read_csv(tmp_path / "tie_bias.csv")["bias"].count() == 13


@pytest.mark.examples
@pytest.mark.parametrize(
    ("name", "options", "table", "column", "rows"),
    [
        ("posterior_coverage", ["--replicates", "1", "--settings", "3"], None, "RMSE of β", 1),
        ("default_coverage", ["--replicates", "1", "--only", "300 × 7"], "coverage", "β", 3),
        ("posterior_speed", ["--calls", "1", "--sizes", "200x3"], "speed", "200x3, sample 0", 9),
    ],
)
def test_smoke_with_nhanes(tmp_path, name, options, table, column, rows):
    data = str(shared("data/nhanes/frailty.csv"))
    importlib.import_module(f"studies.{name}").main(
        ["--data", data, "--out", str(tmp_path), *options]
    )
    assert pd.read_csv(tmp_path / f"{table or name}.csv")[column].count() == rows
