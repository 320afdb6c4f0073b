"""The report's list of warnings, which states each cause once."""

from collections.abc import Hashable, Mapping, Sequence

from sgcjax import Note
from sgcjax._messages import with_labels

_PROJECTION = {"projected", "singular"}
_FLAGS = {"pair_at_boundary", "never_together", "constant_on_shared_rows", "flagged_pairs"}
# Each analysis gives these warnings anew, in its own words. They repeat one with a listed code.
_REPEATED = {
    "projected": _PROJECTION,
    "singular": _PROJECTION,
    "flagged_pairs": _FLAGS,
    "marginal_withheld": _FLAGS,
    **{code: {code} for code in ("few_rows", "never_together", "chains_not_converged")},
}


def by_cause(
    warnings: Sequence[Note], sections: Sequence[str], labels: Mapping[Hashable, str]
) -> list[tuple[str, str]]:
    """For each cause, the sections that it affects and the text of its first warning.

    `sections` has the section in which each warning arose.
    """
    found: list[tuple[Note, dict[str, None]]] = []
    for warning, section in zip(warnings, sections, strict=True):
        affected = next((own for first, own in found if _repeats(warning, first)), None)
        if affected is None:
            found.append((warning, {section: None}))
        else:
            affected[section] = None
    # The tables show only labels, so a warning gives the label after each name.
    return [("; ".join(own), with_labels(first, "command line", labels)) for first, own in found]


def _repeats(later: Note, first: Note) -> bool:
    return later.code in _REPEATED and first.code in _REPEATED[later.code]
