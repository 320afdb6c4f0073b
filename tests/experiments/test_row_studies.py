"""The studies of imputation and prediction."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from mixed_rows import gappy
from shared_data import nhanes
from studies import imputation, imputation_bias, prediction

import sgcjax


@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
@pytest.mark.slow
def test_five_hundred_nhanes_rows_are_imputed_well():
    truth = nhanes()[0][:500]
    masked = imputation.hide(truth)
    model = sgcjax.fit(masked, imputation.TYPES, method="likelihood")
    assert imputation.errors(truth, masked, model.impute(masked))["continuous"] < 0.85
    assert 0.93 <= imputation.coverage(model, truth, masked) <= 0.97


def test_coverage_counts_the_hidden_cells_of_continuous_columns():
    truth = pd.DataFrame({"x": [0.5, 1.0, 2.0, 9.0, np.nan], "binary": 5.0, "not modelled": 5.0})
    masked = truth.mask(truth != 9)
    limits = [pd.DataFrame(end, truth.index, truth.columns) for end in (0.0, 1.0)]
    types = pd.Series({"x": "continuous", "binary": "binary"})
    model = SimpleNamespace(types=types, impute_intervals=lambda _: limits)
    assert imputation.coverage(model, truth, masked) == 2 / 3


def test_an_imputation_error_is_relative_to_that_of_the_median():
    truth = pd.DataFrame({"LBXGH": [1.0, 2, 3, 6, 10], "mort5": [0.0, 0, 0, 1, 1]})
    filled = truth.assign(LBXGH=[1, 2, 3, 7, 8], mort5=[0, 0, 0, 1, 0])
    errors = imputation.errors(truth, truth[:3].reindex(truth.index), filled)
    assert errors.to_dict() == {"binary": 1 / 2, "continuous": (1 + 2) / (4 + 8)}


def test_expectation_propagation_is_accurate_where_levels_are_common():
    assert imputation_bias.mean_estimate(0.5, 0.5, 2000) == pytest.approx(0.5, abs=0.05)
    assert imputation_bias.latent_error(0.5, 0.15, 2000) < 0.01


def test_prediction_scores_of_perfectly_calibrated_risks():
    risk, outcome = pd.Series([0.2] * 5 + [0.8] * 5), pd.Series([1, 0, 0, 0, 0, 1, 1, 1, 1, 0])
    entropy = -0.2 * np.log(0.2) - 0.8 * np.log(0.8)
    expected = {"AUC": 0.8, "Brier score": 0.16, "log loss": entropy, "calibration slope": 1}
    assert prediction.scores(risk, outcome).to_dict() == pytest.approx(expected, abs=1e-3)
    by_fifth = prediction.calibration(risk, outcome)
    np.testing.assert_allclose(by_fifth, [[0.2, 0.2, 0.5, 0.8, 0.8], [0.5, 0, 0.5, 1, 0.5]])


def test_cross_validated_risks_are_calibrated_on_synthetic_rows(tmp_path):
    table = gappy().dropna(subset="binary")
    risks = prediction.risks(table.drop(columns="binary"), table["binary"], {}, folds=2)
    prediction.report(risks, table["binary"], tmp_path)
    scores = pd.read_csv(tmp_path / "scores.csv", index_col="model").loc["sgcjax likelihood"]
    assert scores["AUC"] > 0.78
    assert scores["calibration slope"] == pytest.approx(1, abs=0.15)
