"""Compare `network` with R's glasso on the same matrices and penalties. Needs Rscript on PATH."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import six_types

_SCRIPT = """
given <- commandArgs(TRUE)
fit <- glasso::glasso(as.matrix(read.table(given[1])), as.numeric(given[2]),
                      penalize.diagonal = FALSE, thr = 1e-10)
cat(sprintf("%.17g", fit$wi))
"""


def r_precision(matrix: np.ndarray, penalty: float) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "glasso.R"), Path(folder, "matrix.txt")
        script.write_text(_SCRIPT)
        np.savetxt(data, matrix)
        command = ["Rscript", str(script), str(data), repr(penalty)]
        printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return np.array(printed.split(), float).reshape(matrix.shape)


def study(replicates: int, size: int = 60) -> pd.DataFrame:
    """Chains of 60 columns, from 40 rows (whose matrix is projected) and from 2,000."""
    truth = 0.6 ** np.abs(np.subtract.outer(range(size), range(size)))
    results = []
    for n in (40, 2000):
        for seed in range(replicates):
            model = six_types.fit(six_types.table(truth, n, seed))
            for penalty in (0.01, 0.1, 0.3):
                network = model.network(penalty=penalty)
                theirs = r_precision(network.correlation.to_numpy(), penalty)
                results.append((n, penalty, np.abs(network.precision.to_numpy() - theirs).max()))
    frame = pd.DataFrame(results, columns=["n", "penalty", "largest difference"])
    return frame.groupby(["n", "penalty"]).max()


if __name__ == "__main__":
    print(study(six_types.replicates(__doc__, 2)))
