"""Structural models and invariance tests beside R's lavaan, on synthetic ordinal items.

lavaan is run twice. Given sgcjax's correlations and their covariance, it should give the same
results to rounding. Given the raw items it estimates its own, and should give close ones.
"""

import numpy as np
import pandas as pd
from support import lavaan, reporting, scales

import sgcjax

_ALL = " + ".join(scales.ITEMS)
MODELS = {
    "three factors": scales.SYNTAX,
    "second order": f"{scales.SYNTAX}\ng =~ f1 + f2 + f3",
    "bifactor": f"g =~ {_ALL}\nf1 =~ x1 + x2 + x3 + x4\nf2 =~ x5 + x6 + x7 + x8\n"
    "g ~~ 0*f1 + 0*f2\nf1 ~~ 0*f2",
    "mediation": scales.MEDIATION,
    "two factors, wrongly": f"f1 =~ {' + '.join(scales.ITEMS[:8])}\nf3 =~ x9 + x10 + x11 + x12",
    "constraints": "f1 =~ a*x1 + a*x2 + b*x3 + c*x4\nf2 =~ x5 + 0.875*x6 + x7 + x8\n"
    "f3 =~ x9 + x10 + x11 + x12\nx3 ~~ x7\nx9 ~~ x10\nb == 1.2*c",
    "observed paths": "f1 =~ x1 + x2 + x3 + x4\nf2 =~ x5 + x6 + x7 + x8\nx9 ~ f1 + f2\n"
    "x10 ~ x9 + f2\nx11 + x12 ~ x10 + f2",
}
FAULTS = ("", "thresholds", "loadings", "intercepts")


def differences(ours: sgcjax.StructuralModel, theirs: dict) -> dict[str, float]:
    """The largest differences between the two solutions."""
    solution = pd.DataFrame(theirs["solution"])
    flipped = solution[(solution["op"] == "~~") & (solution["lhs"] != solution["rhs"])]
    solution = pd.concat([solution, flipped.rename(columns={"lhs": "rhs", "rhs": "lhs"})])
    both = ours.tidy().merge(solution, on=["lhs", "op", "rhs"], suffixes=("", "_lavaan"))
    gaps, free = (both["estimate"] - both["est.std"]).abs(), both["se"] > 0
    measures = ours.fit_measures - pd.Series(theirs["measures"])
    return {
        "unmatched": len(ours.tidy()) - len(both),
        "df": abs(measures["df"]),
        "loadings": gaps[both["op"] == "=~"].max(),
        "all estimates": gaps.max(),
        "se, relative": (both["se"] / both["se_lavaan"] - 1)[free].abs().max(),
        "chisq, relative": abs(measures["chisq.scaled"]) / theirs["measures"]["chisq.scaled"],
        "cfi": abs(measures["cfi.scaled"]),
        "rmsea": abs(measures["rmsea.scaled"]),
    }


def models(replicates: int, n: int) -> pd.DataFrame:
    rows = []
    for seed in reporting.progress(range(replicates), "Models"):
        rng = np.random.default_rng(seed)
        table = scales.observe(scales.responses(rng, n), scales.LIKERT)
        model = sgcjax.fit(table, method="rank")
        for source, given in {"lavaan's": None, "sgcjax's": model}.items():
            found = lavaan.run(table, list(MODELS.values()), moments=given)
            for name, theirs in zip(MODELS, found, strict=True):
                if not (ours := model.sem(MODELS[name])).notes:
                    rows.append({"correlations": source, "model": name} | differences(ours, theirs))
    groups = pd.DataFrame(rows).groupby(["correlations", "model"], sort=False)
    return groups.max().assign(tables=groups.size())


def invariance(replicates: int, n: int) -> pd.DataFrame:
    syntaxes, rows = lavaan.invariance_models(scales.FACTORS, len(scales.LIKERT)), []
    for seed in reporting.progress(range(replicates), "Invariance"):
        for number, fault in enumerate(FAULTS):
            rng = np.random.default_rng([seed, number])
            table, groups = scales.two_groups(rng, n // 2, scales.LIKERT, fault)
            ours = sgcjax.fit(table, method="rank").invariance(scales.SYNTAX, groups)
            found = lavaan.run(table.assign(group=groups), syntaxes, nested=True)
            raw = pd.DataFrame(found[-1]["raw"]).query("op == '~1' and group == 2")
            means = raw.set_index("lhs").loc[list(scales.FACTORS)]
            for (step, own), theirs in zip(ours.tests[1:].iterrows(), found[1:], strict=True):
                pvalue = theirs["difference"]["pvalue"]
                rows.append(
                    {
                        "unequal": fault or "nothing",
                        "step": step,
                        "pvalue": own["pvalue_diff"],
                        "pvalue, lavaan": pvalue,
                        "same decision": (own["pvalue_diff"] < 0.05) == (pvalue < 0.05),
                        "same df": own["df"] == theirs["measures"]["df"],
                        "cfi gap": abs(own["cfi"] - theirs["measures"]["cfi.scaled"]),
                        "means gap": np.abs(ours.means.to_numpy()[0] - means["est"]).max(),
                        "se gap": np.abs(ours.se.to_numpy()[0] / means["se"] - 1).max(),
                    }
                )
    return pd.DataFrame(rows)


@reporting.ignore_warnings()
def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "lavaan_parity", replicates=5)
    parser.add_argument("--rows", type=int, default=1000, help="the rows of each table")
    options = parser.parse_args(arguments)
    reporting.write_table(models(options.replicates, options.rows), options.out, "models")
    reporting.write_table(invariance(options.replicates, options.rows), options.out, "invariance")
