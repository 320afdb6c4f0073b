"""Warnings about columns that can be fitted, but perhaps not as the user meant."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sgcjax._errors import warn
from sgcjax._messages import Message, listing, note, option
from sgcjax.data import limits, remedies
from sgcjax.data.column import MISSING, Column
from sgcjax.data.file_notes import FileNotes
from sgcjax.data.inference import TOLERATED_BIAS, tie_bias
from sgcjax.data.missing_codes import KEEP_CODES
from sgcjax.data.suspects import dummy_sets, may_be_identifier
from sgcjax.data.words import is_non_answer

# Rounded laboratory values that are declared continuous reach about half of this.
_DECLARED_BIAS = 0.02
_MOST_SHOWN = 12


@dataclass(frozen=True)
class Findings:
    """What reading a column found among its values.

    Attributes:
        gaps: the number of cells with each undeclared code that was read as a gap.
        doubtful: the values that may be codes for a gap, and were ranked.
        kept: whether the user said that there are no undeclared codes.
        in_days: whether its cells are durations.
    """

    gaps: Mapping[Hashable, int] = field(default_factory=dict)
    doubtful: Sequence[float] = ()
    kept: bool = False
    in_days: bool = False


def warn_of_gaps(gaps: Mapping[Hashable, Mapping[Hashable, int]], fit: str = "") -> None:
    """Say how many cells of each column were read as gaps. `fit` precedes the way to keep them."""
    if not gaps:
        return
    shown = {
        name: "has " + ", ".join(f"{listing([code])} ({count:,})" for code, count in own.items())
        for name, own in gaps.items()
    }
    keep = Message(
        f"with missing={{{listing(list(gaps)[:1])}: {KEEP_CODES!r}}}.",
        f"with --missing {KEEP_CODES}.",
        f"by writing {KEEP_CODES} under missing.",
    )
    text = (
        f"Cells that mark a missing answer were read as gaps: {_by_column(shown)}. If they are "
        f"real values, keep them {fit}"
    )
    warn(note("read_as_gaps", text + keep, gaps))


def warn_of_types(
    columns: Sequence[Column], left_out: list[Hashable], kinds: dict[Hashable, str]
) -> None:
    """One warning for each cause, naming all of its columns. `kinds` are the declared types."""
    if left_out:
        text = f"Left out of the model because constant or empty: {listing(left_out)}."
        warn(note("constant_columns", text, left_out))
    if changed := {
        column.name: f"is declared {kinds[column.name]} and fitted as {column.kind}"
        for column in columns
        if column.name in kinds and not column.declared
    }:
        text = "No mass of tied values at the minimum or maximum, as the type needs: "
        warn(note("no_mass", f"{text}{_by_column(changed)}.", changed))
    if tied := [column.name for column in columns if _too_tied(column, column.name in kinds)]:
        text = (
            f"Heavy ties in {listing(tied)} will shrink correlations toward 0, because the type "
            "does not allow for them. Declare such a column ordinal (or binary), after rounding "
            f"it if it has over {limits.MAX_LEVELS:,} values."
        )
        warn(note("heavy_ties", text, tied))
    if identifiers := [column.name for column in columns if may_be_identifier(column)]:
        text = (
            f"{listing(identifiers)} looks like a row identifier. Leave it out "
            + remedies.BY_DROPPING
            + ", or declare its type if it is a measurement."
        )
        if repeated := [c.name for c in columns if c.name in identifiers and _repeats(c)]:
            text += (
                f" Values of {listing(repeated)} repeat, so the rows are not independent. Give it "
                "as " + option("clusters") + " for standard errors that allow for that."
            )
        warn(note("identifier", text, identifiers))
    if sets := dummy_sets(columns):
        shown = "; ".join(listing(names) for names in sets)
        text = (
            f"These columns are mutually exclusive, like dummy columns of one variable: {shown}. "
            "They have no joint latent normal, so their correlations mean nothing. Use one "
            "ordinal column if the categories have an order. If not, give all but one of them as "
            + option("covariates")
            + "."
        )
        warn(note("dummy_columns", text, [name for names in sets for name in names]))


def warn_of_limits(
    stand_ins: Mapping[Hashable, Mapping[str, float]], censored: Sequence[Hashable]
) -> None:
    """Say which number stands for each cell such as "<0.4", by column.

    In the `censored` columns, some measurement lies beyond a limit.
    """
    shown = {
        name: "has " + ", ".join(f"{cell!r} (as {number:g})" for cell, number in cells.items())
        for name, cells in stand_ins.items()
    }
    tied = {name: cells for name, cells in shown.items() if name not in censored}
    sentences = []
    if tied:
        sentences.append(
            "Values beyond a limit were ranked as tied, below or above all measured values: "
            f"{_by_column(tied)}."
        )
    if censored:
        sentences.append(
            f"Some measurements of {listing(censored)} lie beyond a limit that other cells give, "
            "so each of those cells was censored at its own limit."
        )
    if ends := {name: cells for name, cells in shown.items() if name in censored}:
        sentences.append(f"Beyond all measured values, {_by_column(ends)}.")
    if shown:
        sentences.append(
            "The number in brackets does not affect correlations, but stands for such a value in "
            "predictions, imputations and effects."
        )
    if sentences:
        warn(note("detection_limit", " ".join(sentences), dict.fromkeys([*shown, *censored])))


def warn_of_values(
    columns: Sequence[Column], suspects: Mapping[Hashable, Findings], notes: FileNotes
) -> None:
    """Warn of values that are probably not in an order of size.

    `columns` are those whose levels the user did not list, and `suspects` has what was found
    in every column.
    """
    warn_of_gaps({name: found.gaps for name, found in suspects.items() if found.gaps})
    if durations := [name for name, found in suspects.items() if found.in_days]:
        text = f"The durations in {listing(durations)} were read as days, which results are in too."
        warn(note("durations", text, durations))
    if nominal := [
        column.name
        for column in columns
        if column.kind == "ordinal" and not column.declared and column.name in notes.nominal
    ]:
        text = (
            f"The file marks {listing(nominal)} as nominal, but the values were ranked by their "
            "codes. Declare the type ordinal if that order is real, or else adjust for it "
            + remedies.as_covariate(nominal[0])
            + "."
        )
        warn(note("nominal_codes", text, nominal))
    numeric = (column.name for column in columns if column.values.dtype != object)
    if lost := [name for name in numeric if name in notes.order_lost]:
        text = (
            f"The file marks {listing(lost)} as ordered categories, but Parquet does not keep the "
            "order of categories that are numbers, so they were ranked by size. Give their order "
            + remedies.BY_LEVELS
            + "."
        )
        warn(note("order_lost", text, lost))
    columns = [column for column in columns if not suspects[column.name].kept]
    if labels := {c.name: found for c in columns if (found := _non_answers(c, notes))}:
        text = (
            f"Answers such as {next(iter(labels.values()))[0]!r} in {listing(labels)} were ranked "
            "among the real values. Declare them "
            + remedies.by_missing_codes(labels)
            + ", or keep them by listing the order "
            + remedies.BY_LEVELS
            + "."
        )
        warn(note("non_answers", text, labels))
    if codes := {c.name: own for c in columns if (own := _unlabelled(c.name, suspects, notes))}:
        shown = _by_column({name: f"has {listing(own)}" for name, own in codes.items()})
        text = (
            "Values that look like codes for a gap, and stand apart from the rest of their "
            f"column, were ranked as real values: {shown}. If they mark gaps, declare them "
            + remedies.by_missing_codes(codes)
            + "."
        )
        warn(note("undeclared_codes", text, codes))


def _by_column(texts: Mapping[Hashable, str]) -> str:
    shown = [f"{listing([name])} {text}" for name, text in texts.items()]
    more = [f"and {len(shown) - _MOST_SHOWN:,} more"] * (len(shown) > _MOST_SHOWN)
    return "; ".join(shown[:_MOST_SHOWN] + more)


def _repeats(column: Column) -> bool:
    return int(np.count_nonzero(column.codes != MISSING)) > len(column.values)


def _too_tied(column: Column, declared: bool) -> bool:
    if column.censored:
        return False
    if declared:
        return tie_bias(column) > _DECLARED_BIAS
    # Inference leaves ties unmodelled only where there are too many values for an ordinal.
    return len(column.values) > limits.MAX_LEVELS and tie_bias(column) > TOLERATED_BIAS


def _non_answers(column: Column, notes: FileNotes) -> list[str]:
    labelled = notes.codes.get(column.name, {})
    found = [
        label for label, code in labelled.items() if is_non_answer(label) and code in column.values
    ]
    if column.values.dtype == object:
        found += filter(is_non_answer, column.values)
    return list(dict.fromkeys(found))


def _unlabelled(
    name: Hashable, suspects: Mapping[Hashable, Findings], notes: FileNotes
) -> list[float]:
    """A column's suspect codes, less those with a label, which says better what they mean."""
    labelled = notes.codes.get(name, {}).values()
    return [code for code in suspects[name].doubtful if code not in labelled]
