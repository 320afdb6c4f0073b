"""From the options that say what FILE's columns are to a model."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

import sgcjax
from sgcjax._errors import InputError, warn
from sgcjax._messages import listing, note
from sgcjax.cli.opening import READING, InputFile
from sgcjax.cli.program import use_compilation_cache
from sgcjax.cli.types_file import COVARIATES, EVENT, ROLES, SKIP, Entry, joined, read_entries
from sgcjax.data import follow_up, limits
from sgcjax.data.frames import check_names, with_no_rows
from sgcjax.data.nominal import nominal_columns, place_refused_columns
from sgcjax.data.values import distinct, is_missing, key

if TYPE_CHECKING:
    from sgcjax.model import Model

T = TypeVar("T")
_ORDER = "The order is --censored TIME EVENT."
_FITTING = (
    "types",
    "missing",
    "method",
    "chain_length",
    *ROLES,
    "covariates",
    "categorical",
    "spline",
    "censored",
    "subset",
)


@dataclass
class Source(InputFile):
    """FILE, and the options of the same names that say how to model it."""

    model: Path | None = None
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
    method: str | None = None
    chain_length: int | None = None
    memory: str | None = None

    @classmethod
    def taking(cls, given: dict[str, Any]) -> Source:
        """The source that `given` describes. Its options are taken out of `given`."""
        return cls(
            **{each.name: given.pop(each.name) for each in fields(cls) if each.name in given}
        )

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
        """The columns that --covariates names, and its interactions and "auto"."""
        names: list[str] = []
        others: list[Any] = []
        for given in self.covariates:
            for text in (
                [given] if given in self._known else filter(None, map(str.strip, given.split(",")))
            ):
                if text == "auto" and text not in self._known:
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
        meanings = [key(cell) for cell in found]
        wanted = [given] if key(given) in meanings else given.split(",")
        if absent := [value for value in wanted if key(value) not in meanings]:
            raise InputError(
                f"No row has {listing(absent)} in {listing([name])}, whose values are "
                f"{listing(found)}."
            )
        return np.array([meaning in map(key, wanted) for meaning in meanings] + [False])[codes]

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

    def fitted(
        self,
        needed: Sequence[Any] = (),
        *,
        only: bool = False,
        method: str = "rank",
        any_column: bool = False,
    ) -> Model:
        """The saved model, or a new fit that includes the `needed` columns.

        With `only`, the analysis reads no others. Any fit but the likelihood's then leaves them
        out, so that a column of names need not be dropped. With `any_column`, a column of unordered
        categories becomes a covariate, and is not refused.
        """
        if self._saved is not None:
            return self._saved
        entries, method = self.entries, self.method or method
        _check_modelled(needed, entries)
        usable = [name for name, entry in entries.items() if entry.modelled]
        chosen = self.names(self.columns, "--columns") or usable
        automatic = "auto" in self._covariate_terms[1]
        spare = [name for name in chosen if name not in needed and not entries[name].kind]
        chosen = [] if only and method != "likelihood" else chosen
        unlisted = [name for name in chosen if name not in self._listed and name not in needed]
        if self.types and unlisted and not self.columns:
            # Deleting a column's row is a natural way to try to leave it out.
            warn(
                note(
                    "unlisted_columns",
                    f"{self.types.name} has no row for {listing(unlisted)}, so each is modelled "
                    "with an inferred type. To leave one out, give it the type skip.",
                    unlisted,
                )
            )
        covariates: dict[Any, str | None] = {
            name: None if entry.kind == COVARIATES[0] else entry.kind
            for name, entry in entries.items()
            if entry.kind in COVARIATES
        }
        limits.check_size(0, len({*chosen, *needed}))
        if automatic:
            covariates |= dict.fromkeys(
                self._nominal([*spare, *needed], nominal_columns), "categorical"
            )
        elif any_column:
            added, omitted = self._nominal([*chosen, *needed], place_refused_columns)
            covariates |= dict.fromkeys(added, "categorical")
            chosen = [name for name in chosen if name not in omitted]
            text = f"Every result is given {listing(added)}, whose values have no order."
            warn(
                *[note("nominal_covariates", text + " To leave it out, use --drop.", added)]
                * bool(added)
            )
        columns = list(dict.fromkeys([*chosen, *needed]))
        censored = {
            time: name for name, entry in entries.items() for time in entry.times if time in columns
        }
        used = {name: entries[name] for name in [*columns, *covariates, *censored.values()]}
        covariates |= dict.fromkeys(term for term in self._covariate_terms[1] if term != "auto")
        frame = self.frame_with([*used, *self.design.values()]).copy(deep=False)
        own = frame.attrs.get("labels")
        labels = {name: entry.label for name, entry in used.items() if entry.label}
        frame.attrs["labels"] = (own if isinstance(own, dict) else {}) | labels
        options: dict[str, Any] = {
            "columns": columns,
            "covariates": covariates,
            "censored": censored,
            "subset": self._subset_rows(),
            "levels": {name: entry.levels for name, entry in used.items() if entry.levels},
            "missing": {name: entry.missing for name, entry in used.items()},
            **self.design,
        }
        options |= {} if self.chain_length is None else {"draws": self.chain_length}
        kinds = {name: entry.kind for name, entry in used.items() if entry.kind and entry.modelled}
        use_compilation_cache()
        return sgcjax.fit(frame, kinds, method=method, memory=self.memory, **options)

    def warn_of_uncensored(self, model: Model, names: Iterable[Any]) -> None:
        """Say which of these columns look like follow-up times, and are not censored.

        The event indicator is sought in the whole file, since the model may have left it out.
        """
        times = [
            name
            for name in dict.fromkeys(names)
            if follow_up.named_like_time(name)
            and name not in model.censored
            and model.types.get(name) not in (None, "binary", "ordinal")
        ]
        if not times:
            return
        named: list[Any] = list(filter(follow_up.named_like_event, self._known.values()))
        if self._saved is not None:
            counts = {name: len(model.levels.get(name, ())) for name in named}
        else:
            counts = {
                name: int(np.sum(~is_missing(distinct(cells)[0], self.entries[name].missing)))
                for name, cells in self.frame_with(named).items()
                if name in named
            }
        warn(*follow_up.uncensored_notes(times, follow_up.possible_indicators(counts)))

    def _nominal(self, names: Iterable[str], find: Callable[..., T]) -> T:
        """What `find` says of those of these columns that have no declared type or levels."""
        entries = {name: self.entries[name] for name in names}
        free = {name: one.missing for name, one in entries.items() if not (one.kind or one.levels)}
        return find(self.frame_with(free), list(free), free)

    def selection(self, model: Model, without: Sequence[Any] = ()) -> list[Any]:
        """The model's columns that --columns and --drop leave, less those in `without`."""
        names = list(model.types.index)
        if self._saved is not None:
            names = self.names(self.columns, "--columns") or names
            without = [*without, *self.names(self.drop, "--drop")]
        return [name for name in names if name not in without]

    def whole(
        self,
        needed: Sequence[Any] = (),
        *,
        only: bool = False,
        method: str = "rank",
        any_column: bool = False,
    ) -> Model:
        """As `fitted`, for a command that cannot leave out some of a saved model's columns."""
        if self._saved is not None:
            self._refuse(("columns", "drop"))
        return self.fitted(needed, only=only, method=method, any_column=any_column)

    def rows_for(self, model: Model) -> pd.DataFrame:
        """The table under the model's own names, which need not be text if Python saved it."""
        return self.frame.rename(columns={str(name): name for name in names_read_by(model)})

    @cached_property
    def _listed(self) -> dict[str, Entry]:
        return read_entries(self.types, with_no_rows(self.column_names)) if self.types else {}

    @cached_property
    def _saved(self) -> Model | None:
        path = self.model or (self.file if self.is_model else None)
        if path is None:
            return None
        self._refuse(_FITTING if self.model else (*_FITTING, *READING))
        use_compilation_cache()
        return sgcjax.load(path, memory=self.memory)

    @cached_property
    def _known(self) -> dict[str, Hashable]:
        saved = self._saved
        return {str(name): name for name in (names_read_by(saved) if saved else self.column_names)}

    def _refuse(self, options: Iterable[str]) -> None:
        flags = {name: "--" + name.replace("_", "-") for name in options}
        if given := [flag for name, flag in flags.items() if getattr(self, name) not in (None, ())]:
            raise InputError(
                f"{', '.join(given)} cannot change a saved model. Leave that out, or fit the "
                "data again."
            )


def names_read_by(model: Model) -> list[Hashable]:
    """A model's columns, its covariates and its event indicators."""
    events = (name for name in model.censored.values() if name is not None)
    return [*model.types.index, *model.covariates, *events]


def typed(text: str) -> Any:
    """A value from the command line, as a number if it spells one."""
    meaning = key(text)
    return meaning if isinstance(meaning, int | float) else text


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
