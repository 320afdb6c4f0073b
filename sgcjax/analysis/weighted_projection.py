"""The nearest correlation matrix, in a distance that weighs each pair by its precision."""

import numpy as np
import pandas as pd

from sgcjax.analysis.cautions import announce, flagged_note
from sgcjax.analysis.information import pair_variances, rowless_note
from sgcjax.analysis.results import Printed, Summary, labels, summarize
from sgcjax.core.factor import weighted_nearest
from sgcjax.estimate.fitted import Estimate
from sgcjax.estimate.kernels import run

# The search starts this far inside the cone, as it cannot leave a face that it starts on.
_INSET = 0.01
_SHOWN = 10


class WeightedProjection(Printed):
    """A positive definite alternative to `model.correlation`.

    Attributes:
        matrix: columns × columns, with no eigenvalue below the model's floor.
        projected: false if the estimates were positive definite, and so were left as they were.
        converged: whether the search reached its tolerance.
        notes: the warnings that were issued for this result.
    """

    def __init__(self, estimate: Estimate, places: list[int]) -> None:
        block = estimate.block(places)
        matrix, self.projected, self.converged = block.matrix, block.projected, True
        self._before = block.projection.completed
        notes = [flagged_note(estimate, places, "Each gets little weight, or none if unseen.")]
        if block.projected:
            start = (1 - _INSET) * matrix + _INSET * np.eye(len(places))
            weights = 1 / pair_variances(estimate, places)
            matrix, converged = run(weighted_nearest, self._before, weights, start, estimate.floor)
            matrix, self.converged = (matrix + matrix.T) / 2, bool(converged)
            notes.append(rowless_note(estimate))
        if not self.converged:
            notes.append(
                "The weighted projection did not converge. Its matrix is positive definite, but "
                "may not be the nearest. Nearly copied columns cause this: drop one of each pair."
            )
        names = labels([estimate.table.names[place] for place in places])
        self.matrix = pd.DataFrame(matrix, names, names, copy=True)
        self.notes = announce(notes)
        grid = np.ix_(places, places)
        self._rows = estimate.pairwise.rows[grid]
        self._unseen = np.isnan(estimate.pairwise.correlation[grid])

    def tidy(self) -> pd.DataFrame:
        """A row for each pair, with its correlation before and after; the most moved first."""
        first, second = pairs = np.triu_indices(len(self.matrix), 1)
        before = np.where(self._unseen, np.nan, self._before)[pairs]
        after, names = self.matrix.to_numpy()[pairs], self.matrix.index
        table = {"first": names[first], "second": names[second], "rows": self._rows[pairs]}
        frame = pd.DataFrame(table).assign(before=before, after=after, change=after - before)
        return frame.sort_values("change", key=abs, ascending=False, ignore_index=True)

    def summary(self) -> Summary:
        """The pairs that moved most."""
        heading = [
            f"Precision-weighted projection of {len(self.matrix)} columns",
            "The pairs that moved most:" if self.projected else "Nothing needed to move.",
        ]
        return summarize(heading, self.tidy().head(_SHOWN), self.notes)
