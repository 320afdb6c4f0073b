"""Cross-validated prediction of five-year mortality in NHANES, beside logistic regression.

Calibration is the slope of the outcome's log odds on the predicted ones, which should be 1, and
the observed and predicted shares of deaths in each fifth of predicted risk.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import logit
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import brier_score_loss, log_loss, roc_auc_score
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import reporting
from support.nhanes_variables import VARIABLES

from sgcjax.sklearn import CopulaClassifier


def risks(
    features: pd.DataFrame, outcome: pd.Series, types: dict[str, str], folds: int
) -> pd.DataFrame:
    """Each row's predicted risk, from models that were fitted to the other folds."""
    logistic = SimpleImputer(strategy="median"), StandardScaler(), LogisticRegression(max_iter=1000)
    estimators = {
        "sgcjax likelihood": CopulaClassifier(types, method="likelihood"),
        "sgcjax rank": CopulaClassifier(types, method="rank"),
        "logistic regression": make_pipeline(*logistic),
    }
    split = StratifiedKFold(folds, shuffle=True, random_state=0)
    return pd.DataFrame(
        {
            name: cross_val_predict(each, features, outcome, cv=split, method="predict_proba")[:, 1]
            for name, each in estimators.items()
        },
        features.index,
    )


def scores(risk: pd.Series, outcome: pd.Series) -> pd.Series:
    log_odds = logit(risk.clip(1e-12, 1 - 1e-12)).to_frame()
    return pd.Series(
        {
            "AUC": roc_auc_score(outcome, risk),
            "Brier score": brier_score_loss(outcome, risk),
            "log loss": log_loss(outcome, risk),
            "calibration slope": LogisticRegression(C=np.inf).fit(log_odds, outcome).coef_.item(),
        }
    )


def calibration(risk: pd.Series, outcome: pd.Series) -> pd.DataFrame:
    fifths = pd.qcut(risk.rank(method="first"), 5, labels=False).rename("fifth") + 1
    return pd.DataFrame({"predicted": risk, "observed": outcome}).groupby(fifths).mean().T


def report(predicted: pd.DataFrame, outcome: pd.Series, out: Path) -> None:
    by_model = predicted.apply(scores, outcome=outcome).T.rename_axis("model")
    reporting.write_table(by_model, out, "scores")
    by_fifth = {name: calibration(risk, outcome) for name, risk in predicted.items()}
    reporting.write_table(pd.concat(by_fifth, names=["model", "deaths"]), out, "calibration")


def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "prediction")
    parser.add_argument("--data", type=Path, required=True, help="the CSV that cohort.py writes")
    parser.add_argument("--folds", type=int, default=5)
    options = parser.parse_args(arguments)
    table = pd.read_csv(options.data).dropna(subset="mort5")
    types = {variable.code: variable.type for variable in VARIABLES}
    outcome = table["mort5"]
    print(f"{len(table):,} people, of whom {outcome.mean():.1%} died within five years.")
    report(risks(table[list(types)], outcome, types, options.folds), outcome, options.out)
