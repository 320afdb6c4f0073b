"""The weighted projection beside Higham's, on synthetic tables with uneven gaps."""

import numpy as np
import pandas as pd
import six_types

SIZE = 18


def replicate(n: int, least_seen: float, seed: int) -> dict:
    """Three factors. The share of rows that a column keeps runs from `least_seen` to 1."""
    rng = np.random.default_rng([seed, 1])
    loadings = rng.normal(size=(SIZE, 3))
    loadings *= rng.uniform(0.6, 0.95, (SIZE, 1)) / np.linalg.norm(loadings, axis=1, keepdims=True)
    truth = six_types.with_unit_diagonal(loadings @ loadings.T)
    seen = rng.random((n, SIZE)) < rng.permutation(np.geomspace(least_seen, 1, SIZE))
    model = six_types.fit(six_types.table(truth, n, seed).where(seen))
    result, pairs = model.weighted_projection(), np.triu_indices(SIZE, 1)
    higham, weighted = (
        np.sqrt(np.mean((matrix.to_numpy() - truth)[pairs] ** 2))
        for matrix in (model.correlation, result.matrix)
    )
    errors = {"Higham": higham, "weighted": weighted, "weighted closer": weighted < higham}
    flags = {"projected": result.projected, "converged": result.converged}
    return {"n": n, "least seen": least_seen} | errors | flags


def study(replicates: int, settings: list[tuple[int, float]]) -> pd.DataFrame:
    runs = [replicate(*setting, seed) for setting in settings for seed in range(replicates)]
    return pd.DataFrame(runs).groupby(["n", "least seen"], sort=False).mean()


if __name__ == "__main__":
    settings = [(2000, 0.05), (500, 0.15), (200, 0.3), (100, 1.0)]
    print(study(six_types.replicates(__doc__, 50), settings).round(4).to_string())
