"""Choosing the rank fit where it is sound, and otherwise the posterior."""

from dataclasses import dataclass, replace

import numpy as np

from sgcjax._messages import listing
from sgcjax.data.pairs import NamedPairs
from sgcjax.data.table import Table
from sgcjax.estimators.bayes.chains import BreakdownError
from sgcjax.estimators.bayes.estimator import BayesEstimator
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.rank import RankEstimator
from sgcjax.runtime.resources import Resources

# Past these sizes sampling takes many minutes, which nobody should wait for without asking.
MOST_COLUMNS, MOST_CELLS = 100, 300_000


@dataclass(frozen=True)
class Automatic:
    """A rule for choosing an estimator. Its fit is that estimator's, with the reason."""

    rank: RankEstimator
    bayes: BayesEstimator

    def fit(self, table: Table, resources: Resources) -> Fit:
        ranked = self.rank.fit(table, resources)
        if not (fault := _fault(ranked)):
            return replace(ranked, choice="The rank fit was chosen, because it is sound here.")
        if not (obstacle := self._obstacle(table, resources)):
            choice = f"The posterior fit was chosen over the rank fit, because {fault}."
            try:
                return replace(self.bayes.sample(ranked.ranks), choice=choice)
            except BreakdownError:
                obstacle = "the sampler broke down, as it can when some columns determine another"
        return replace(
            ranked, choice=f"The rank fit was kept although {fault}, because {obstacle}."
        )

    def _obstacle(self, table: Table, resources: Resources) -> str:
        size = len(table.columns)
        if table.design is not None:
            return "the posterior fit cannot allow for a survey design"
        if size > MOST_COLUMNS or size * (table.n_rows - table.n_unused) > MOST_CELLS:
            return "the posterior fit of so large a table is slow, and has to be asked for"
        if self.bayes.refusal(table, resources):
            return "the posterior fit needs more than the memory budget"
        return ""


def _fault(ranked: Fit) -> str:
    """Why the rank fit would withhold a regression on all the columns, or get it wrong."""
    if ranked.whole.projected:
        return "the pairwise correlations are not positive definite"
    if pairs := NamedPairs.marked(ranked.table, ranked.flagged):
        return f"the rank fit has no standard error for {pairs}"
    if notes := ranked.estimator.notes(ranked):
        return f"gaps depend on observed values, among {listing(notes[0].columns, 6)}"
    cautions = ranked.uncertainty.cautions(np.arange(len(ranked.flagged)).tolist(), inverted=True)
    if any(record.code == "few_rows" for record in cautions):
        return "there are too few rows for large-sample standard errors"
    return ""
