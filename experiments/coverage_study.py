"""Coverage of every kind of interval, the size of the Wald test, and the bias of R²."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import studies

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
TRUTH = studies.one_factor([0.7, 0.6, 0.5, 0.7, 0.6, 0.5, 0.7, 0.7])
# The last two columns load equally, so their coefficients are equal: a true null.
NULL = [[0, 0, 0, 0, 0, 1, -1]]
UPPER = np.triu_indices(len(TRUTH), 1)


def truths() -> dict[str, Any]:
    beta, r2 = studies.true_regression(TRUTH)
    values, vectors = np.linalg.eigh(TRUTH[1:, 1:])
    loading, precision = np.abs(vectors[:, -1]), np.linalg.inv(TRUTH)
    return {
        "correlations": TRUTH[UPPER],
        "partial correlations": (-precision / np.sqrt(np.outer(*[np.diag(precision)] * 2)))[UPPER],
        "coefficients": beta,
        "marginal coefficients": TRUTH[0, 1:],
        "R²": r2,
        "first eigenvalue": values[-1],
        "first loadings": loading,
        "component regression": loading @ TRUTH[1:, 0] / values[-1],
    }


def replicate(rows: int, missing: float, seed: int) -> dict[str, float]:
    table = sgcjax.simulate(TRUTH, TYPES, CUTOFFS, rows, seed=seed)
    hidden = np.random.default_rng([seed, 1]).random(table.shape) < missing
    model = sgcjax.fit(table.mask(hidden), TYPES)
    fitted, pcr = model.regress(0), model.pcr(0, n_components=1)
    loadings, half = pcr.pca.loadings["PC1"], 1.96 * pcr.pca.loadings_se["PC1"]
    limits = {
        "correlations": model.correlation_tests().conf_int(),
        "partial correlations": model.partial_correlation().conf_int(),
        "coefficients": fitted.conf_int(),
        "marginal coefficients": model.marginal(0).conf_int(),
        "R²": fitted.r2_conf_int(),
        "first eigenvalue": pcr.pca.tidy(),
        "first loadings": {"lower": loadings - half, "upper": loadings + half},
        "component regression": pcr.conf_int(),
    }
    found = {
        name: studies.covers(limits[name]["lower"], limits[name]["upper"], truth).mean()
        for name, truth in truths().items()
    }
    pvalue = fitted.wald(NULL).pvalue
    joint = fitted.wald(value=truths()["coefficients"]).pvalue
    found["Wald rejects, 1 df"], found["Wald rejects, 7 df"] = np.heaviside(
        0.05 - np.array([pvalue, joint]), 0
    )
    return found | {"withheld": float(np.isnan(pvalue))}


def r2_bias(replicates: int) -> pd.DataFrame:
    """One binary outcome and 30 predictors."""
    truth = studies.one_factor([0.6] + [0.4] * 30)
    types, cutoffs = (TYPES * 4)[:31], (CUTOFFS * 4)[:31]
    results = (
        sgcjax.fit(sgcjax.simulate(truth, types, cutoffs, 1000, seed=seed), types).regress(0)
        for seed in studies.steps(range(replicates), "30 predictors")
    )
    found = pd.DataFrame([{"r2": one.r2, "r2_adjusted": one.r2_adjusted} for one in results])
    errors = found - studies.true_regression(truth)[1]
    return errors.agg(["mean", "sem", "count"]).T.rename(columns={"mean": "bias"}).reset_index()


def main(arguments: list[str] | None = None) -> None:
    given = studies.parser(__doc__, "coverage", replicates=1000).parse_args(arguments)
    # What a warning withholds is counted in the table.
    warnings.simplefilter("ignore", sgcjax.SGCWarning)
    columns = {
        f"{missing:.0%} missing": pd.DataFrame(
            replicate(1000, missing, seed)
            for seed in studies.steps(range(given.replicates), "p = 8")
        ).mean()
        for missing in (0.0, 0.2)
    }
    studies.report(pd.DataFrame(columns).reset_index(names="statistic"), given.out, "coverage")
    studies.report(r2_bias(max(2, given.replicates // 5)), given.out, "r2_bias")


if __name__ == "__main__":
    main()
