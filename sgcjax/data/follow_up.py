"""The warning that a follow-up time was not fitted as censored.

A time and its event indicator are recognised by their names. An analysis looks for the indicator
in the model. The fit looks among the columns that it leaves out, since no analysis can see those.
"""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence

from sgcjax._messages import Message, Note, listing, note
from sgcjax.data.column import Column
from sgcjax.data.table import Table

# An event indicator may have a third value, for a competing event.
_MOST_EVENT_VALUES = 3
_UNIT = r"(time|days?|weeks?|months?|years?|yrs?)"
_TIME = re.compile(
    r"follow.?up|(^|[\W_])(surv(ival)?|fu)([\W_]|$)|^(fu|surv|[dr])?_?time$|^time.?to"
)
# A bare "time" or "follow-up" is as often a visit, or a measurement at one.
_PLAINLY_TIME = re.compile(
    rf"survival|(follow.?up|surv(ival)?|fu)[\W_]?{_UNIT}([\W_]{_UNIT})?"
    rf"|{_UNIT}[\W_]?((of[\W_]?)?follow.?up|to[\W_]?(death|event|relapse|recurrence))"
)
_EVENT = re.compile(r"died|dea(th|d)|status|event|cens|cnsr|alive|recur|relapse|mort")


def named_like_event(name: Hashable) -> bool:
    return bool(_EVENT.search(str(name).lower()))


def named_like_time(name: Hashable) -> bool:
    return bool(_TIME.search(str(name).lower())) or _plainly_time(name)


def possible_indicators(n_values: Mapping[Hashable, int]) -> list[Hashable]:
    """The columns that could mark events, from each one's name and its number of values."""
    return [
        name
        for name, count in n_values.items()
        if 1 < count <= _MOST_EVENT_VALUES and named_like_event(name)
    ]


def follow_up_notes(table: Table, columns: Sequence[int]) -> list[Note]:
    """The warning for an analysis of these columns."""
    indicators = [column.event for column in table.columns if column.event is not None]
    n_values = {column.name: len(column.values) for column in [*table.all_columns, *indicators]}
    chosen = (table.columns[index] for index in columns)
    return uncensored_notes(_uncensored(chosen), possible_indicators(n_values))


def unread_indicator_notes(columns: Iterable[Column], unread: Iterable[Hashable]) -> list[Note]:
    """The warning for a fit of `columns`, if one of the `unread` is named like an indicator."""
    events = list(filter(named_like_event, unread))
    return uncensored_notes(_uncensored(columns), events) if events else []


def uncensored_notes(uncensored: Iterable[Hashable], events: Sequence[Hashable]) -> list[Note]:
    """That some of these columns look like times. With no `events`, their names must be plain."""
    times = list(filter(named_like_time if events else _plainly_time, uncensored))
    if not times:
        return []
    event = events[0] if events else "event"
    text = (
        f"{listing(times)} looks like a follow-up time, and was fitted as if every time ended in "
        "an event. If some are censored this analysis is wrong, so name the event indicator, as "
        "in "
        + Message(
            f"censored={{{listing(times[:1])}: {listing([event])}}}.",
            f"--censored {times[0]} {event}.",
        )
    )
    return [note("uncensored_time", text, times)]


def _uncensored(columns: Iterable[Column]) -> list[Hashable]:
    return [column.name for column in columns if not (column.discrete or column.censored)]


def _plainly_time(name: Hashable) -> bool:
    return bool(_PLAINLY_TIME.fullmatch(str(name).lower()))
