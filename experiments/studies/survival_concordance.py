"""The cross-validated concordance of the likelihood fit's survival predictions, beside Cox's."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize
from support import reporting
from support.nhanes_variables import TYPES

import sgcjax

FOLDS = 5
PBC = "age ascites hepato spiders edema bili chol albumin copper alk.phos ast trig platelet protime"


def studies(public: Path | None, nhanes: Path | None) -> dict[str, tuple[pd.DataFrame, list[str]]]:
    """Each table, with the columns `time` and `event`, and its covariates."""
    found = {}
    if public is not None:
        pbc, rotterdam = (pd.read_csv(public / f"{name}.csv") for name in ("pbc", "rotterdam"))
        found["pbc"] = (
            pbc[["time", "sex", "stage", *PBC.split()]].assign(event=pbc["status"] == 2),
            ["sex"],
        )
        treatments = ["meno", "hormon", "chemo"]
        rows = rotterdam[["age", "grade", "nodes", "pgr", "er", *treatments]].assign(
            size=rotterdam["size"].map({"<=20": 1, "20-50": 2, ">50": 3}),
            time=rotterdam["dtime"],
            event=rotterdam["death"],
        )
        found["rotterdam"] = rows, treatments
    if nhanes is not None:
        cohort = pd.read_csv(nhanes)
        rows = cohort[[*list(TYPES)[1:], "age", "sex"]]
        found["NHANES"] = (
            rows.assign(time=cohort["followup_months"], event=cohort["died"]),
            ["age", "sex"],
        )
    return found


def cox_coefficients(design: np.ndarray, time: np.ndarray, event: np.ndarray) -> np.ndarray:
    """The maximum of Cox's partial likelihood, with Breslow's treatment of ties."""
    order = np.argsort(-time, kind="stable")
    design, time, event = design[order], time[order], event[order]
    last_at_risk = np.searchsorted(-time, -time, side="right")[event] - 1

    def loss(beta: np.ndarray) -> tuple[float, np.ndarray]:
        risk = np.exp(design @ beta)
        total, moment = (
            np.cumsum(risk)[last_at_risk],
            np.cumsum(risk[:, None] * design, 0)[last_at_risk],
        )
        value = np.log(total).sum() - design[event].sum(axis=0) @ beta
        return value / event.sum(), np.mean(moment / total[:, None] - design[event], axis=0)

    return optimize.minimize(loss, np.zeros(design.shape[1]), jac=True, tol=1e-9).x


def cox_risks(train: pd.DataFrame, test: pd.DataFrame) -> np.ndarray:
    """Cox's linear predictor, with each gap filled by its column's median."""
    both = pd.get_dummies(
        pd.concat([train, test]).drop(columns=["time", "event"]), drop_first=True
    ).astype(float)
    own = both.iloc[: len(train)]
    design = ((both.fillna(own.median()) - own.mean()) / own.std()).to_numpy()
    beta = cox_coefficients(
        design[: len(train)], train["time"].to_numpy(), train["event"].to_numpy(bool)
    )
    return design[len(train) :] @ beta


def concordance(risk: np.ndarray, time: np.ndarray, event: np.ndarray) -> float:
    """Harrell's C: how often the row whose event comes first has the higher risk."""
    comparable = time[event, None] < time
    return float(np.mean(np.sign(risk[event, None] - risk)[comparable]) + 1) / 2


def compared(rows: pd.DataFrame, covariates: list[str]) -> dict[str, float]:
    folds, scores = np.random.default_rng(0).permutation(len(rows)) % FOLDS, []
    for fold in reporting.progress(range(FOLDS), "Folds"):
        train, test = rows[folds != fold], rows[folds == fold]
        model = sgcjax.fit(
            train, method="likelihood", covariates=covariates, censored={"time": "event"}
        )
        ours = (
            model.predict_proba(test, "time", cuts=[train["time"].median()]).iloc[:, 0].to_numpy()
        )
        outcome = test["time"].to_numpy(), test["event"].to_numpy(bool)
        scores.append([concordance(risk, *outcome) for risk in (ours, cox_risks(train, test))])
    return dict(zip(["sgcjax", "Cox"], np.mean(scores, axis=0), strict=True))


@reporting.ignore_warnings()
def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "survival_concordance")
    parser.add_argument("--public", type=Path, help="a folder with pbc.csv and rotterdam.csv")
    parser.add_argument("--data", type=Path, help="the NHANES cohort")
    options = parser.parse_args(arguments)
    found = studies(options.public, options.data)
    if not found:
        parser.error("give --public, --data or both")
    scores = [{"table": name, **compared(*study)} for name, study in found.items()]
    reporting.write_table(pd.DataFrame(scores), options.out, "concordance")
