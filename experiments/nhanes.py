"""The NHANES analysis of Dey and Zipunnikov, and their claims beside what this cohort gives."""

from pathlib import Path
from typing import Any

import pandas as pd
from support import reporting
from support.nhanes_variables import DESIGN, FOLLOW_UP, LABELS, TYPES

import sgcjax
from sgcjax import plot

# From the paper's section on NHANES. It gives no share for PC5 or PC6.
PAPER_COMPONENTS = [
    "19%: functional difficulty",
    "6%: heart disease",
    "5%: diabetes",
    "5%: hemoglobin",
    "white blood cells",
    "white blood cells",
    "3%: kidney function",
]
PAPER_LEADERS = ["PFQ061G", "PFQ061R", "PFQ061A", "PFQ061M", "PFQ061I", "PFQ061E", "PFQ061L"]
PAPER_LEADERS += ["KIQ022", "PFQ057"]


def claims(marginal: Any, joint: Any, pca: Any, pcrs: dict[str, Any]) -> pd.DataFrame:
    rows = []
    for (name, loadings), claim in zip(pca.loadings.items(), PAPER_COMPONENTS, strict=True):
        largest = loadings[loadings.abs().nlargest(4).index]
        description = ", ".join(f"{LABELS[code]} {value:+.2f}" for code, value in largest.items())
        rows.append((name, claim, f"{pca.explained_share[name]:.1%}: {description}"))
    ranks = marginal.coef.abs().rank(ascending=False).astype(int).sort_values()
    paper_leaders = ", ".join(f"{LABELS[code]} (rank {ranks[code]} here)" for code in PAPER_LEADERS)
    rows.append(
        ("Leading marginal predictors", paper_leaders, ", ".join(ranks.index[:9].map(LABELS)))
    )
    signs = [
        f"{name} {result.coef['PFQ061T']:+.3f} (SE {result.se['PFQ061T']:.3f})"
        for name, result in (("marginal", marginal), ("joint", joint))
    ]
    rows.append((LABELS["PFQ061T"], "changes sign in the joint model", ", ".join(signs)))
    for name, pcr in pcrs.items():
        significant = ", ".join(pcr.pvalues.index[pcr.pvalues < 0.05])
        rows.append((f"Significant at 5%, {name}", "PC1, PC4, PC5", significant))
    return pd.DataFrame(rows, columns=["claim", "paper", "here"])


def survival_model(table: pd.DataFrame) -> sgcjax.Model:
    """Follow-up time and the 61 variables, given age, sex and wave, under the survey design."""
    types = {name: kind for name, kind in TYPES.items() if name != "mort5"}
    return sgcjax.fit(table, types, columns=list(types), method="rank", **FOLLOW_UP, **DESIGN)


def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "nhanes")
    parser.add_argument("--data", type=Path, required=True, help="the table that cohort.py builds")
    options = parser.parse_args(arguments)
    table = sgcjax.read(options.data)
    model = sgcjax.fit(table, TYPES, columns=list(TYPES), method="rank")
    marginal, joint = model.marginal("mort5"), model.regress("mort5")
    pca = model.pca(list(TYPES)[1:], n_components=7)
    pcrs = {f'variance="{name}"': model.pcr("mort5", variance=name) for name in ("paper", "full")}
    weighted = sgcjax.fit(table, TYPES, columns=list(TYPES), method="rank", **DESIGN).regress(
        "mort5"
    )
    timed = survival_model(table)
    survival = timed.regress("followup_months")

    figures = {
        "heatmap": plot.heatmap(model, labels=LABELS),
        "coefficients": plot.forest({"Marginal": marginal, "Joint": joint}, labels=LABELS),
        "scree": plot.scree(pca),
        "loadings": plot.loadings(pca, labels=LABELS),
        "pcr": plot.forest(pcrs),
        "weighted": plot.forest({"Unweighted": joint, "Survey design": weighted}, labels=LABELS),
        "survival": plot.survival(timed, "followup_months", "HUQ010", labels=LABELS),
    }
    for name, ax in figures.items():
        reporting.write_figure(ax.figure, options.out, name)
    model.correlation.to_csv(options.out / "nhanes_correlation.csv", float_format="%.6f")
    results = {
        "marginal": marginal,
        "joint": joint,
        "weighted": weighted,
        "survival": survival,
        **pcrs,
    }
    tidy = pd.concat({name: result.tidy() for name, result in results.items()}, names=["model"])
    tidy.droplevel(1).to_csv(options.out / "coefficients.csv")
    compared = claims(marginal, joint, pca, pcrs)
    compared.to_csv(options.out / "claims.csv", index=False)
    for claim, paper, here in compared.itertuples(index=False):
        print(f"{claim}\n  paper: {paper}\n  here:  {here}")
    print(f"\nLatent R²: {joint.r2:.4f}; under the survey design {weighted.r2:.4f}")
    print(f"Follow-up time: partial R² {survival.r2:.4f}, total {survival.r2_total:.4f}")


if __name__ == "__main__":
    main()
