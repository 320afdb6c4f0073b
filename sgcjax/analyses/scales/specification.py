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
        return cls(syntax, columns, variables, entries, _loadings(entries), terms, scales)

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
    def markers(self) -> dict[str, int]:
        """For each factor whose scale is set by a loading of 1, as in lavaan, that entry."""
        return {
            factor: next(k for k in self.loadings[factor] if self.entries[k].fixed == 1)
            for factor in _marked_factors(self.syntax)
        }

    @cached_property
    def structure(self) -> Structure:
        design, offsets, constraints = self._parameters()
        labelled = enumerate([each.label for each in self.entries])
        defined = enumerate([each.name for each in self.syntax.definitions], len(self.entries))
        places = {name: place for place, name in reversed([*labelled, *defined]) if name}
        targets, sources = np.array([[self.positions[n] for n in e.ends] for e in self.entries]).T
        return Structure(
            targets,
            sources,
            np.array([entry.is_path for entry in self.entries]),
            design,
            offsets,
            self.term_scales,
            len(self.columns),
            len(self.variables),
            tuple(_formula(each.arithmetic, places) for each in self.syntax.definitions),
            (*constraints, *(_formula(each, places) for each in self.syntax.equalities)),
        )

    def _parameters(self) -> tuple[np.ndarray, np.ndarray, list[Formula]]:
        """The entries as linear in the free parameters, and the constraints on variances."""
        # Each entry is a multiple of the free parameter that a key names, or of 1 for no key.
        terms = [self._term(number) for number in range(len(self.entries))]
        constraints: list[Formula] = []
        for label in dict.fromkeys(entry.label for entry in self.entries if entry.label):
            group = [k for k, entry in enumerate(self.entries) if entry.label == label]
            plain = [k for k in group if not self.entries[k].is_variance]
            given = [k for k in plain if self.entries[k].fixed is not None]
            lead = (given or plain or group)[0]
            for number in group:
                if number in plain and number not in given:
                    terms[number] = terms[lead]
                elif number != lead:
                    constraints.append((("value", number), ("value", lead), ("-", 2)))
        for number, entry in enumerate(self.entries):
            if entry.is_variance and entry.fixed is not None and self._is_constraint(entry):
                constraints.append((("value", number), ("number", entry.fixed), ("-", 2)))
        keys = list(dict.fromkeys(key for key, _ in terms if key is not None))
        # A model with nothing free gets one idle parameter, so that no array is empty.
        design, offsets = np.zeros((len(terms), max(len(keys), 1))), np.zeros(len(terms))
        for number, (key, multiple) in enumerate(terms):
            if key is None:
                offsets[number] = multiple
            else:
                design[number, keys.index(key)] = multiple
        return design, offsets, constraints

    def _term(self, number: int) -> tuple[int | None, float]:
        entry = self.entries[number]
        if entry.is_variance:
            return None, 0.0
        if entry.fixed is None:
            return number, 1 / self.entry_scales[number]
        if entry.op == "=~" and entry.lhs in self.markers and entry.fixed != 0:
            return self.markers[entry.lhs], entry.fixed
        return None, entry.fixed

    def _is_constraint(self, variance: Relation) -> bool:
        """Whether a fixed variance restricts the model, and does not merely set a scale."""
        name = variance.lhs
        if name in self.dependent:
            return not (name in self.loadings and variance.fixed == 1)
        if variance.fixed != 1:
            raise mistake(
                variance.line,
                f"The variance of {quoted(name)} cannot be {variance.fixed:g}, since the solution "
                "is standardized. Fix it at 1, or leave it out.",
            )
        return False


def _with_defaults(syntax: Syntax) -> list[Relation]:
    written, factors = syntax.relations, syntax.factors
    indicators = Counter(each.rhs for each in written if each.op == "=~")
    outcomes = dict.fromkeys(each.lhs for each in written if each.op == "~")
    predicting = {each.rhs for each in written if each.op == "~"}
    correlated = [
        [name for name in factors if name not in indicators and name not in outcomes],
        [name for name in outcomes if name not in indicators and name not in predicting],
        _exogenous_columns(syntax),
    ]
    # A factor's only indicator is taken to have no error, unless the model says how much it has.
    sizes = Counter(each.lhs for each in written if each.op == "=~")
    exact = {
        each.rhs
        for each in written
        if each.op == "=~" and sizes[each.lhs] == 1 == indicators[each.rhs]
        if each.rhs not in factors and each.fixed in (None, 1)
    }
    defaults = [
        *(
            Relation(name, "~~", name, fixed=0 if name in exact else None)
            for name in syntax.columns
        ),
        *(Relation(name, "~~", name) for name in factors),
        *(Relation(a, "~~", b) for names in correlated for a, b in combinations(names, 2)),
    ]
    given = {each.key for each in written}
    # These values hold unless the model gives another or writes NA. Once a factor has a marker,
    # lavaan makes its first indicator one too.
    values = {Relation(name, "~~", name).key: 0 for name in exact}
    for factor in _marked_factors(syntax):
        values[next(each.key for each in written if (each.lhs, each.op) == (factor, "=~"))] = 1
    kept = [
        replace(each, fixed=values.get(each.key)) if each.fixed is None and not each.freed else each
        for each in written
    ]
    return [*kept, *(each for each in defaults if each.key not in given)]


def _marked_factors(syntax: Syntax) -> set[str]:
    """The factors that have a loading of 1, and no variance of 1 to set their scale."""
    ones = [each for each in syntax.relations if each.fixed == 1]
    return {e.lhs for e in ones if e.op == "=~"} - {e.lhs for e in ones if e.is_variance}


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
