"""A synthetic study in which sex and site shift every other column, and its true values."""

import numpy as np
import pandas as pd
from scipy import stats

from support import synthetic

COVARIATES, CENSORED = ["sex", "site"], {"months": "died"}
PREDICTORS, OUTCOMES = ["x", "grade", "dose"], ["y", "ill", "months"]
NAMES = [*OUTCOMES, *PREDICTORS]
CORRELATION = pd.DataFrame(synthetic.one_factor([0.6, 0.7, -0.6, 0.7, 0.5, 0.4]), NAMES, NAMES)
SLOPES = pd.DataFrame(
    [
        [1.0, 0.3, -0.5],
        [0.5, -0.4, 0.3],
        [-0.4, 0.3, 0.5],
        [1.0, 0.5, -0.3],
        [-0.5, 0.2, 0.6],
        [0.6, -0.3, 0.0],
    ],
    NAMES,
    ["sex[male]", "site[b]", "site[c]"],
)
# The latent value above which a row is ill, and a horizon in months with its latent value.
ILL_ABOVE, HORIZON = 0.8, 20.0
_AT_HORIZON = np.log(HORIZON / 24)


def latent(n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The covariates' terms, and the latent values."""
    sex, site = rng.random(n) < 0.45, rng.choice(3, n, p=[0.5, 0.3, 0.2])
    terms = pd.DataFrame(
        np.column_stack([sex, site == 1, site == 2]), columns=SLOPES.columns
    ).astype(float)
    noise = rng.standard_normal((n, len(NAMES))) @ np.linalg.cholesky(CORRELATION).T
    return terms, terms @ SLOPES.T + noise


def table(n: int, seed: int | list[int], missing: float = 0.0) -> pd.DataFrame:
    """About 40% of the times are censored. A share `missing` of the predictors' cells are gaps."""
    rng = np.random.default_rng(seed)
    terms, values = latent(n, rng)
    time, leaves = 24 * np.exp(values["months"]), rng.uniform(0, 80, n)
    rows = pd.DataFrame(
        {
            "y": np.exp(values["y"]),
            "ill": 1 * (values["ill"] > ILL_ABOVE),
            "months": np.minimum(time, leaves),
            "died": 1 * (time <= leaves),
            "x": values["x"],
            "grade": np.digitize(values["grade"], [-0.8, 0.2, 1.0]),
            "dose": (values["dose"] + 0.1).clip(lower=0),
            "sex": np.where(terms["sex[male]"], "male", "female"),
            "site": np.select([terms["site[b]"] > 0, terms["site[c]"] > 0], ["b", "c"], "a"),
        }
    )
    rows[PREDICTORS] = rows[PREDICTORS].mask(rng.random((n, len(PREDICTORS))) < missing)
    return rows


def coefficients(outcome: str, predictors: list[str]) -> pd.Series:
    among = CORRELATION.loc[predictors, predictors]
    beta = pd.Series(np.linalg.solve(among, CORRELATION.loc[predictors, outcome]), predictors)
    return pd.concat([beta, SLOPES.loc[outcome] - beta @ SLOPES.loc[predictors]])


def averaged_risk(outcome: str, setting: str, value: float) -> float:
    """The chance of illness, or of death by the horizon, with "x" or "sex[male]" set for all."""
    terms, values = latent(400_000, np.random.default_rng(0))
    beta = coefficients(outcome, ["x"])
    mean = terms.assign(x=values["x"]).assign(**{setting: value}) @ beta
    deviation = np.sqrt(1 - beta["x"] ** 2)
    if outcome == "ill":
        return float(stats.norm.sf(ILL_ABOVE, mean, deviation).mean())
    return float(stats.norm.cdf(_AT_HORIZON, mean, deviation).mean())
