"""How well cross-validation chooses the strength of ridge and lasso, on synthetic tables."""

import numpy as np
import pandas as pd
import six_types


def truth(size: int) -> np.ndarray:
    """Column 0 depends on the next five, with R² = 0.6. The predictors form a chain."""
    matrix = 0.5 ** np.abs(np.subtract.outer(range(size), range(size)))
    beta = np.pad(np.ones(5), (0, size - 6))
    toward = matrix[1:, 1:] @ beta
    matrix[0, 1:] = matrix[1:, 0] = toward * np.sqrt(0.6 / (beta @ toward))
    return matrix


def true_r2(matrix: np.ndarray, coef: pd.Series) -> float:
    beta = coef.to_numpy()
    return float(beta @ (2 * matrix[1:, 0] - matrix[1:, 1:] @ beta))


def study(
    replicates: int, sizes: tuple[int, ...] = (50, 200, 2000), size: int = 61
) -> pd.DataFrame:
    matrix, results = truth(size), []
    for n in sizes:
        for seed in range(replicates):
            model = six_types.fit(six_types.table(matrix, n, seed))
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


if __name__ == "__main__":
    print(study(six_types.replicates(__doc__, 20)).round(3).to_string())
