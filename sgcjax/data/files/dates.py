"""Dates as SAS, SPSS and Stata store them, for a file in which some cannot be converted."""

import re

import numpy as np
import pandas as pd

from sgcjax._errors import warn
from sgcjax._messages import listing, note

_DAY = 86_400
_SAS = {
    "DATETIME|DATEAMPM|MDYAMPM|(E|B|IS)8601D[TN]": 1,
    "DATE|WEEKDATE|MMDDYY|DDMMYY|YYMMDD|(E|B|IS)8601DA": _DAY,
}
# For each format, day zero and the seconds in a unit of each style of display.
_CALENDARS: dict[str, tuple[str, dict[str, float] | dict[str, int]]] = {
    ".xpt": ("1960-01-01", _SAS),
    ".sas7bdat": ("1960-01-01", _SAS),
    ".sav": ("1582-10-14", {"[AEJS]?DATE|YMDHMS": 1}),
    ".dta": ("1960-01-01", {"%-?t[cC]": 0.001, "%-?t?d": _DAY}),
}
_FIRST, _LAST = np.datetime64("0001-01-01", "s"), np.datetime64("9999-12-31T23:59:59")


def with_dates(cells: pd.Series, style: str, ending: str, file_name: str) -> pd.Series:
    """A column as dates, if `style` displays it so. A number that is no date becomes a gap."""
    day_zero, units = _CALENDARS[ending]
    unit = next((unit for pattern, unit in units.items() if re.match(pattern, style)), None)
    if unit is None:
        return cells
    origin = np.datetime64(day_zero, "s")
    seconds = cells.to_numpy(dtype=float, na_value=np.nan) * unit
    wrong = (seconds < (_FIRST - origin).astype(int)) | (seconds > (_LAST - origin).astype(int))
    if wrong.any():
        text = (
            f"Column {listing([cells.name])} of {file_name} has a date outside the years 1 to "
            f"9999 in row {listing(np.flatnonzero(wrong) + 1, 5)}, which was read as a gap."
        )
        warn(note("bad_dates", text, [cells.name]))
    elapsed = np.where(wrong, np.nan, np.round(seconds * 1000)).astype("timedelta64[ms]")
    return pd.Series(origin + elapsed, name=cells.name)
