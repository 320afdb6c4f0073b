"""Times with an event indicator, which says whether each time was seen or censored."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import Message, listing, note, worded
from sgcjax.data import options, remedies
from sgcjax.data.censoring import ABOVE, EXACT
from sgcjax.data.column import MISSING, Column
from sgcjax.data.frames import check_names
from sgcjax.data.ordering import Ranked
from sgcjax.data.values import key, objects, recode
from sgcjax.data.words import are_no_and_yes

_EXAMPLE = 'as in censored={"months": "died"}'
_CENSORED = "censored|alive|living|survived|survivor|no event|event.free"
_EVENT = "event|uncensored|dead|death|died|deceased|non.?survivor"

# The words of a flag's name say what its 1 marks.
_MARKS_EVENT = r"events?|uncensored|dead|deaths?|died|deceased|nonsurvivor"
_MARKS_CENSORING = r"cnsr|censored|alive|living|surviv(ed|ors?|ing)|eventfree"
# A 1 in "censor" is an event in many of R's tables, and a censored time in many of SAS's.
_MARKS_EITHER = r"\w*cens(or\w*)?|lost"
_NEGATIONS = ("no", "not", "never", "without")


def declared_events(headings: pd.DataFrame, censored: Any) -> dict[Hashable, Hashable]:
    """The name of each time's event indicator."""
    if censored is None:
        return {}
    if not options.is_mapping(censored):
        raise InputError(f"censored must map each time to its event indicator, {_EXAMPLE}.")
    if not all(isinstance(name, Hashable) for _, name in censored.items()):
        raise InputError(f"An event indicator is given by the name of its column, {_EXAMPLE}.")
    events = dict(censored.items())
    check_names([*events, *events.values()], headings, "censored")
    if both := [name for name in events if name in events.values()]:
        raise InputError(f"{listing(both)} cannot be both a time and an event indicator.")
    return events


def indicator(name: Hashable, ranked: Ranked, listed: Sequence[Any] | None) -> Column:
    """An event indicator, as a column whose second value marks an event.

    `listed` is the order of its levels, if the user gave one.
    """
    values, codes = ranked.values, ranked.codes
    if listed is None and values.dtype != object and np.isin(values, [0, 1]).all():
        values, codes = np.array([0, 1], values.dtype), recode(codes, values)
    if len(values) != 2:
        raise InputError(
            f"The event indicator {listing([name])} has the values {listing(values, 6)}. It needs "
            "two. Make a column named event, with 1 where the event was seen, and 0 where the "
            "time is censored or ends in a competing event."
        )
    order = [0, 1] if listed is not None else _censored_first(name, values)
    if order != [0, 1]:
        values, codes = objects(values[order].tolist()), recode(codes, order)
    return Column(name, "binary", values, codes, np.zeros(2)).with_codes(codes, None)


def _censored_first(name: Hashable, values: np.ndarray) -> list[int]:
    """The positions of the censored value and of the event, if words leave no doubt of them.

    An order of low and high will not do, since either a failure or a success can be the event.
    """
    meanings = [key(value) for value in values]
    doubt = f"The event indicator {listing([name])} has the values {listing(values)}"
    for order in [0, 1], [1, 0]:
        low, high = (meanings[at] for at in order)
        if (re.fullmatch(_CENSORED, str(low)) and re.fullmatch(_EVENT, str(high))) or (
            low == "censored" and isinstance(high, str) and not re.fullmatch(_CENSORED, high)
        ):
            return order
        if (low, high) == (0, 1) or are_no_and_yes(low, high):
            if (marks_event := _marks_event(name)) is not None:
                return order if marks_event else order[::-1]
            doubt += ", and columns of such a name are coded both ways round"
    example = f"with levels={{{listing([name])}: [censored, event]}}"
    raise InputError(
        f"{doubt}. List them with the event last, "
        + Message(
            example, *(worded(remedies.BY_LEVELS, way) for way in ("command line", "types file"))
        )
        + "."
    )


def _marks_event(name: Hashable) -> bool | None:
    """Whether a yes in a flag of this name is an event, or None if it could be either."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).casefold())

    def has(pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in words)

    # Trial files join an end point to its flag, as in OSCNSR.
    event, censoring = has(_MARKS_EVENT), has(rf"\w*cnsr|(is)?({_MARKS_CENSORING})")
    first, last = (words[0], words[-1]) if words else ("", "")
    if last == "free" and not censoring:
        return False
    if (event and censoring) or (has("free") and last != "free"):
        return None
    if event or censoring:
        # A non-survivor had the event, and so did a row with a non-cardiac death.
        return event != (first in _NEGATIONS or (censoring and first == "non"))
    unclear = has(_MARKS_EITHER) or first in _NEGATIONS
    return None if unclear or (has("surv(ival)?") and not has("status")) else True


def with_event(time: Hashable, ranked: Ranked, event: Column) -> Ranked:
    """The times, censored where there was no event. Infinity stands for beyond the last of them."""
    if ranked.values.dtype.kind not in "iuf" or ranked.stand_ins:
        raise InputError(
            f"The time {listing([time])} must be plain numbers, since {listing([event.name])} says "
            "which of them are censored."
        )
    unknown = (event.codes == MISSING) & (ranked.codes != MISSING)
    if unknown.any():
        text = (
            f"{listing([event.name])} is missing in {unknown.sum():,} rows that have a time, so "
            f"{listing([time])} was read as a gap there. If no event was seen, write "
            f"{listing(event.values[:1])}."
        )
        warn(note("missing_events", text, [time, event.name]))
    codes = np.where(unknown, MISSING, ranked.codes).astype(np.int32)
    seen, lost = ((codes != MISSING) & (event.codes == code) for code in (1, 0))
    if not seen.any():
        raise InputError(
            f"{listing([event.name])} shows no events, so nothing is known of {listing([time])}. "
            f"An event is marked by {listing(event.values[1:])}."
        )
    values = ranked.values.astype(float)
    if codes[lost].max(initial=MISSING) >= codes[seen].max():
        values = np.append(values, np.inf)
    censoring = np.where(lost, ABOVE, EXACT).astype(np.int8)
    return replace(ranked, values=values, codes=codes, censoring=censoring, levels=False)
