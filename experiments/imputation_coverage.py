"""Do pooled 95% intervals from multiple imputation cover the truth? A study on synthetic tables.

    python experiments/imputation_coverage.py [--replicates 150] [--rows 500] [--draws 5]

Each table has a column of every type. One continuous column, x, is always observed, and about 30%
of each other column is hidden: completely at random, or at random with odds that rise e-fold with
each standard deviation of x.
"""

import argparse
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr
from tqdm import tqdm

import sgcjax

TYPES = {"y": "continuous", "x": "continuous", "binary": "binary", "ordinal": "ordinal"} | {
    kind: kind for kind in ("truncated", "capped", "bounded")
}
CUTOFFS = {
    "binary": [0.4],
    "ordinal": [-0.8, 0.0, 0.9],
    "truncated": [-0.2],
    "capped": [0.8],
    "bounded": [-0.9, 1.0],
}
_LOADINGS = np.array([0.8, 0.75, 0.6, 0.7, 0.5, -0.4, 0.6])
CORRELATION = np.where(np.eye(len(TYPES)), 1, np.outer(_LOADINGS, _LOADINGS))
TRUTH = {
    "coefficients": np.linalg.solve(CORRELATION[1:, 1:], CORRELATION[1:, 0]),
    "correlations": CORRELATION[np.triu_indices(len(TYPES), 1)],
    "means": np.array([0, ndtr(-CUTOFFS["binary"][0])]),
}
SLOPES = {"completely at random": 0.0, "at random": 1.0}


def replicate(rows: int, slope: float, draws: int, seed: int) -> dict[str, float]:
    """For each kind of statistic, the share of its pooled intervals that hold the truth."""
    rng = np.random.default_rng(seed)
    table = sgcjax.simulate(CORRELATION, TYPES, CUTOFFS, rows, seed=rng)
    chance = expit(slope * table["x"].to_numpy() - 0.85 - 0.17 * slope)
    shown = table.mask(rng.random(table.shape) < chance[:, None]).assign(x=table["x"])
    tables = sgcjax.fit(shown, TYPES, method="likelihood").impute_draws(shown, draws, rng)
    models = [sgcjax.fit(completed, TYPES) for completed in tables]
    results = {
        "coefficients": [model.regress("y") for model in models],
        "correlations": [model.correlation_tests() for model in models],
        "means": [
            completed[["y", "binary"]].agg(["mean", "sem"]).set_axis(["estimate", "se"]).T
            for completed in tables
        ],
    }
    covered = {}
    for kind, each in results.items():
        lower, upper = sgcjax.pool(each).conf_int().to_numpy().T
        # An interval that was withheld counts as a miss.
        covered[kind] = float(np.mean((lower <= TRUTH[kind]) & (TRUTH[kind] <= upper)))
    return covered


def hidden_half(rows: int) -> dict[str, float]:
    """Each fit's estimate of a correlation of 0.6, when y is hidden wherever x is positive."""
    table = sgcjax.simulate([[1, 0.6], [0.6, 1]], ["continuous"] * 2, None, rows)
    table[1] = table[1].mask(table[0] > 0)
    return {m: sgcjax.fit(table, method=m).correlation.loc[0, 1] for m in ("rank", "likelihood")}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--replicates", type=int, default=150)
    parser.add_argument("--rows", type=int, default=500)
    parser.add_argument("--draws", type=int, default=5)
    options = parser.parse_args(arguments)
    coverage = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sgcjax.SGCWarning)
        for gaps, slope in SLOPES.items():
            seeds = tqdm(range(options.replicates), desc=gaps, disable=None)
            found = [replicate(options.rows, slope, options.draws, seed) for seed in seeds]
            coverage[gaps] = pd.DataFrame(found).mean()
        estimates = pd.Series(hidden_half(40 * options.rows))
    print(pd.DataFrame(coverage).T.to_string(float_format="{:.1%}".format))
    print(f"\nρ = 0.6 with y hidden wherever x > 0, on {40 * options.rows:,} rows:")
    print(estimates.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
