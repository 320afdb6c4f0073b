"""Column names and level labels as JSON, with their types."""

import datetime as dt
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError


def _zoned(moment: dt.datetime) -> list[Any]:
    # The text holds the offset, and a zone's name, where it has one, holds the rest.
    zone = getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)
    return [moment.isoformat(), zone]


def _timestamp(text: str, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(text) if zone is None else pd.Timestamp(text).tz_convert(zone)


def _scalar(dtype: str, raw: bytes) -> np.generic:
    return np.frombuffer(raw, dtype=dtype)[0]


# Each tag's type, its parts, and how they are put together again. A subclass comes before its base.
_TYPES: dict[str, tuple[type, Callable[[Any], Any], Callable[..., Any]]] = {
    "numpy": (np.generic, lambda item: [item.dtype.str, item.tobytes()], _scalar),
    "float": (float, lambda item: [repr(item)], float),
    "complex": (complex, lambda item: [item.real, item.imag], complex),
    "bytes": (bytes, lambda item: [item.hex()], bytes.fromhex),
    "tuple": (tuple, list, lambda *parts: parts),
    "frozenset": (frozenset, list, lambda *parts: frozenset(parts)),
    "decimal": (Decimal, lambda item: [str(item)], Decimal),
    "fraction": (Fraction, lambda item: [item.numerator, item.denominator], Fraction),
    "na": (type(pd.NA), lambda _: [], lambda: pd.NA),
    "nat": (type(pd.NaT), lambda _: [], lambda: pd.NaT),
    "timestamp": (pd.Timestamp, _zoned, _timestamp),
    "datetime": (dt.datetime, _zoned, lambda *parts: _timestamp(*parts).to_pydatetime()),
    "date": (dt.date, lambda item: [item.isoformat()], dt.date.fromisoformat),
    "time": (dt.time, lambda item: [item.isoformat()], dt.time.fromisoformat),
    "duration": (pd.Timedelta, lambda item: [item.to_timedelta64()], pd.Timedelta),
    "timedelta": (
        dt.timedelta,
        lambda item: [item.days, item.seconds, item.microseconds],
        dt.timedelta,
    ),
    "period": (
        pd.Period,
        lambda item: [item.ordinal, item.freqstr],
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    ),
    "interval": (pd.Interval, lambda item: [item.left, item.right, item.closed], pd.Interval),
}


def to_json(label: Any) -> Any:
    """Text, whole numbers, booleans and None as they are; anything else as [tag, *parts]."""
    if label is None or type(label) in (str, int, bool):
        return label
    if isinstance(label, np.str_):
        return str(label)
    for tag, (kind, parts, _) in _TYPES.items():
        if isinstance(label, kind):
            return [tag, *map(to_json, parts(label))]
    if isinstance(label, str | int):
        # A member of a StrEnum or an IntEnum equals its value, so it still matches after loading.
        return str.__str__(label) if isinstance(label, str) else int(label)
    raise InputError(
        f"Cannot save the name or label {label!r}: a {type(label).__name__} could only be stored "
        "by pickling. Replace it by text or a number, and fit again."
    )


def from_json(stored: Any) -> Any:
    if isinstance(stored, dict):
        raise ValueError("a name or label is not a single value")
    if not isinstance(stored, list):
        return stored
    return _TYPES[stored[0]][2](*map(from_json, stored[1:]))
