"""The model that a command analyses, which is loaded or else fitted as the options say."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import sgcjax
from sgcjax._errors import InputError, warn
from sgcjax._messages import listing, note
from sgcjax.cli.opening import READING
from sgcjax.cli.program import use_compilation_cache
from sgcjax.cli.roles import Roles
from sgcjax.cli.types_file import COVARIATES, ROLES
from sgcjax.data import defaults, follow_up, limits
from sgcjax.data.values import distinct, is_missing, key

if TYPE_CHECKING:
    from sgcjax.model import Model

_FITTING = (
    "types",
    "missing",
    "method",
    "prior_rows",
    "chain_length",
    *ROLES,
    "covariates",
    "categorical",
    "spline",
    "censored",
    "subset",
)


@dataclass
class Source(Roles):
    """FILE, and the options of the same names that say how to model it."""

    model: Path | None = None
    method: str | None = None
    prior_rows: float | None = None
    chain_length: int | None = None
    memory: str | None = None

    @classmethod
    def taking(cls, given: dict[str, Any]) -> Source:
        """The source that `given` describes. Its options are taken out of `given`."""
        return cls(
            **{each.name: given.pop(each.name) for each in fields(cls) if each.name in given}
        )

    def fitted(
        self, needed: Sequence[Any] = (), *, only: bool = False, modelled: Sequence[Any] = ()
    ) -> Model:
        """The saved model, or a new fit that includes the `needed` columns.

        With `only`, the analysis reads no others. The fit then leaves them out, unless --columns
        lists them or --covariates auto is to search them. The `modelled` ones, such as an outcome,
        do not become covariates.
        """
        if self._saved is not None:
            return self._saved
        self.check_modelled(needed)
        chosen = self.names(self.columns, "--columns")
        is_whole = not chosen and (not only or "auto" in self._covariate_terms[1])
        if is_whole:
            chosen = [name for name, entry in self.entries.items() if entry.modelled]
        self._warn_of_unlisted([name for name in chosen if name not in needed])
        columns = list(dict.fromkeys([*chosen, *needed]))
        limits.check_size(0, len(columns))
        return self._fit(columns, modelled, is_whole)

    def of_columns(self) -> Model:
        """The model for an analysis with no outcome, which models what --columns lists."""
        automatic = "auto" in self._covariate_terms[1]
        return self.fitted(modelled=() if automatic else self.names(self.columns, "--columns"))

    def _warn_of_unlisted(self, names: Sequence[str]) -> None:
        """Deleting a column's row from the types file is a natural way to try to leave it out."""
        unlisted = [name for name in names if name not in self._listed]
        if self.types and unlisted and not self.columns:
            text = (
                f"{self.types.name} has no row for {listing(unlisted)}, so each is modelled "
                "with an inferred type. To leave one out, give it the type skip."
            )
            warn(note("unlisted_columns", text, unlisted))

    def _fit(self, columns: list[Any], modelled: Sequence[Any], is_whole: bool) -> Model:
        """With `is_whole`, the user did not choose the `columns`, so `fit` may leave some out."""
        entries, terms = self.entries, self._covariate_terms[1]
        covariates: dict[Any, str | None] = {
            name: None if entry.kind == COVARIATES[0] else entry.kind
            for name, entry in entries.items()
            if entry.kind in COVARIATES
        }
        censored = {
            time: name for name, entry in entries.items() for time in entry.times if time in columns
        }
        used = {name: entries[name] for name in [*columns, *covariates, *censored.values()]}
        covariates |= dict.fromkeys(term for term in terms if term != "none")
        if covariates and "none" in terms:
            raise InputError(f"--covariates none contradicts the covariates {listing(covariates)}.")
        read = {*used, *self.design.values()}
        frame = self.frame_with(read)
        frame = frame.loc[:, frame.columns.isin(read)] if is_whole else frame.copy(deep=False)
        own = frame.attrs.get("labels")
        labels = {name: entry.label for name, entry in used.items() if entry.label}
        frame.attrs["labels"] = (own if isinstance(own, dict) else {}) | labels
        options: dict[str, Any] = {
            "columns": None if is_whole else columns,
            "covariates": covariates if covariates or terms else defaults.COVARIATES,
            "censored": censored,
            "subset": self._subset_rows(),
            "levels": {name: entry.levels for name, entry in used.items() if entry.levels},
            "missing": {name: entry.missing for name, entry in used.items()},
            **self.design,
        }
        given = {"method": self.method, "prior_rows": self.prior_rows, "draws": self.chain_length}
        options |= {name: value for name, value in given.items() if value is not None}
        kinds = {
            name: entry.kind or None
            for name, entry in used.items()
            if entry.modelled and (entry.kind or name in modelled)
        }
        use_compilation_cache()
        return sgcjax.fit(frame, kinds, memory=self.memory, **options)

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

    def selection(self, model: Model, without: Sequence[Any] = ()) -> list[Any]:
        """The model's columns that --columns and --drop leave, less those in `without`."""
        names = list(model.types.index)
        if self._saved is not None:
            names = self.names(self.columns, "--columns") or names
            without = [*without, *self.names(self.drop, "--drop")]
        return [name for name in names if name not in without]

    def whole(
        self, needed: Sequence[Any] = (), *, only: bool = False, modelled: Sequence[Any] = ()
    ) -> Model:
        """As `fitted`, for a command that cannot leave out some of a saved model's columns."""
        if self._saved is not None:
            self._refuse(("columns", "drop"))
        return self.fitted(needed, only=only, modelled=modelled)

    def rows_for(self, model: Model) -> pd.DataFrame:
        """The table under the model's own names, which need not be text if Python saved it."""
        return self.frame.rename(columns={str(name): name for name in names_read_by(model)})

    def coded_columns(self) -> list[str]:
        if self._saved is None:
            return super().coded_columns()
        return [str(name) for name, kind in self._saved.covariates.items() if kind == "categorical"]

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
