"""Rows below the header that are not observations: totals, notes and repeats of the header."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import warn
from sgcjax._messages import listing, note
from sgcjax.data.files.layout import STATISTIC, TOTAL, Source, is_comment, is_word
from sgcjax.data.files.numerals import is_blank, is_number

# The label of a total, and the start of a note, are looked for in this many columns.
LEADING_COLUMNS = 3
# A note is a sentence, has a heading, or starts with a sign; a name or an identifier does not.
_NOTE = re.compile(r"^\W|:|\s.*\s|^\d+ \w")
_HEADED_NOTE = re.compile(r"\s*(notes?|sources?|comments?|abbreviations?)\s*:", re.IGNORECASE)
_GROUP_TOTAL = re.compile(r"(.+) (?:total|average|mean)|(?:total|average|mean) (?:of |for )?(.+)")
# Beside a word that matches the pattern, these are categories.
_CATEGORIES = {
    ("average",): re.compile(r"(very )?(good|poor|bad)|excellent|(above|below) average"),
    ("total", "subtotal"): re.compile(r"partial|hemi.*|near.total"),
}
_LOOKED_AT = 200


def observations(
    lead: pd.DataFrame, names: Sequence[str], lone: np.ndarray, bare: np.ndarray, source: Source
) -> np.ndarray:
    """Which rows are observations. The others are warned of.

    Args:
        lead: the table's first columns, labelled by position and indexed by row number.
        names: the names of all its columns.
        lone: whether each row has only one filled cell.
        bare: whether each row is a line with no separator.
    """
    kept = np.ones(len(lead), dtype=bool)
    texts = [j for j in lead if lead[j].dtype.kind not in "biuf"]
    if not texts or len(names) < 2:
        return kept
    if named := [j for j in lead if names[j]]:
        repeats = np.all([(lead[j] == names[j]).to_numpy(bool, na_value=False) for j in named], 0)
        if repeats.any() and len(named) > 1:
            source.warn_of_skipped(lead.index[repeats], "the column names again")
            kept &= ~repeats
    for j in texts:
        notes = _notes(lead[j][kept], lone[kept], bare[kept], first=not any(names[:j]))
        if notes.any():
            source.warn_of_skipped(lead.index[kept][notes], "a note", lead[j][kept][notes])
            kept[kept] = ~notes
    for j in texts:
        left = lead.loc[kept, [other for other in named if other < j]]
        totals, doubtful = _summaries(lead[j][kept], left)
        if doubtful.any():
            text = (
                f"The label {listing(lead[j][kept][doubtful].unique(), 6)} in "
                f"{source.at(*lead.index[kept][doubtful])} was read as a category. If it marks "
                "totals or averages of other rows, delete those rows."
            )
            warn(note("possible_totals", text))
        if totals.any():
            text = (
                f"Skipped {source.at(*lead.index[kept][totals])}, as a total or an average and "
                f"not an observation: {listing(lead[j][kept][totals].unique(), 6)}. If it is an "
                "observation, give it another label."
            )
            warn(note("summary_rows", text))
            kept[kept] = ~totals
    return kept


def _notes(column: pd.Series, lone: np.ndarray, bare: np.ndarray, first: bool) -> np.ndarray:
    """Comments, and words alone in their row that are unlike the rest of the column."""
    codes, found = pd.factorize(column)
    found = np.asarray(found, dtype=object)
    usual = [cell for cell in found[codes[~lone & (codes >= 0)][:_LOOKED_AT]] if not is_blank(cell)]
    notes = np.zeros(len(column), dtype=bool)
    if first and not _mostly(_is_remark, usual):
        notes = np.array([*map(_is_remark, found), False])[codes]
    numeric = _mostly(is_number, usual)
    terse = first and sum(map(_is_sentence, usual)) <= len(usual) / 10
    in_data = set(codes[~lone]) if lone.any() else set()
    for row in np.flatnonzero(lone & (codes >= 0)):
        cell = found[codes[row]]
        if isinstance(cell, str) and is_word(cell) and codes[row] not in in_data:
            notes[row] |= bare[row] or numeric or (terse and _is_sentence(cell))
    return notes


def _is_remark(cell: Any) -> bool:
    # Among the data, a comment has words, which a tag or a colour such as #ff0000 does not.
    return isinstance(cell, str) and (
        (is_comment(cell) and " " in cell.strip()) or bool(_HEADED_NOTE.match(cell))
    )


def _is_sentence(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_NOTE.search(cell.strip()))


def _mostly(test: Callable[[Any], bool], cells: Sequence[Any]) -> bool:
    return sum(map(test, cells)) > len(cells) / 2


def _summaries(column: pd.Series, left: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The rows that `column` labels as a total or another statistic of others, and those it may.

    "Total" and "Average" can also be categories, and "SD" or "Max" a place or a person. So a word
    counts only if every row that has it stands where a summary would.
    """
    codes, found = pd.factorize(column)
    words = [cell.strip().casefold() if isinstance(cell, str) else "" for cell in found]
    blank = np.array([*map(is_blank, found), True])[codes]
    numeric = _mostly(is_number, np.asarray(found, dtype=object)[codes[~blank][:_LOOKED_AT]])
    total = np.array([*_total_labels(words, numeric), False])[codes]
    if not total.any():
        return total, total
    # A label that only the last row has is suspect whatever stands beside it.
    doubtful = total & (codes == codes[-1]) & (np.count_nonzero(codes == codes[-1]) == 1)
    marked = total | np.array([*(bool(STATISTIC.fullmatch(word)) for word in words), False])[codes]

    def without_words_of(rows: np.ndarray) -> np.ndarray:
        return marked & ~np.isin(codes, codes[marked & rows])

    # To the left of a summary's label there is nothing, or the name of its group.
    groups = left.mask(left.map(is_blank)) if left.shape[1] else left
    same_group = (groups.isna() | (groups == groups.shift())).all(axis=1).to_numpy()
    marked = without_words_of(~same_group)
    blocks = _blocks(marked)
    marked = without_words_of(~np.isin(blocks, blocks[marked & total]))
    others = codes[~marked & ~blank]
    if numeric or len(set(others)) == len(others) > 1:
        return marked, doubtful & ~marked

    # Among categories, a block of summaries has each word once, and ends its group or the table.
    marked = without_words_of(pd.MultiIndex.from_arrays([_blocks(marked), codes]).duplicated())
    blocks, data = _blocks(marked), ~marked & ~blank
    parts = pd.Series(blocks[data]).groupby(codes[data]).nunique()
    ends_group = (groups != groups.shift(-1)).any(axis=1).to_numpy() | np.roll(marked, -1)
    by_group = (
        left.shape[1] > 0 and groups[marked].notna().any(axis=None) and ends_group[marked].all()
    )
    if not by_group and (parts > 1).any():
        at_edge = np.minimum.accumulate(marked) | np.minimum.accumulate(marked[::-1])[::-1]
        doubtful |= marked & total
        marked = without_words_of(~at_edge)
    return marked, doubtful & ~marked


def _total_labels(words: list[str], numeric: bool) -> list[bool]:
    """Which words name a total or a mean, including "North Total" where "North" is a label."""
    labels = set(words)
    for categories, companion in _CATEGORIES.items():
        if not labels.isdisjoint(categories) and any(map(companion.fullmatch, labels)):
            words = ["" if word in categories else word for word in words]

    def of_group(word: str) -> bool:
        found = _GROUP_TOTAL.fullmatch(word) if " " in word else None
        return found is not None and (numeric or (found[1] or found[2]) in labels)

    return [bool(TOTAL.fullmatch(word)) or of_group(word) for word in words]


def _blocks(marked: np.ndarray) -> np.ndarray:
    """For each row, how many runs of marked rows start at it or above it."""
    return np.cumsum(marked & ~np.append(False, marked[:-1]))


def warn_of_unlabelled_total(frame: pd.DataFrame, place: str) -> None:
    """Warn if each number in the last row, which is at `place`, sums or averages those above."""
    names = []
    for name, cells in frame.items():
        if cells.dtype.kind not in "iuf" or pd.isna(last := cells.iloc[-1]):
            continue
        above = cells.iloc[:-1].dropna().to_numpy(dtype=float)
        if len(above) < 3:
            continue
        with np.errstate(all="ignore"):
            is_sum = np.isclose(last, above.sum(), rtol=1e-9, atol=0) and last not in above
            is_mean = np.isclose(last, above.mean(), rtol=1e-9, atol=0) and last not in above
        if not (is_sum or is_mean):
            return
        names.append(name)
    if len(names) > 1:
        text = (
            f"Each number in {place} is the sum or the mean of those above it, in "
            f"{listing(names)}. It was read as an observation. If it is not, delete it or label "
            "it Total."
        )
        warn(note("possible_totals", text, names))
