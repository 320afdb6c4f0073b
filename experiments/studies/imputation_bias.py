"""The error of expectation propagation where levels are rare, on synthetic tables.

Each table has five binary columns without gaps, with one correlation and one share of ones.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri
from support import reporting, synthetic

import sgcjax

COLUMNS = 5
SHARES = (0.5, 0.15, 0.05, 0.01)
CORRELATIONS = (0.3, 0.5, 0.7, 0.9)


def fitted(rho: float, share: float, rows: int, method: str) -> sgcjax.Model:
    truth = synthetic.with_unit_diagonal(np.full((COLUMNS, COLUMNS), rho))
    table = sgcjax.simulate(truth, ["binary"] * COLUMNS, [-ndtri(share)] * COLUMNS, rows)
    with reporting.ignore_warnings():
        return sgcjax.fit(table, method=method)


def mean_estimate(rho: float, share: float, rows: int) -> float:
    """The likelihood fit's mean correlation."""
    correlation = fitted(rho, share, rows, "likelihood").correlation.to_numpy()
    return float(correlation[np.triu_indices(COLUMNS, 1)].mean())


def latent_error(rho: float, share: float, rows: int) -> float:
    """How far the latent values of a row of zeros are from the mean of such rows in simulation."""
    model = fitted(rho, share, rows, "rank")
    latent = sgcjax.simulate(model.correlation, ["continuous"] * COLUMNS, None, 50 * rows, seed=1)
    zeros = (latent <= np.concatenate(list(model.cutoffs.values()))).all(axis=1)
    return float(abs((model.latent([[0] * COLUMNS]).iloc[0] - latent[zeros].mean()).mean()))


def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "imputation_bias")
    parser.add_argument("--rows", type=int, default=40_000)
    options = parser.parse_args(arguments)
    for measure in (mean_estimate, latent_error):
        values = [[measure(rho, share, options.rows) for rho in CORRELATIONS] for share in SHARES]
        index, columns = pd.Index(SHARES, name="share"), [f"ρ = {rho}" for rho in CORRELATIONS]
        reporting.write_table(pd.DataFrame(values, index, columns), options.out, measure.__name__)
