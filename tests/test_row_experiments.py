import imputation
import imputation_bias
import imputation_coverage
import numpy as np
import pandas as pd
import prediction
import pytest
from mixed_rows import complete, gappy
from shared_data import nhanes

import sgcjax


@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
def test_five_hundred_nhanes_rows_are_imputed_well():
    truth = nhanes()[0][:500]
    shown = imputation.hide(truth)
    model = sgcjax.fit(shown, imputation.TYPES, method="likelihood")
    assert imputation.errors(truth, shown, model.impute(shown))["continuous"] < 0.85
    assert 0.93 <= imputation.coverage(model, truth, shown) <= 0.97


def test_coverage_counts_the_continuous_columns_of_the_model():
    truth = complete()[["x", "binary"]].assign(outside=0.0)
    shown = truth.mask(np.broadcast_to((truth.index < 1000)[:, None], truth.shape))
    model = sgcjax.fit(shown, columns=["x", "binary"])
    assert imputation.coverage(model, truth, shown) == pytest.approx(0.95, abs=0.025)


def test_the_benchmark_runs_a_peer_and_reports_an_absent_one(tmp_path, capsys):
    levels = np.random.default_rng(0).integers(2, size=(8, len(imputation.TYPES)))
    pd.DataFrame(levels, columns=list(imputation.TYPES)).to_csv(tmp_path / "table.csv")
    options = ["--data", tmp_path / "table.csv", "--gcimpute-python", tmp_path / "absent"]
    imputation.main([*map(str, options), "--calls", "1", "--tools", "gcimpute", "IterativeImputer"])
    lines = {line.split()[0]: line for line in capsys.readouterr().out.splitlines()}
    assert "not installed" in lines["gcimpute"]
    assert len([float(figure) for figure in lines["IterativeImputer"].split()[1:]]) == 5


def test_the_studies_run():
    assert min(imputation_coverage.replicate(500, 1.0, draws=3, seed=0).values()) >= 0.5
    assert imputation_bias.mean_estimate(0.5, 0.5, 2000) == pytest.approx(0.5, abs=0.05)
    assert imputation_bias.latent_error(0.5, 0.15, 2000) < 0.01
    table = gappy().dropna(subset="binary")
    risks = prediction.risks(table.drop(columns="binary"), table["binary"], {}, folds=2)
    scores = prediction.scores(risks["sgcjax likelihood"], table["binary"])
    assert scores["AUC"] > 0.78
    assert scores["calibration slope"] == pytest.approx(1, abs=0.15)
    assert "observed" in prediction.report(risks, table["binary"])
