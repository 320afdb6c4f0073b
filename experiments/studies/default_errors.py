"""The likelihood fit's standard errors beside the bootstrap's, on real tables."""

from pathlib import Path

import numpy as np
import pandas as pd
from support import reporting
from support.nhanes_variables import TYPES

import sgcjax


def ratios(model: sgcjax.Model, outcome: str, replicates: int) -> dict[str, float]:
    """Quantiles of the ratios of the fit's own errors to those from resampling its rows."""
    pairs = np.triu_indices(len(model.types), 1)

    def estimates(fitted: sgcjax.Model) -> np.ndarray:
        return np.append(fitted.correlation.to_numpy()[pairs], fitted.regress(outcome).coef)

    own = np.append(model.correlation_se().to_numpy()[pairs], model.regress(outcome).se)
    of_rho, of_beta = np.split(own / model.bootstrap(estimates, replicates).se, [len(pairs[0])])
    return {
        f"{name}, {share:.0%}": float(np.quantile(values, share))
        for name, values in (("ρ", of_rho), ("β", of_beta))
        for share in (0.1, 0.5, 0.9)
    }


def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "default_errors", replicates=100)
    parser.add_argument("--data", type=Path, required=True, help="the table that cohort.py builds")
    parser.add_argument("--public", type=Path, required=True, help="holds bfi.csv and pbc.csv")
    options = parser.parse_args(arguments)
    names = ["mort5", *np.random.default_rng(0).choice(list(TYPES)[1:], 14, replace=False)]
    cohort, types = pd.read_csv(options.data)[names], {name: TYPES[name] for name in names}
    items = pd.read_csv(options.public / "bfi.csv").iloc[:, :25]
    # The first 312 patients were in the trial. A transplant counts as censoring.
    trial = pd.read_csv(options.public / "pbc.csv")[:312].assign(status=lambda t: t["status"] == 2)
    with reporting.ignore_warnings():
        models = {
            "pbc": (sgcjax.fit(trial, censored={"time": "status"}), "time"),
            "bfi": (sgcjax.fit(items, method="likelihood"), "A1"),
            "NHANES": (sgcjax.fit(cohort, types, method="likelihood"), "mort5"),
        }
        reporting.write_table(models["pbc"][0].regress("time").tidy(), options.out, "pbc")
        found = {name: ratios(*each, options.replicates) for name, each in models.items()}
    reporting.write_table(pd.DataFrame(found).T.rename_axis("table"), options.out, "ratios")
