"""What a model's text says: its relations between variables, its definitions and its equalities."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.data.syntax.arithmetic import postfix
from sgcjax.data.syntax.tokens import OPERATORS, Token, mistake, quoted, statements, suggestion

MOST_COLUMNS, MOST_FACTORS, MOST_RELATIONS = 100, 30, 1000
# The names, numbers and signs in all the definitions and equalities together.
MOST_ARITHMETIC = 1000
_BACKTICKS = "Put a name that holds spaces or signs, or is a number, in `backticks`."


@dataclass(frozen=True)
class Relation:
    """One loading (=~), regression (~), covariance or variance (~~).

    Attributes:
        line: where it was written, or 0 if it is there by default.
        fixed: its value, if the model fixes it.
        freed: whether it was marked as free with `NA*`.
    """

    lhs: str
    op: str
    rhs: str
    line: int = 0
    label: str | None = None
    fixed: float | None = None
    start: float | None = None
    freed: bool | None = None

    @property
    def ends(self) -> tuple[str, str]:
        """The variable that a path leads to, and the one that it comes from."""
        return (self.rhs, self.lhs) if self.op == "=~" else (self.lhs, self.rhs)

    @property
    def is_path(self) -> bool:
        return self.op != "~~"

    @property
    def is_variance(self) -> bool:
        return self.lhs == self.rhs

    @property
    def key(self) -> tuple[str, ...] | frozenset[str]:
        """What two spellings of one parameter have in common."""
        return self.ends if self.is_path else frozenset(self.ends)

    def __str__(self) -> str:
        return f"{self.lhs} {self.op} {self.rhs}"


@dataclass(frozen=True)
class Definition:
    """`name := text`, with the arithmetic in postfix order."""

    name: str
    text: str
    arithmetic: tuple[Token, ...]
    line: int


@dataclass(frozen=True)
class Syntax:
    """A parsed model. Each of `equalities` is the difference between the two sides of an ==.

    `terms` names the variables that are covariates' terms, once `with_covariates` has found them.
    """

    relations: tuple[Relation, ...]
    definitions: tuple[Definition, ...] = ()
    equalities: tuple[tuple[Token, ...], ...] = ()
    terms: tuple[str, ...] = ()

    @property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(each.lhs for each in self.relations if each.op == "=~"))

    @property
    def columns(self) -> list[str]:
        """The variables that are neither factors nor covariates' terms."""
        names = dict.fromkeys(name for each in self.relations for name in (each.lhs, each.rhs))
        others = {*self.factors, *self.terms}
        return [name for name in names if name not in others]

    def with_covariates(self, terms: Mapping[str, Sequence[str]]) -> "Syntax":
        """The model with a path from each of a covariate's terms in place of one from its name."""
        relations: list[Relation] = []
        for each in self.relations:
            if each.lhs in terms or (each.rhs in terms and each.op != "~"):
                name = quoted(each.lhs if each.lhs in terms else each.rhs)
                raise mistake(each.line, f"{name} is a covariate, so it can only follow a ~.")
            own = terms.get(each.rhs, [each.rhs])
            if len(own) > 1 and (each.label or each.fixed):
                raise mistake(
                    each.line,
                    f"{quoted(each.rhs)} has {len(own)} coefficients, so they cannot share a label "
                    "or a value. Make a two-valued column for each contrast that you need.",
                )
            relations += [replace(each, rhs=name) for name in own]
        used = {each.rhs for each in self.relations}
        labels = tuple(label for name, own in terms.items() if name in used for label in own)
        return replace(self, relations=tuple(relations), terms=labels)

    def check_columns(self, known: Collection[str], left_out: Collection[str] = ()) -> None:
        """Refuse a variable that is neither a factor nor one of the `known` columns."""
        for name in self.columns:
            if name in known:
                continue
            line = next(each.line for each in self.relations if name in each.ends)
            if name in left_out:
                raise mistake(line, f"{quoted(name)} was left out, as it is constant or empty.")
            hint = suggestion(name, [*known, *self.factors])
            hint = hint or f" The columns are {listing(known)}."
            raise mistake(line, f"{quoted(name)} is neither a column nor a factor.{hint}")


def parse(text: object) -> Syntax:
    """Read a model, or raise an `InputError` that gives the line of its first mistake."""
    relations: dict[object, Relation] = {}
    definitions, equalities, n_arithmetic = [], [], 0
    for tokens in statements(text):
        left, operator, right = _sides(tokens)
        line = operator.line
        if operator.kind not in (":=", "=="):
            _add_relations(relations, left, operator, right)
            continue
        n_arithmetic += len(tokens)
        if n_arithmetic > MOST_ARITHMETIC:
            limit = f"the limit of {MOST_ARITHMETIC:,} names, numbers and signs"
            raise mistake(line, f"The definitions and equalities pass {limit}.")
        if operator.kind == "==":
            equalities.append((*postfix(left, line), *postfix(right, line), Token("-", "-", line)))
        elif [token.kind for token in left] == ["name"]:
            written = "".join(token.text for token in right)
            definitions.append(Definition(left[0].text, written, postfix(right, line), line))
        else:
            raise mistake(line, "Put one new name to the left of :=, as in indirect := a*b.")
    if not relations:
        raise InputError('The model is empty. Write a line such as "f =~ x1 + x2 + x3".')
    syntax = Syntax(tuple(relations.values()), tuple(definitions), tuple(equalities))
    check_size(len(syntax.columns), MOST_COLUMNS, "columns")
    check_size(len(syntax.factors), MOST_FACTORS, "factors")
    _check_labels(syntax)
    return syntax


def check_size(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(
            f"The model has more than {most:,} {what}, which is the limit. Fit its parts "
            "separately."
        )


def _sides(tokens: list[Token]) -> tuple[list[Token], Token, list[Token]]:
    places = [place for place, token in enumerate(tokens) if token.kind in OPERATORS]
    if not places:
        raise mistake(
            tokens[0].line,
            f"There is no operator, such as {listing(OPERATORS)}. To go on with the line before, "
            "end that line with +.",
        )
    if len(places) > 1:
        raise mistake(tokens[places[1]].line, "There are two operators. Give each its own line.")
    return tokens[: places[0]], tokens[places[0]], tokens[places[0] + 1 :]


def _add_relations(
    relations: dict[object, Relation], left: list[Token], operator: Token, right: list[Token]
) -> None:
    # A variable can be repeated within a statement to take two modifiers, as in NA*x + a*x.
    terms: dict[str, Relation] = {}
    for tokens in _terms(right, operator):
        name = _variable(tokens, operator)
        term = terms.get(name.text, Relation("", operator.kind, name.text, name.line))
        if name.text in terms and len(tokens) == 1:
            raise mistake(name.line, f"{quoted(name.text)} is repeated. Name it once.")
        terms[name.text] = _modified(term, tokens[:-2]) if len(tokens) > 1 else term
    for tokens in _terms(left, operator):
        name = _variable(tokens, operator)
        if len(tokens) > 1:
            raise mistake(name.line, f"Labels and values go to the right of {operator.text}.")
        for term in terms.values():
            relation = replace(term, lhs=name.text)
            if relation.is_path and relation.is_variance:
                raise mistake(term.line, f"{quoted(name.text)} cannot depend on itself.")
            if earlier := relations.get(relation.key):
                repeat = f"{quoted(str(relation))} is already given on line {earlier.line}."
                raise mistake(term.line, f"{repeat} Give each parameter once.")
            relations[relation.key] = relation
            check_size(len(relations), MOST_RELATIONS, "parameters")


def _terms(tokens: Sequence[Token], operator: Token) -> list[list[Token]]:
    terms = [list(run) for plus, run in groupby(tokens, lambda t: t.kind == "+") if not plus]
    if len(terms) != 1 + sum(token.kind == "+" for token in tokens):
        line = tokens[-1].line if tokens else operator.line
        raise mistake(line, f"A name is missing beside {'+' if tokens else operator.text}.")
    return terms


def _variable(term: list[Token], operator: Token) -> Token:
    """The name with which a term ends, after any modifier and its *."""
    name = term[-1]
    if name.text == "1" and name.kind == "number" and operator.kind == "~":
        raise mistake(name.line, "There are no intercepts, as every mean is 0. Leave the 1 out.")
    if name.kind != "name" or (len(term) > 1 and term[-2].kind != "*") or len(term) == 2:
        written = quoted(" ".join(token.text for token in term))
        raise mistake(name.line, f"{written} is not one variable. Join names with +. {_BACKTICKS}")
    return name


def _modified(term: Relation, modifier: list[Token]) -> Relation:
    kinds, first = [token.kind for token in modifier], modifier[0]
    is_call = kinds[:2] == ["name", "("] and kinds[-1] == ")"
    if kinds == ["name"] and first.text == "NA" and term.fixed is None:
        return replace(term, freed=True)
    if kinds == ["name"] and first.text != "NA" and term.label is None:
        return replace(term, label=first.text)
    if (value := _number(modifier)) is not None and term.fixed is None and not term.freed:
        return replace(term, fixed=value)
    if is_call and first.text == "start" and (value := _number(modifier[1:])) is not None:
        return replace(term, start=value)
    if kinds == ["name"] or _number(modifier) is not None:
        raise mistake(first.line, f"{quoted(term.rhs)} is given two values or two labels.")
    hint = " To compare groups, use invariance." if is_call and first.text == "c" else ""
    raise mistake(
        first.line,
        f"{quoted(''.join(token.text for token in modifier))} is not a modifier. Before *, put a "
        f"number, a label, NA or start(number).{hint}",
    )


def _number(tokens: list[Token]) -> float | None:
    if len(tokens) > 2 and (tokens[0].kind, tokens[-1].kind) == ("(", ")"):
        tokens = tokens[1:-1]
    is_number = [token.kind for token in tokens] in (["number"], ["-", "number"])
    return float("".join(token.text for token in tokens)) if is_number else None


def _check_labels(syntax: Syntax) -> None:
    variables, known = {*syntax.columns, *syntax.factors}, set()
    for relation in syntax.relations:
        if relation.label in variables:
            raise mistake(
                relation.line,
                f"The label {quoted(str(relation.label))} is also a variable. Choose another "
                "label, since products of variables are not supported.",
            )
        if relation.label is not None:
            known.add(relation.label)

    def check(arithmetic: Sequence[Token]) -> None:
        names = [token for token in arithmetic if token.kind == "name"]
        if not names:
            raise mistake(arithmetic[0].line, "The statement has no label in it.")
        for token in names:
            if token.text not in known:
                hint = suggestion(token.text, known) or " Label a parameter as in y ~ b*x."
                unknown = f"{quoted(token.text)} is neither a label nor an earlier definition."
                raise mistake(token.line, unknown + hint)

    for definition in syntax.definitions:
        check(definition.arithmetic)
        if definition.name in known | variables:
            raise mistake(definition.line, f"The name {quoted(definition.name)} is already in use.")
        known.add(definition.name)
    for equality in syntax.equalities:
        check(equality)
