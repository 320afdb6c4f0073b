"""From a parsed model to its whole list of parameters, with the defaults of lavaan's `sem`."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import combinations
from typing import Self

import numpy as np

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.analyses.scales.units import Units, find_units
from sgcjax.core.structural import Formula, Structure
from sgcjax.data.syntax.parser import MOST_RELATIONS, Relation, Syntax, check_size
from sgcjax.data.syntax.tokens import Token, mistake, quoted
from sgcjax.data.table import Table


@dataclass(frozen=True, eq=False)
class Specification:
    """A model of some of a table's columns.

    Attributes:
        columns: the table's indices of the columns, in rising order.
        variables: the names of those columns as text, followed by the factors and by the covariate
            terms that the model names.
        terms, term_scales: those terms' positions among the table's, and their standard deviations.
        entries: the relations that were written, followed by those that are there by default.
        loadings: the entries that are each factor's loadings. A factor comes after its indicators.
    """

    syntax: Syntax
    columns: list[int]
    variables: list[str]
    entries: list[Relation]
    loadings: dict[str, list[int]]
    units: Units
    terms: np.ndarray
    term_scales: np.ndarray

    @classmethod
    def of(cls, syntax: Syntax, table: Table) -> Self:
        names = [str(name) for name in table.names]
        terms, scales = np.zeros(0, int), np.zeros(0)
        if (covariates := table.covariates) is not None:
            by_term = covariates.labels_by_term.items()
            syntax = syntax.with_covariates(
                {str(name): list(map(str, own)) for name, own in by_term}
            )
            terms = np.flatnonzero(np.isin(list(map(str, covariates.labels)), syntax.terms))
            scales = np.sqrt(np.diag(covariates.covariance))[terms]
        table.locate([each.name for each in table.omitted if str(each.name) in syntax.columns])
        syntax.check_columns(names, [str(name) for name in table.left_out])
        for relation in syntax.relations:
            if relation.op == "=~" and relation.lhs in names:
                taken = f"The factor {quoted(relation.lhs)} has the name of a column."
                raise mistake(relation.line, f"{taken} Give it another name.")
        if alike := [name for name in syntax.columns if names.count(name) > 1]:
            raise InputError(f"Two columns are both spelled {listing(alike)}. Rename one of them.")
        columns = sorted(map(names.index, syntax.columns))
        if len(columns) < 2:
            raise InputError(f"A model needs at least 2 columns, and this one has {len(columns)}.")
        variables = [names[index] for index in columns] + [*syntax.factors, *syntax.terms]
        entries = _with_defaults(syntax)
        check_size(len(entries), MOST_RELATIONS, "parameters")
        loadings, units = _loadings(entries), find_units(syntax, entries)
        return cls(syntax, columns, variables, entries, loadings, units, terms, scales)

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.variables)}

    @cached_property
    def entry_scales(self) -> np.ndarray:
        """What puts each entry on the standardized scale, which a covariate's path is not on."""
        scales = dict(zip(self.syntax.terms, self.term_scales, strict=True))
        return np.array([scales.get(entry.rhs, 1.0) for entry in self.entries])

    @cached_property
    def dependent(self) -> list[str]:
        """The variables to which some path leads."""
        return list(dict.fromkeys(each.ends[0] for each in self.syntax.relations if each.is_path))

    @cached_property
    def predictors(self) -> list[str]:
        """The columns that predict other variables and that nothing predicts."""
        return _exogenous_columns(self.syntax)

    @cached_property
    def covarying(self) -> list[str]:
        """The predictors that correlate by default."""
        return _covarying_columns(self.syntax)

    @cached_property
    def markers(self) -> dict[str, int]:
        """For each factor with a fixed loading that only sets its unit and sign, that entry."""
        return {name: k for name, k in self.units.setters.items() if self.entries[k].op == "=~"}

    @cached_property
    def structure(self) -> Structure:
        design, offsets, constraints = self._parameters()
        labelled = enumerate([each.label for each in self.entries])
        defined = enumerate([each.name for each in self.syntax.definitions], len(self.entries))
        places = {name: place for place, name in reversed([*labelled, *defined]) if name}
        targets, sources = np.array([[self.positions[n] for n in e.ends] for e in self.entries]).T
        # The logarithm of each estimated standard deviation is one more parameter.
        estimated = [self.positions[name] for name in self.units.estimated]
        log_deviations = np.eye(len(self.variables))[:, estimated]
        return Structure(
            targets,
            sources,
            np.array([entry.is_path for entry in self.entries]),
            np.pad(design, ((0, 0), (0, len(estimated)))),
            offsets,
            np.pad(log_deviations, ((0, 0), (design.shape[1], 0))),
            self.term_scales,
            len(self.columns),
            len(self.variables),
            tuple(_formula(each.arithmetic, places) for each in self.syntax.definitions),
            (*constraints, *(_formula(each, places) for each in self.syntax.equalities)),
        )

    def _parameters(self) -> tuple[np.ndarray, np.ndarray, list[Formula]]:
        """The entries as linear in the free parameters, and the restrictions that are not."""
        # Each entry is a multiple of the free parameter that a key names, or of 1 for no key.
        terms: list[tuple[int | None, float]] = [
            (None, 0.0) if entry.is_variance else (number, 1 / self.entry_scales[number])
            for number, entry in enumerate(self.entries)
        ]
        linear = [
            not entry.is_variance
            and (entry.fixed == 0 or set(entry.ends).isdisjoint(self.units.estimated))
            for entry in self.entries
        ]
        constraints: list[Formula] = []
        leads: dict[str, int] = {}
        for number in sorted(range(len(terms)), key=lambda number: not linear[number]):
            entry = self.entries[number]
            if number in self.units.setters.values():
                continue
            if entry.fixed is not None and linear[number]:
                terms[number] = None, entry.fixed
            elif entry.fixed is not None:
                constraints.append((("value", number), ("number", entry.fixed), ("-", 2)))
            elif entry.label and (lead := leads.setdefault(entry.label, number)) != number:
                if linear[number]:
                    terms[number] = terms[lead]
                else:
                    constraints.append((("value", number), ("value", lead), ("-", 2)))
        keys = list(dict.fromkeys(key for key, _ in terms if key is not None))
        # A model with nothing free gets one idle parameter, so that no array is empty.
        design, offsets = np.zeros((len(terms), max(len(keys), 1))), np.zeros(len(terms))
        for number, (key, multiple) in enumerate(terms):
            if key is None:
                offsets[number] = multiple
            else:
                design[number, keys.index(key)] = multiple
        return design, offsets, constraints


def _with_defaults(syntax: Syntax) -> list[Relation]:
    written, factors = syntax.relations, syntax.factors
    indicators = Counter(each.rhs for each in written if each.op == "=~")
    outcomes = dict.fromkeys(each.lhs for each in written if each.op == "~")
    predicting = {each.rhs for each in written if each.op == "~"}
    correlated = [
        [name for name in factors if name not in indicators and name not in outcomes],
        [name for name in outcomes if name not in indicators and name not in predicting],
        _covarying_columns(syntax),
    ]
    # A factor's only indicator is taken to have no error, unless the model writes its variance.
    sizes = Counter(each.lhs for each in written if each.op == "=~")
    exact = {e.rhs for e in written if e.op == "=~" and sizes[e.lhs] == 1 == indicators[e.rhs]}
    defaults = [
        *(
            Relation(name, "~~", name, fixed=0 if name in exact else None)
            for name in (*syntax.columns, *factors)
        ),
        *(Relation(a, "~~", b) for names in correlated for a, b in combinations(names, 2)),
    ]
    given = {each.key for each in written}
    return [*_shared(_marked(syntax)), *(each for each in defaults if each.key not in given)]


def _marked(syntax: Syntax) -> list[Relation]:
    """The relations, with each factor's first loading fixed unless it has a value or NA."""
    relations = list(syntax.relations)
    standardized = {each.lhs: each for each in relations if each.is_variance and each.fixed == 1}
    for factor in syntax.factors:
        first = next(each for each in relations if (each.lhs, each.op) == (factor, "=~"))
        if first.fixed is not None or first.freed:
            continue
        if factor in standardized:
            raise mistake(
                standardized[factor].line,
                f"The variance of {quoted(factor)} is fixed, and lavaan fixes its first loading "
                f"too unless std.lv is set. Write NA*{first.rhs} to estimate that loading, or "
                f"1*{first.rhs} to fix both.",
            )
        # lavaan holds a marker at its starting value.
        value = 1 if first.start is None else first.start
        relations[relations.index(first)] = replace(first, fixed=value, start=None)
    return relations


def _shared(relations: list[Relation]) -> list[Relation]:
    """The relations, with a fixed one's value given to all that have its label."""
    values: dict[str | None, float] = {}
    for each in relations:
        if not each.label or each.fixed is None:
            continue
        if (earlier := values.setdefault(each.label, each.fixed)) != each.fixed:
            both = f"{quoted(each.label)} is fixed at both {earlier:g} and {each.fixed:g}"
            raise mistake(each.line, f"The label {both}. Give these parameters two labels.")
    return [replace(each, fixed=values.get(each.label, each.fixed)) for each in relations]


def _loadings(entries: Sequence[Relation]) -> dict[str, list[int]]:
    own: dict[str, list[int]] = {}
    for number, entry in enumerate(entries):
        if entry.op == "=~":
            own.setdefault(entry.lhs, []).append(number)
    indicators = {name: [entries[number].rhs for number in own[name]] for name in own}
    try:
        order = list(TopologicalSorter(indicators).static_order())
    except CycleError as error:
        circle = error.args[1][1:]
        line = entries[own[circle[0]][0]].line
        raise mistake(line, f"The factors {listing(circle)} measure each other.") from error
    return {name: own[name] for name in order if name in own}


def _exogenous_columns(syntax: Syntax) -> list[str]:
    dependent = {each.ends[0] for each in syntax.relations if each.is_path}
    predicting = {each.rhs for each in syntax.relations if each.op == "~"}
    return [name for name in syntax.columns if name in predicting and name not in dependent]


def _covarying_columns(syntax: Syntax) -> list[str]:
    """In lavaan, a predictor that is named beside ~~ has only the covariances that are written."""
    named = {name for each in syntax.relations if not each.is_path for name in each.ends}
    return [name for name in _exogenous_columns(syntax) if name not in named]


def _formula(arithmetic: Iterable[Token], places: dict[str, int]) -> Formula:
    def instruction(token: Token) -> tuple[str, float]:
        if token.kind == "name":
            return "value", places[token.text]
        if token.kind == "number":
            return "number", float(token.text)
        return token.kind, 1 if token.kind.isalpha() else 2

    return tuple(map(instruction, arithmetic))


def named(entries: Sequence[Relation], marked: np.ndarray) -> str:
    """The marked entries, for a message."""
    return listing(str(entry) for entry, wanted in zip(entries, marked, strict=True) if wanted)
