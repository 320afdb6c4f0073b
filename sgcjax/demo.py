"""Synthetic tables for the manual's examples, and the demonstration that fits one of them."""

import numpy as np
import pandas as pd

from sgcjax.data.simulation import simulate
from sgcjax.model import fit

# Each column's type, its cutoffs, and its loadings on two made-up factors, frailty and habits.
_COLUMNS: dict[str, tuple[str, list[float], tuple[float, float]]] = {
    "died": ("binary", [0.9], (0.65, 0.2)),
    "age": ("continuous", [], (0.6, -0.3)),
    "crp": ("continuous", [], (0.4, 0.3)),
    "alcohol": ("truncated", [-0.2], (-0.2, 0.55)),
    "health": ("ordinal", [-1.2, -0.4, 0.5, 1.3], (0.7, 0.1)),
    "mobility": ("ordinal", [0.1, 0.8, 1.4], (0.75, 0.0)),
    "diabetes": ("binary", [0.8], (0.4, 0.1)),
    "smoker": ("binary", [0.6], (0.05, 0.7)),
}
_GAPS = {"crp": 0.1, "alcohol": 0.05, "mobility": 0.05}


def _truth() -> pd.DataFrame:
    loadings = np.array([loading for *_, loading in _COLUMNS.values()])
    correlation = loadings @ loadings.T
    np.fill_diagonal(correlation, 1)
    return pd.DataFrame(correlation, list(_COLUMNS), list(_COLUMNS))


def cohort(n: int = 2000, seed: int = 0) -> pd.DataFrame:
    """A synthetic table of eight columns of mixed type, with cells missing completely at random."""
    types = {name: kind for name, (kind, _, _) in _COLUMNS.items()}
    cutoffs = {name: cutoffs for name, (_, cutoffs, _) in _COLUMNS.items()}
    table = simulate(_truth(), types, cutoffs, n, seed=seed)
    rng = np.random.default_rng([seed, 1])
    return table.assign(
        age=70 + 7 * table["age"],
        crp=np.exp(table["crp"]),
        health=table["health"] + 1,
        smoker=np.where(table["smoker"] == 1, "yes", "no"),
    ).apply(lambda column: column.mask(rng.random(n) < _GAPS.get(column.name, 0)))


def trial(n: int = 800, seed: int = 0) -> pd.DataFrame:
    """A synthetic trial at three sites, with a time to death and some gaps.

    The treatment eases pain and lengthens life. Sex, site and age shift the other columns too.
    """
    rng = np.random.default_rng(seed)
    treated, male = rng.random((2, n)) < 0.5
    site, age = rng.choice(3, n, p=[0.45, 0.35, 0.2]), rng.normal(66, 9, n).round()
    # One made-up factor, frailty, links the four latent variables.
    loadings = np.array([[0.6], [0.6], [-0.7], [-0.65]])
    pain, crp, health, time = (
        loadings * rng.standard_normal(n)
        + np.sqrt(1 - loadings**2) * rng.standard_normal((4, n))
        + np.outer([0.1, 0.2, -0.3, -0.4], (age - 66) / 9)
        + np.outer([-0.4, -0.3, 0.1, -0.3], male)
        + np.outer([-0.5, 0.0, 0.0, 0.5], treated)
        + np.array([[0, 0.4, -0.3], [0, -0.3, 0.2], [0, 0.1, 0.3], [0, 0.2, -0.2]])[:, site]
    )
    months, leaves = 40 * np.exp(0.9 * time), rng.uniform(24, 72, n)
    return pd.DataFrame(
        {
            "arm": np.where(treated, "treated", "control"),
            "sex": np.where(male, "male", "female"),
            "site": np.array(["east", "north", "south"])[site],
            "age": age.astype(int),
            "pain": (2.5 * (pain + 0.7)).clip(0).round(2),
            "crp": np.where(rng.random(n) < 0.1, np.nan, np.exp(1 + crp).round(2)),
            "health": np.digitize(health, [-1.2, -0.4, 0.5, 1.3]) + 1,
            "months": np.minimum(months, leaves).round(1),
            "died": (months <= leaves).astype(int),
        }
    )


def _demonstration() -> str:
    """What `sgcjax demo` prints."""
    model = fit(cohort())
    result = model.regress("died")
    truth = _truth().to_numpy()
    beta = np.linalg.solve(truth[1:, 1:], truth[1:, 0])
    table = result.tidy()[["term", "estimate", "se", "lower", "upper"]]
    table.insert(1, "truth", beta)
    return "\n\n".join(
        [
            "A synthetic cohort, simulated from known latent correlations.",
            str(model),
            "Latent regression of 'died', with 95% intervals, beside the truth:",
            table.to_string(index=False, float_format="{:.3f}".format),
            f"Latent R²: truth {beta @ truth[1:, 0]:.3f}, estimate {result.r2_adjusted:.3f}, "
            f"standard error {result.r2_se:.3f}",
        ]
    )
