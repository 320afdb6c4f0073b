"""What to say where a test of a posterior fit uses the rank estimates, which are `fit.tested`."""

from collections.abc import Sequence

from sgcjax._messages import Note, listing, note
from sgcjax.data.column import MISSING
from sgcjax.estimators.fit import Fit

THIS_ANALYSIS = "This analysis uses"


def tested_lines(fit: Fit, subject: str) -> list[str]:
    """A line for a result's heading, unless the test uses the model's own estimates."""
    text = f"{subject} the rank estimates, which the prior has not shrunk."
    return [] if fit.tested is fit else [text]


def tested_gap_notes(fit: Fit, columns: Sequence[int], subject: str) -> list[Note]:
    """That gaps bias the rank estimates of these columns, of which the fit itself said nothing."""
    if fit.tested is fit or not fit.table.has_rows:
        return []
    found = fit.tested.estimator.notes(fit.tested)
    involved = {name for one in found if one.code == "dependent_gaps" for name in one.columns}
    chosen = (fit.table.columns[index] for index in columns)
    names = [own.name for own in chosen if own.name in involved and MISSING in own.codes]
    text = (
        f"{subject} the rank estimates, which assume that cells are missing completely at random. "
        f"The gaps in {listing(names)} depend strongly on other columns, so those estimates can be "
        "biased. Repeat the analysis on completed tables from multiple imputation."
    )
    return [note("dependent_gaps", text, names)] if names else []
