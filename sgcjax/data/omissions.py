"""Why a column that the user did not ask for was left out of the model, and how to keep it."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from sgcjax._messages import Message, Note, concatenate, listing, note, option
from sgcjax.data import remedies

_AS_COVARIATE = Message(
    "name it in covariates=", "name it in --covariates", "give it the type categorical"
)
_OR_ORDER = _AS_COVARIATE + ", or give its order " + remedies.BY_LEVELS
# Each cause's reason, and what completes "To keep it, ...".
CAUSES: dict[str, tuple[str, str]] = {
    "identifier": ("an identifier or row number", remedies.DECLARE_TYPE),
    "repeated identifier": (
        "an identifier that repeats, so the rows are not independent",
        "give it as " + option("clusters") + ", and standard errors will allow for that",
    ),
    "labels": ("names or free text", "recode it as a few categories"),
    "dates": ("dates or times", "convert it to numbers, such as days or minutes since a start"),
    "levels": ("too many categories for the rows", "merge some, or " + _OR_ORDER),
    "unordered": ("categories with no order, in a model with no covariates", _OR_ORDER),
    "repeats": ("repeats {}", "leave out what it repeats"),
}


class Omission(NamedTuple):
    """A column that was left out for one of `CAUSES`, with any columns that it `repeats`."""

    name: Hashable
    cause: str
    repeats: tuple[Hashable, ...] = ()


def omission_notes(omitted: Sequence[Omission]) -> list[Note]:
    """One note that names every column, or none if there are no columns."""
    alike: dict[tuple[str, str], list[Hashable]] = {}
    for name, cause, repeats in omitted:
        reason, remedy = CAUSES[cause]
        alike.setdefault((reason.format(listing(repeats)), remedy), []).append(name)
    parts = (
        f"{listing(names, len(names))} ({reason}; to keep {'one' if names[1:] else 'it'}, "
        + remedy
        + ")"
        for (reason, remedy), names in alike.items()
    )
    text = "Left out of the model: " + concatenate(parts, "; ") + "."
    return [note("columns_left_out", text, (each.name for each in omitted))] if omitted else []
