"""Do pooled 95% intervals from multiple imputation cover the truth? A study on synthetic tables.

Each table has a column of every type. One continuous column, x, is always observed, and about 30%
of each other column is hidden: completely at random, or at random with odds that rise e-fold with
each standard deviation of x.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr
from support import intervals, reporting, synthetic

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
CORRELATION = synthetic.one_factor([0.8, 0.75, 0.6, 0.7, 0.5, -0.4, 0.6])
TRUTH = {
    "coefficients": synthetic.true_regression(CORRELATION)[0],
    "correlations": CORRELATION[np.triu_indices(len(TYPES), 1)],
    "means": np.array([0, ndtr(-CUTOFFS["binary"][0])]),
}
# The change in a cell's log odds of being hidden for each standard deviation of x.
SLOPES = {"completely at random": 0.0, "at random": 1.0}


def replicate(rows: int, slope: float, draws: int, seed: int) -> dict[str, float]:
    """For each kind of statistic, the share of its pooled intervals that hold the truth."""
    rng = np.random.default_rng(seed)
    table = sgcjax.simulate(CORRELATION, TYPES, CUTOFFS, rows, seed=rng)
    chance = expit(slope * table["x"].to_numpy() - 0.85 - 0.17 * slope)
    masked = table.mask(rng.random(table.shape) < chance[:, None]).assign(x=table["x"])
    tables = sgcjax.fit(masked, TYPES, method="likelihood").impute_draws(masked, draws, rng)
    models = [sgcjax.fit(completed, TYPES, method="rank") for completed in tables]
    results = {
        "coefficients": [model.regress("y") for model in models],
        "correlations": [model.correlation_tests() for model in models],
        "means": [
            completed[["y", "binary"]].agg(["mean", "sem"]).set_axis(["estimate", "se"]).T
            for completed in tables
        ],
    }
    return {
        kind: intervals.coverage(*sgcjax.pool(each).conf_int().to_numpy().T, TRUTH[kind])
        for kind, each in results.items()
    }


def hidden_half(rows: int) -> dict[str, float]:
    """Each fit's estimate of a correlation of 0.6, when y is hidden wherever x is positive."""
    table = sgcjax.simulate([[1, 0.6], [0.6, 1]], ["continuous"] * 2, None, rows)
    table[1] = table[1].mask(table[0] > 0)
    return {m: sgcjax.fit(table, method=m).correlation.loc[0, 1] for m in ("rank", "likelihood")}


@reporting.ignore_warnings()
def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "imputation_coverage", replicates=150)
    parser.add_argument("--rows", type=int, default=500)
    parser.add_argument("--draws", type=int, default=5, help="imputations of each table")
    options = parser.parse_args(arguments)
    coverage = {}
    for gaps, slope in SLOPES.items():
        seeds = reporting.progress(range(options.replicates), gaps)
        shares = [replicate(options.rows, slope, options.draws, seed) for seed in seeds]
        coverage[gaps] = pd.DataFrame(shares).mean()
    reporting.write_table(pd.DataFrame(coverage).T.rename_axis("gaps"), options.out, "coverage")
    rows = 40 * options.rows
    estimates = pd.DataFrame([{"rows": rows, "true correlation": 0.6} | hidden_half(rows)])
    reporting.write_table(estimates, options.out, "hidden_half")
