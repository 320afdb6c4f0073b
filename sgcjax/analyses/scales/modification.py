"""Modification indices: how much the fit would gain from each parameter that the model fixes."""

from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
import pandas as pd
import scipy

from sgcjax.analyses.scales.geometry import effort_for
from sgcjax.analyses.scales.goodness import Goodness
from sgcjax.analyses.scales.specification import Specification
from sgcjax.core.structural import entry_slopes
from sgcjax.data.syntax.parser import Relation
from sgcjax.runtime.kernels import run

COLUMNS = ["lhs", "op", "rhs", "mi", "epc", "mi_scaled", "pvalue"]
# A parameter is not identified if the others can mimic all but this share of its effect.
_LEAST_NEW_SHARE = 1e-10


def modification_indices(specification: Specification, goodness: Goodness) -> pd.DataFrame:
    """A score test for each candidate that would be identified, the largest first."""
    candidates, moments, solution = _candidates(specification), goodness.moments, goodness.solution
    if not candidates:
        return pd.DataFrame(columns=COLUMNS)
    own, structure = len(specification.entries), specification.structure
    # Each candidate becomes one more entry, which is fixed at 0.
    added = replace(specification, entries=[*specification.entries, *candidates]).structure
    chosen = own + np.arange(len(candidates))
    effort = effort_for(len(candidates) * len(moments.value))
    with moments.groups[0].resources.on_main_device():
        slopes, violations = run(entry_slopes, added, solution.parameters, chosen, effort=effort)
    if structure.constraints:
        # The other parameters have to move so that the constraints still hold.
        repairs = np.linalg.pinv(solution.slopes.constraints, 1e-7) @ violations.T
        slopes = slopes - (solution.slopes.moments @ repairs).T

    slopes = slopes * np.sqrt(moments.tested_weights)
    new = slopes - slopes @ goodness.tangents @ goodness.tangents.T
    information = np.sum(new**2, axis=1)
    kept = information > _LEAST_NEW_SHARE * np.maximum(np.sum(slopes**2, axis=1), 1)
    new, information = new[kept], information[kept]
    score = new @ goodness.weighted_residuals
    within = np.sum(new @ moments.within * new, axis=1)
    between = np.sum((new @ moments.between.T) ** 2, axis=1)
    scaled = score**2 / (within + between)
    # The degrees of freedom are those of Rubin's rules, or else of the design.
    with np.errstate(divide="ignore"):
        df = max(len(moments.tables) - 1, 1) * (1 + within / between) ** 2
    df = np.minimum(df, moments.tables[0].df.min())
    residuals = (moments.value - solution.prediction.moments) * np.sqrt(moments.tested_weights)
    names = [(each.lhs, each.op, each.rhs) for each in candidates]
    table = pd.DataFrame(names, columns=COLUMNS[:3])[kept].assign(
        mi=score**2 / information,
        epc=new @ residuals / information,
        mi_scaled=scaled,
        pvalue=2 * scipy.special.stdtr(df, -np.sqrt(scaled)),
    )
    return table.sort_values("mi", ascending=False, ignore_index=True)


def _candidates(specification: Specification) -> list[Relation]:
    """The loadings, covariances and regressions that are absent or fixed, as lavaan lists them."""
    syntax, structure = specification.syntax, specification.structure
    entries = specification.entries
    indicators = {entry.rhs for entry in entries if entry.op == "=~"}
    in_regressions = dict.fromkeys(
        n for entry in entries if entry.op == "~" for n in entry.ends if n not in syntax.terms
    )
    free = {e.key for e, row in zip(entries, structure.design, strict=True) if row.any()}
    possible = [
        *(entry for entry in entries if not entry.is_variance),
        *(Relation(f, "=~", n) for f in syntax.factors for n in syntax.columns if n in indicators),
        *(Relation(a, "~~", b) for a, b in combinations(syntax.columns, 2)),
        *(Relation(a, "~~", b) for a, b in combinations(syntax.factors, 2)),
        *(Relation(a, "~", b) for a, b in permutations(in_regressions, 2)),
        *(Relation(a, "~~", b) for a, b in combinations(in_regressions, 2)),
        *(
            Relation(a, "~", term)
            for a in (*syntax.factors, *syntax.columns)
            for term in syntax.terms
        ),
    ]
    distinct: dict[object, Relation] = {}
    for each in possible:
        if each.key not in free:
            distinct.setdefault(each.key, Relation(each.lhs, each.op, each.rhs, fixed=0))
    return list(distinct.values())
