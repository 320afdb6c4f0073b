"""The weighted projection beside Higham's, on synthetic tables with uneven gaps."""

import numpy as np
import pandas as pd
from support import reporting, synthetic

SIZE = 18
# The number of rows, and the share of them that the least complete column keeps.
SETTINGS = [(2000, 0.05), (500, 0.15), (200, 0.3), (100, 1.0)]


def replicate(n: int, least_observed: float, seed: int) -> dict:
    """Errors on a three-factor table whose columns keep from `least_observed` to all rows."""
    rng = np.random.default_rng([seed, 1])
    loadings = rng.normal(size=(SIZE, 3))
    loadings *= rng.uniform(0.6, 0.95, (SIZE, 1)) / np.linalg.norm(loadings, axis=1, keepdims=True)
    truth = synthetic.with_unit_diagonal(loadings @ loadings.T)
    observed = rng.random((n, SIZE)) < rng.permutation(np.geomspace(least_observed, 1, SIZE))
    model = synthetic.fit(synthetic.table(truth, n, seed).where(observed))
    result, pairs = model.weighted_projection(), np.triu_indices(SIZE, 1)
    higham, weighted = (
        np.sqrt(np.mean((matrix.to_numpy() - truth)[pairs] ** 2))
        for matrix in (model.correlation, result.matrix)
    )
    errors = {"Higham": higham, "weighted": weighted, "weighted closer": weighted < higham}
    flags = {"projected": result.projected, "converged": result.converged}
    return {"n": n, "least observed": least_observed} | errors | flags


def study(replicates: int, settings: list[tuple[int, float]]) -> pd.DataFrame:
    runs = [replicate(*setting, seed) for setting in settings for seed in range(replicates)]
    return pd.DataFrame(runs).groupby(["n", "least observed"], sort=False).mean()


@reporting.ignore_warnings()
def main(arguments: list[str] | None = None) -> None:
    options = reporting.parser(__doc__, "projection_error", replicates=50).parse_args(arguments)
    table = study(options.replicates, SETTINGS)
    reporting.write_table(table, options.out, "projection_error")
