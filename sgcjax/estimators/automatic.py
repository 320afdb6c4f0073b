"""The default method: the rank fit where it is sound, and otherwise the likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from sgcjax._messages import listing
from sgcjax.data.defaults import PRIOR_ROWS
from sgcjax.data.pairs import NamedPairs
from sgcjax.data.table import Table
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.likelihood.estimator import LikelihoodEstimator, memory_for_errors
from sgcjax.estimators.rank import RankEstimator
from sgcjax.estimators.statistics import RankStatistics
from sgcjax.runtime.resources import DEFAULT_MEMORY, Resources

# With fewer rows for each column, the rank fit's regressions are far noisier than they need be.
ROWS_PER_COLUMN = 50
# Past these sizes the likelihood takes many minutes, which nobody should wait for without asking.
MOST_COLUMNS, MOST_CELLS = 100, 1_000_000


@dataclass(frozen=True)
class Automatic:
    """A rule for choosing an estimator. Its fit is that estimator's, with the reason."""

    rank: RankEstimator
    likelihood: LikelihoodEstimator

    def fit(self, table: Table, resources: Resources) -> Fit:
        ranks = RankStatistics(table, resources)
        if self.likelihood.prior_rows != PRIOR_ROWS:
            choice = "The likelihood was chosen over the rank fit, because a prior was asked for."
            return replace(self.likelihood.fit(table, resources), choice=choice)
        if _too_large(table):
            choice = "The rank fit was chosen, because the likelihood of so large a table is slow."
            return replace(self.rank.assemble(ranks), choice=choice)
        if not (reason := _beyond_ranks(ranks) or _fault(ranked := self.rank.assemble(ranks))):
            return replace(ranked, choice="The rank fit was chosen, because it is sound here.")
        choice = f"The likelihood was chosen over the rank fit, because {reason}."
        return replace(self.likelihood.fit(table, resources), choice=choice)


def _too_large(table: Table) -> bool:
    size, n_rows = len(table.columns), table.n_rows - table.n_unused
    needed = memory_for_errors(table)
    return size > MOST_COLUMNS or size * n_rows > MOST_CELLS or needed > DEFAULT_MEMORY


def _beyond_ranks(ranks: RankStatistics) -> str:
    """What tells against the rank fit before it is made."""
    if ranks.table.adjusted:
        return "there are " + ("covariates" if ranks.table.covariates else "censored values")
    if np.median(ranks.shared_rows) < ROWS_PER_COLUMN * len(ranks.table.columns):
        return f"there are fewer than {ROWS_PER_COLUMN} rows for each column"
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
        return "some pairs of columns share few rows"
    return ""
