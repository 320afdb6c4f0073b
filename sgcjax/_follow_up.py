"""Telling a follow-up time and its event indicator by their names."""

import re
from collections.abc import Hashable, Iterable, Sequence

from sgcjax._messages import Message, Note, listing, note

# An event indicator may have a third value, for a competing event.
MOST_EVENT_VALUES = 3
_UNIT = r"(time|days?|weeks?|months?|years?|yrs?)"
_TIME = re.compile(
    r"follow.?up|(^|[\W_])(surv(ival)?|fu)([\W_]|$)|^(fu|surv|[dr])?_?time$|^time.?to"
)
# A bare "time" or "follow-up" is as often a visit, or a measurement at one.
_PLAINLY_TIME = re.compile(
    rf"survival|(follow.?up|surv(ival)?|fu)[\W_]?{_UNIT}([\W_]{_UNIT})?"
    rf"|{_UNIT}[\W_]?((of[\W_]?)?follow.?up|to[\W_]?(death|event|relapse|recurrence))"
)
_EVENT = re.compile(r"died|dea(th|d)|status|event|cens|recur|relapse|mort")


def named_like_event(name: Hashable) -> bool:
    return bool(_EVENT.search(str(name).lower()))


def named_like_time(name: Hashable) -> bool:
    return bool(_TIME.search(str(name).lower())) or _plainly_time(name)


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


def _plainly_time(name: Hashable) -> bool:
    return bool(_PLAINLY_TIME.fullmatch(str(name).lower()))
