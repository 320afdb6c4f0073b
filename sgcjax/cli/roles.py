"""What the options and the types file say of each of FILE's columns."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.cli.opening import InputFile
from sgcjax.cli.types_file import COVARIATES, EVENT, ROLES, SKIP, Entry, joined, read_entries
from sgcjax.data.frames import check_names, with_no_rows
from sgcjax.data.values import distinct, key, same_numbers

_ORDER = "The order is --censored TIME EVENT."


@dataclass
class Roles(InputFile):
    """FILE, and the options of the same names that give its columns their types and roles."""

    types: Path | None = None
    columns: Sequence[str] = ()
    drop: Sequence[str] = ()
    missing: Sequence[str] = ()
    covariates: Sequence[str] = ()
    categorical: Sequence[str] = ()
    spline: Sequence[str] = ()
    censored: Sequence[tuple[str, str]] = ()
    subset: tuple[str, str] | None = None
    weights: str | None = None
    strata: str | None = None
    clusters: str | None = None

    @cached_property
    def entries(self) -> dict[str, Entry]:
        """What the types file and the options together say of each of the table's columns."""
        entries = {name: self._listed.get(name) or Entry() for name in self.column_names}
        chosen, dropped = self.names(self.columns, "--columns"), self.names(self.drop, "--drop")
        codes = [code.strip() for given in self.missing for code in given.split(",")]
        roles = {role: getattr(self, role) for role in ROLES if getattr(self, role) is not None}
        events = self._events()
        for name, entry in entries.items():
            if name in dropped or entry.kind in roles:
                entry.kind = SKIP
            entry.missing = list(dict.fromkeys([*entry.missing, *filter(None, codes)]))
        for role, name in roles.items():
            entries[self.name(name, f"--{role}")].kind = role
        if len(set(roles.values())) < len(roles):
            raise InputError("--weights, --strata and --clusters must name different columns.")
        for name in self._covariate_terms[0]:
            entries[name].kind = (
                entries[name].kind if entries[name].kind in COVARIATES else COVARIATES[0]
            )
        for kind in ("categorical", "spline"):
            for name in self.names(getattr(self, kind), f"--{kind}"):
                entries[name].kind = kind
        _mark_events(events, entries)
        _check_modelled(chosen, entries)
        return entries

    def coded_columns(self) -> list[str]:
        kinds = "strata", "clusters", "categorical"
        coded = [name for name, entry in self.entries.items() if entry.kind in kinds]
        return coded + ([self.subset[0]] if self.subset else [])

    def _events(self) -> dict[str, str]:
        """Each time's event indicator, from the types file and from --censored."""
        pairs = [(time, name) for name, entry in self._listed.items() for time in entry.times]
        pairs += [
            (self.name(a, "--censored"), self.name(b, "--censored")) for a, b in self.censored
        ]
        events: dict[str, str] = {}
        for time, event in pairs:
            if events.setdefault(time, event) != event:
                raise InputError(
                    f"The time {listing([time])} is given two event indicators, "
                    f"{listing([events[time], event])}. Keep one. {_ORDER}"
                )
        if both := [time for time in events if time in events.values()]:
            raise InputError(
                f"{listing(both)} cannot be both a time and an event indicator. {_ORDER}"
            )
        return events

    @cached_property
    def _covariate_terms(self) -> tuple[list[str], list[Any]]:
        """The columns that --covariates names, and its interactions, "auto" and "none"."""
        names: list[str] = []
        others: list[Any] = []
        for given in self.covariates:
            for text in (
                [given] if given in self._known else filter(None, map(str.strip, given.split(",")))
            ):
                if text in ("auto", "none") and text not in self._known:
                    others.append(text)
                    continue
                parts = [text] if text in self._known else text.split(":")
                members = [self.name(part.strip(), "--covariates") for part in parts]
                names += members
                others += [tuple(members)] * (len(members) > 1)
        return names, others

    def _subset_rows(self) -> np.ndarray | None:
        if self.subset is None:
            return None
        name, given = self.name(self.subset[0], "--subset"), self.subset[1]
        found, codes = distinct(self.frame_with([name])[name])
        meaning_of = str if same_numbers(found) else key
        meanings = [meaning_of(cell) for cell in found]
        wanted = [given] if meaning_of(given) in meanings else given.split(",")
        if absent := [value for value in wanted if meaning_of(value) not in meanings]:
            raise InputError(
                f"No row has {listing(absent)} in {listing([name])}, whose values are "
                f"{listing(found)}."
            )
        return np.array([meaning in map(meaning_of, wanted) for meaning in meanings] + [False])[
            codes
        ]

    @property
    def design(self) -> dict[str, str]:
        return {entry.kind: name for name, entry in self.entries.items() if entry.kind in ROLES}

    def names(self, given: Sequence[str], option: str) -> list[Any]:
        """The columns that an option lists. A comma parts names, unless it is within one."""
        parts = (
            [text] if text in self._known else filter(None, map(str.strip, text.split(",")))
            for text in given
        )
        names = [self.name(text, option) for part in parts for text in part]
        if given and not names:
            raise InputError(f"{option} is empty. Name a column, or leave the option out.")
        return names

    def name(self, text: str, option: str) -> Any:
        if text not in self._known:
            check_names([text], with_no_rows(list(self._known)), option)
        return self._known[text]

    def check_modelled(self, names: Iterable[str]) -> None:
        """Refuse a column that is asked for, but that is left out or has another role."""
        _check_modelled(names, self.entries)

    @cached_property
    def _listed(self) -> dict[str, Entry]:
        return read_entries(self.types, with_no_rows(self.column_names)) if self.types else {}

    @cached_property
    def _known(self) -> dict[str, Hashable]:
        """The names that an option can give, by their spelling."""
        return {name: name for name in self.column_names}


def _mark_events(events: dict[str, str], entries: dict[str, Entry]) -> None:
    """Make each indicator the event for its times. Neither may have another role."""
    for name in [*events, *events.values()]:
        if (kind := entries[name].kind) in (*ROLES, *COVARIATES):
            own = "a censored time" if name in events else "an event indicator"
            other = f"the {kind}" if kind in ROLES else "a covariate"
            raise InputError(f"{listing([name])} is {own}, so it cannot also be {other}. {_ORDER}")
    for event in events.values():
        entries[event].kind = EVENT + joined([time for time in events if events[time] == event])


def _check_modelled(names: Iterable[str], entries: dict[str, Entry]) -> None:
    for name in names:
        if (kind := entries[name].kind) in ROLES:
            raise InputError(f"{listing([name])} holds the {kind}, so it cannot be modelled.")
        if times := entries[name].times:
            raise InputError(
                f"{listing([name])} is asked for, but it is given as the event indicator of the "
                f"time {listing(times)}, and an indicator is not modelled. {_ORDER} Swap the two "
                "names if they are the wrong way round, or else ask for the time alone."
            )
        if kind == SKIP:
            raise InputError(
                f"{listing([name])} is asked for, but --drop or the types file leaves it out. "
                "Stop dropping it, or change its type from skip."
            )
