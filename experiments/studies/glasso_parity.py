"""Compare `network` with R's glasso on the same matrices and penalties. Needs Rscript on PATH."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from support import reporting, synthetic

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


def study(replicates: int, sizes: list[int], columns: int) -> pd.DataFrame:
    """The largest difference between the two precision matrices, on synthetic chains of columns."""
    truth = synthetic.chain(columns, 0.6)
    results = []
    for n in sizes:
        for seed in range(replicates):
            model = synthetic.fit(synthetic.table(truth, n, seed))
            for penalty in (0.01, 0.1, 0.3):
                network = model.network(penalty=penalty)
                theirs = r_precision(network.correlation.to_numpy(), penalty)
                results.append((n, penalty, np.abs(network.precision.to_numpy() - theirs).max()))
    frame = pd.DataFrame(results, columns=["n", "penalty", "largest difference"])
    return frame.groupby(["n", "penalty"]).max()


@reporting.ignore_warnings()
def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "glasso_parity", replicates=2)
    # With fewer rows than columns, the correlation matrix has to be projected.
    parser.add_argument("--rows", type=int, nargs="+", default=[40, 2000], help="the sizes to try")
    parser.add_argument("--columns", type=int, default=60)
    options = parser.parse_args(arguments)
    table = study(options.replicates, options.rows, options.columns)
    reporting.write_table(table, options.out, "glasso_parity")
