"""How well `factor` recovers known loadings from synthetic tables, and its intervals' coverage."""

import numpy as np
import pandas as pd
from support import reporting, synthetic

# Three factors of four columns each. With no cross-loadings, both rotations should find these.
LOADINGS = np.kron(np.eye(3), np.array([[0.8], [0.7], [0.6], [0.5]]))
FACTOR_CORRELATION = {"varimax": 0.0, "oblimin": 0.3}


def replicate(rotation: str, n: int, seed: int) -> dict:
    factor_correlation = synthetic.with_unit_diagonal(np.full((3, 3), FACTOR_CORRELATION[rotation]))
    truth = synthetic.with_unit_diagonal(LOADINGS @ factor_correlation @ LOADINGS.T)
    result = synthetic.fit(synthetic.table(truth, n, seed)).factor(3, rotation=rotation)
    # The fitted factors can come in any order, so match each to a true one.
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


def study(replicates: int, sizes: list[int]) -> pd.DataFrame:
    runs = [
        replicate(rotation, n, seed)
        for rotation in FACTOR_CORRELATION
        for n in sizes
        for seed in range(replicates)
    ]
    return pd.DataFrame(runs).groupby(["rotation", "n"], sort=False).mean()


@reporting.ignore_warnings()
def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "loading_recovery", replicates=100)
    parser.add_argument("--rows", type=int, nargs="+", default=[300, 2000], help="the sizes to try")
    options = parser.parse_args(arguments)
    table = study(options.replicates, options.rows)
    reporting.write_table(table, options.out, "loading_recovery")
