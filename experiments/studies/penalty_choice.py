"""How well cross-validation chooses the strength of ridge and lasso, on synthetic tables."""

import numpy as np
import pandas as pd
from support import reporting, synthetic


def truth(size: int) -> np.ndarray:
    """Column 0 depends on the next five, with R² = 0.6. The predictors form a chain."""
    matrix = synthetic.chain(size, 0.5)
    beta = np.pad(np.ones(5), (0, size - 6))
    covariances = matrix[1:, 1:] @ beta
    matrix[0, 1:] = matrix[1:, 0] = covariances * np.sqrt(0.6 / (beta @ covariances))
    return matrix


def true_r2(matrix: np.ndarray, coef: pd.Series) -> float:
    """The share of the latent outcome's variance that `coef` explains in the population."""
    beta = coef.to_numpy()
    return float(beta @ (2 * matrix[1:, 0] - matrix[1:, 1:] @ beta))


def study(replicates: int, sizes: list[int], columns: int) -> pd.DataFrame:
    matrix, results = truth(columns), []
    for n in sizes:
        for seed in range(replicates):
            model = synthetic.fit(synthetic.table(matrix, n, seed))
            for penalty in ("ridge", "lasso"):
                chosen = model.regress(0, penalty=penalty)
                tried = (
                    model.regress(0, penalty=penalty, strength=strength).coef
                    for strength in chosen.path["strength"][::2]
                )
                best = max(true_r2(matrix, coef) for coef in [chosen.coef, *tried])
                results.append((n, penalty, true_r2(matrix, chosen.coef), best, chosen.r2_cv))
    frame = pd.DataFrame(results, columns=["n", "penalty", "true R²", "best on the path", "r2_cv"])
    # The mean of r2_cv is over the replicates in which it was not withheld.
    return frame.groupby(["n", "penalty"]).mean()


@reporting.ignore_warnings()
def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "penalty_choice", replicates=20)
    parser.add_argument(
        "--rows", type=int, nargs="+", default=[50, 200, 2000], help="the sizes to try"
    )
    parser.add_argument("--columns", type=int, default=61, help="including the outcome")
    options = parser.parse_args(arguments)
    table = study(options.replicates, options.rows, options.columns)
    reporting.write_table(table, options.out, "penalty_choice")
