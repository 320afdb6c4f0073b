"""How often `check` finds each kind of departure. `calibration` counts its false alarms."""

import numpy as np
import pandas as pd
from scipy import stats
from support import reporting

import sgcjax

DEPARTURES = ("curvature", "changing variance", "tail dependence", "floor", "interaction")
ROWS, OTHERS = 2000, 8


def departing(departure: str, rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """A synthetic table in which y's relation to x departs from the copula in this way."""
    x, other, noise, more = rng.standard_normal((4, rows))
    if departure == "tail dependence":
        x, y = stats.multivariate_t(shape=[[1, 0.4], [0.4, 1]], df=4).rvs(rows, rng).T
    elif departure == "floor":
        # x makes a zero less likely, but has no bearing on the size of the other values.
        y = (0.4 * x + noise > 0) * np.exp(more)
    else:
        y = 0.3 * x + 0.3 * other + noise * np.exp(0.2 * x * (departure == "changing variance"))
        y += 0.3 * {"curvature": x**2, "interaction": x * other}.get(departure, 0)
    unrelated = {f"z{number}": rng.standard_normal(rows) for number in range(OTHERS)}
    return pd.DataFrame({"y": y, "x": x, "other": other, **unrelated})


def power(departure: str, binary: bool, replicates: int) -> dict[str, object]:
    """How often x is flagged, and how often its strongest departure is the true one."""
    found = []
    for seed in reporting.progress(range(replicates), departure):
        table = departing(departure, ROWS, np.random.default_rng(seed))
        result = sgcjax.fit(
            table.assign(y=table["y"] > 1) if binary else table, method="rank"
        ).check("y")
        flagged = "x" in result.flagged
        found.append([flagged, flagged and result.tidy()["departure"][0] == departure])
    flagged, named = np.mean(found, axis=0)
    return {"departure": departure, "binary": binary, "flagged": flagged, "named": named}


@reporting.ignore_warnings()
def main(arguments: list[str] | None = None) -> None:
    options = reporting.parser(__doc__, "model_checks", replicates=100).parse_args(arguments)
    cases = [(name, False) for name in DEPARTURES] + [("curvature", True), ("interaction", True)]
    found = [power(*case, options.replicates) for case in cases]
    reporting.write_table(pd.DataFrame(found), options.out, "power")
