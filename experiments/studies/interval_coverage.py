"""Coverage of every kind of interval at 1,000 rows, and the bias of R²."""

from typing import Any

import numpy as np
import pandas as pd
from support import intervals, reporting, synthetic

import sgcjax

TYPES = [
    "binary",
    "binary",
    "ordinal",
    "ordinal",
    "truncated",
    "truncated",
    "continuous",
    "continuous",
]
CUTOFFS = [[0.5], [-0.8], [-0.5, 0.7], [-1.0, 0.0, 1.0], [0.3], [-0.5], [], []]
TRUTH = synthetic.one_factor([0.7, 0.6, 0.5, 0.7, 0.6, 0.5, 0.7, 0.7])
UPPER = np.triu_indices(len(TRUTH), 1)


def truths() -> dict[str, Any]:
    """The true value of each kind of statistic."""
    beta, r2 = synthetic.true_regression(TRUTH)
    values, vectors = np.linalg.eigh(TRUTH[1:, 1:])
    loading, precision = np.abs(vectors[:, -1]), np.linalg.inv(TRUTH)
    return {
        "correlations": TRUTH[UPPER],
        "partial correlations": synthetic.partial_correlations(precision),
        "coefficients": beta,
        "marginal coefficients": TRUTH[0, 1:],
        "R²": r2,
        "first eigenvalue": values[-1],
        "first loadings": loading,
        "component regression": loading @ TRUTH[1:, 0] / values[-1],
    }


def replicate(rows: int, missing: float, seed: int) -> dict[str, float]:
    """For one table, the share of each kind of interval that covers."""
    table = sgcjax.simulate(TRUTH, TYPES, CUTOFFS, rows, seed=seed)
    hidden = np.random.default_rng([seed, 1]).random(table.shape) < missing
    model = sgcjax.fit(table.mask(hidden), TYPES, method="rank")
    fitted, pcr = model.regress(0), model.pcr(0, n_components=1)
    loadings, half_width = pcr.pca.loadings["PC1"], 1.96 * pcr.pca.loadings_se["PC1"]
    limits = {
        "correlations": model.correlation_tests().conf_int(),
        "partial correlations": model.partial_correlation().conf_int(),
        "coefficients": fitted.conf_int(),
        "marginal coefficients": model.marginal(0).conf_int(),
        "R²": fitted.r2_conf_int(),
        "first eigenvalue": pcr.pca.tidy(),
        "first loadings": {"lower": loadings - half_width, "upper": loadings + half_width},
        "component regression": pcr.conf_int(),
    }
    scores = {
        name: intervals.covers(limits[name]["lower"], limits[name]["upper"], truth).mean()
        for name, truth in truths().items()
    }
    return scores | {"withheld": float(fitted.se.isna().any())}


def r2_bias(replicates: int) -> pd.DataFrame:
    """The bias of R² and of adjusted R², with one binary outcome and 30 predictors."""
    truth = synthetic.one_factor([0.6] + [0.4] * 30)
    types, cutoffs = (TYPES * 4)[:31], (CUTOFFS * 4)[:31]
    results = (
        sgcjax.fit(
            sgcjax.simulate(truth, types, cutoffs, 1000, seed=seed), types, method="rank"
        ).regress(0)
        for seed in reporting.progress(range(replicates), "30 predictors")
    )
    estimates = pd.DataFrame([{"r2": one.r2, "r2_adjusted": one.r2_adjusted} for one in results])
    errors = estimates - synthetic.true_regression(truth)[1]
    return errors.agg(["mean", "sem", "count"]).T.rename(columns={"mean": "bias"}).reset_index()


@reporting.ignore_warnings()
def main(arguments: list[str] | None = None) -> None:
    options = reporting.parser(__doc__, "interval_coverage", replicates=1000).parse_args(arguments)
    columns = {
        f"{missing:.0%} missing": pd.DataFrame(
            replicate(1000, missing, seed)
            for seed in reporting.progress(range(options.replicates), "p = 8")
        ).mean()
        for missing in (0.0, 0.2)
    }
    reporting.write_table(
        pd.DataFrame(columns).reset_index(names="statistic"), options.out, "coverage"
    )
    reporting.write_table(r2_bias(max(2, options.replicates // 5)), options.out, "r2_bias")
