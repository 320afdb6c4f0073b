"""The error of expectation propagation where levels are rare, on synthetic tables.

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


def fitted(rho: float, share: float, rows: int, method: str) -> sgcjax.Model:
    truth = np.where(np.eye(COLUMNS), 1, rho)
    table = sgcjax.simulate(truth, ["binary"] * COLUMNS, [-ndtri(share)] * COLUMNS, rows)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sgcjax.SGCWarning)
        return sgcjax.fit(table, method=method)


def mean_estimate(rho: float, share: float, rows: int) -> float:
    """The likelihood fit's mean correlation."""
    found = fitted(rho, share, rows, "likelihood").correlation.to_numpy()
    return float(found[np.triu_indices(COLUMNS, 1)].mean())


def latent_error(rho: float, share: float, rows: int) -> float:
    """How far the latent values of a row of zeros are from the mean of such rows in simulation."""
    model = fitted(rho, share, rows, "rank")
    latent = sgcjax.simulate(model.correlation, ["continuous"] * COLUMNS, None, 50 * rows, seed=1)
    zeros = (latent <= np.concatenate(list(model.cutoffs.values()))).all(axis=1)
    return float(abs((model.latent([[0] * COLUMNS]).iloc[0] - latent[zeros].mean()).mean()))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rows", type=int, default=40_000)
    rows = parser.parse_args(arguments).rows
    for measure in (mean_estimate, latent_error):
        found = [[measure(rho, share, rows) for rho in CORRELATIONS] for share in SHARES]
        table = pd.DataFrame(found, SHARES, CORRELATIONS).rename_axis(index="share", columns="ρ")
        print(measure.__doc__, table.round(3).to_string(), "", sep="\n")


if __name__ == "__main__":
    main()
