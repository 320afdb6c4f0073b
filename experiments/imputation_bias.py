"""How far the likelihood fit understates correlations between rare levels, on synthetic tables.

    python experiments/imputation_bias.py [--rows 40000]

Each table has five binary columns without gaps, with one correlation and one share of ones.
"""

import argparse
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

import sgcjax

COLUMNS = 5
SHARES = (0.5, 0.15, 0.05, 0.01)
CORRELATIONS = (0.3, 0.5, 0.7, 0.9)


def mean_estimate(rho: float, share: float, rows: int) -> float:
    truth = np.where(np.eye(COLUMNS), 1, rho)
    table = sgcjax.simulate(truth, ["binary"] * COLUMNS, [-ndtri(share)] * COLUMNS, rows)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sgcjax.SGCWarning)
        found = sgcjax.fit(table, method="likelihood").correlation.to_numpy()
    return float(found[np.triu_indices(COLUMNS, 1)].mean())


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rows", type=int, default=40_000)
    rows = parser.parse_args(arguments).rows
    estimates = [[mean_estimate(rho, share, rows) for rho in CORRELATIONS] for share in SHARES]
    table = pd.DataFrame(estimates, SHARES, CORRELATIONS)
    print(table.rename_axis(index="share", columns="ρ").round(3).to_string())


if __name__ == "__main__":
    main()
