"""Times with an event indicator, which says whether each time was seen or censored."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import listing, note
from sgcjax.data import options, remedies
from sgcjax.data.censoring import ABOVE, EXACT
from sgcjax.data.column import MISSING, Column
from sgcjax.data.frames import check_names
from sgcjax.data.ordering import Ranked
from sgcjax.data.values import key, recode
from sgcjax.data.words import are_no_and_yes

_EXAMPLE = 'as in censored={"months": "died"}'
_CENSORED = "censored|alive|living|survived|survivor|no event|event.free"
_EVENT = "event|uncensored|dead|death|died|deceased|non.?survivor"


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
    if values.dtype != object and listed is None and np.isin(values, [0, 1]).all():
        codes = recode(codes, values)
        values = np.array([0, 1], values.dtype)
    elif listed is None and (order := _censored_first(values)):
        values, codes = values[order], recode(codes, order)
    elif len(values) != 2 or listed is None:
        raise InputError(
            f"The event indicator {listing([name])} has the values {listing(values, 6)}. It needs "
            "two: 1 or True where the event was seen, and 0 or False where the time is censored. "
            + (
                "Recode it, or list its values with the event last, " + remedies.BY_LEVELS + "."
                if len(values) == 2
                else "Make such a column, in which a competing event counts as censored."
            )
        )
    return Column(name, "binary", values, codes, np.zeros(2)).with_codes(codes, None)


def _censored_first(values: np.ndarray) -> list[int] | None:
    """The positions of the censored value and of the event, if their words leave no doubt.

    An order of low and high will not do, since either a failure or a success can be the event.
    """
    if len(values) != 2:
        return None
    meanings = [key(value) for value in values]
    for order in [0, 1], [1, 0]:
        low, high = (meanings[at] for at in order)
        if (
            (low, high) == (0, 1)
            or (re.fullmatch(_CENSORED, str(low)) and re.fullmatch(_EVENT, str(high)))
            or (low == "censored" and isinstance(high, str) and not re.fullmatch(_CENSORED, high))
            or are_no_and_yes(low, high)
        ):
            return order
    return None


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
            f"{listing([time])} was read as a gap there. If no event was seen, write 0."
        )
        warn(note("missing_events", text, [time, event.name]))
    codes = np.where(unknown, MISSING, ranked.codes).astype(np.int32)
    seen, lost = ((codes != MISSING) & (event.codes == code) for code in (1, 0))
    if not seen.any():
        raise InputError(
            f"{listing([event.name])} shows no events, so nothing is known of {listing([time])}. "
            "An event is marked by 1 or True."
        )
    values = ranked.values.astype(float)
    if codes[lost].max(initial=MISSING) >= codes[seen].max():
        values = np.append(values, np.inf)
    censoring = np.where(lost, ABOVE, EXACT).astype(np.int8)
    return replace(ranked, values=values, codes=codes, censoring=censoring, levels=False)
