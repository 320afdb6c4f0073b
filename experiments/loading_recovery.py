"""How well `factor` recovers known loadings from synthetic tables, and its intervals' coverage."""

import numpy as np
import pandas as pd
import six_types

# Three factors of four columns each. With no cross-loadings, both rotations have this as target.
LOADINGS = np.kron(np.eye(3), np.array([[0.8], [0.7], [0.6], [0.5]]))
BETWEEN = {"varimax": 0.0, "oblimin": 0.3}


def replicate(rotation: str, n: int, seed: int) -> dict:
    between = six_types.with_unit_diagonal(np.full((3, 3), BETWEEN[rotation]))
    truth = six_types.with_unit_diagonal(LOADINGS @ between @ LOADINGS.T)
    result = six_types.fit(six_types.table(truth, n, seed)).factor(3, rotation=rotation)
    order = np.abs(LOADINGS.T @ result.loadings.to_numpy()).argmax(axis=1)
    error = result.loadings.to_numpy()[:, order] - LOADINGS
    se = result.loadings_se.to_numpy()[:, order]
    return {
        "rotation": rotation,
        "n": n,
        "bias": error[LOADINGS > 0].mean(),
        "rms error": np.sqrt(np.mean(error**2)),
        "coverage": np.mean(np.abs(error) < 1.96 * se) if np.isfinite(se).all() else np.nan,
        "withheld": np.isnan(se).any(),
        "converged": result.converged,
    }


def study(replicates: int, sizes: tuple[int, ...] = (300, 2000)) -> pd.DataFrame:
    runs = [
        replicate(kind, n, seed) for kind in BETWEEN for n in sizes for seed in range(replicates)
    ]
    return pd.DataFrame(runs).groupby(["rotation", "n"], sort=False).mean()


if __name__ == "__main__":
    print(study(six_types.replicates(__doc__, 100)).round(4).to_string())
