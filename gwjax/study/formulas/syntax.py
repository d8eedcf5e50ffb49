"""Formulas as text: the ways to state them, and their terms. They are only parsed, so they cannot run code."""

import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, NamedTuple

from gwjax.declarations import ESTIMATED, ESTIMATED_PER_TYPE, suggest, table, texts
from gwjax.errors import InputError

#: Each function that a formula may use: an example, and the least and most arguments after its column.
FUNCTIONS = {
    "C": ("C(wave) or C(period, 'before')", 0, 1),
    "cut": ("cut(onset, '2024-03-01')", 1, 100),
    "s": ("s(onset, 4)", 0, 1),
    "per": ("per(coverage, 10)", 1, 1),
    "log": ("log(density)", 0, 0),
    "sqrt": ("sqrt(density)", 0, 0),
    "year": ("year(onset)", 0, 0),
    "month": ("month(onset)", 0, 0),
    "week": ("week(onset)", 0, 0),
    "known": ("known(reported)", 0, 0),
}
#: In a formula, the period between changes in transmission, which is named by its first day; and the first period.
PERIOD, FIRST_PERIOD = "from", "start"
_SYNONYMS = {"factor": "C", "as.factor": "C", "relevel": "C", "bs": "s", "ns": "s", "cr": "s"}
#: The name by which a function's one argument may be given, as in R.
_KEYWORDS = {"s": "df", "C": "ref"}
_NAME = r"[^\W\d_][\w.]*"
_LONGEST, _MOST_PRODUCTS = 2000, 6


class Use(NamedTuple):
    """A column, as it is or inside one of the `FUNCTIONS`."""

    column: str
    function: str = ""
    arguments: tuple[float | str, ...] = ()

    def __str__(self) -> str:
        arguments = [f"{value:g}" if isinstance(value, float) else value for value in self.arguments]
        return f"{self.function}({','.join([self.column, *arguments])})" if self.function else self.column


#: The uses whose product it is. The intercept has none.
Term = tuple[Use, ...]


class Formula(NamedTuple):
    fixed: tuple[Term, ...]
    #: What varies from group to group, and what makes the groups.
    grouped: tuple[tuple[Term, Term], ...] = ()

    @property
    def uses(self) -> tuple[Use, ...]:
        terms = (*self.fixed, *(term for pair in self.grouped for term in pair))
        return tuple(dict.fromkeys(use for term in terms for use in term))


def columns_of(formulas: Mapping[str, str]) -> tuple[str, ...]:
    """The columns that some right-hand sides name."""
    return tuple(dict.fromkeys(use.column for text in formulas.values() for use in parse(text).uses))


@lru_cache(maxsize=64)
def parse(text: str) -> Formula:
    """The terms of a right-hand side, with `a * b` and the like written out."""
    # One plain column is the usual case, and need not wait a second for the parser's imports.
    if plain := re.fullmatch(rf"\s*(?:({_NAME})|`([^`]+)`)\s*", text):
        return Formula(((Use(plain[1] or plain[2]),),))
    if len(text) > _LONGEST or text.count("*") > _MOST_PRODUCTS:
        raise InputError(f"The formula {text[:60]!r} has too many terms to estimate; shorten it.")
    try:
        return _expanded(_syntax_tree(text))
    except InputError as error:
        raise InputError(f"In the formula {text!r}: {error}") from None
    except Exception:  # formulae reports a misplaced symbol as almost any kind of error
        raise InputError(
            f"The formula {text!r} cannot be read. Join columns with +, * or :, as in 'period + (1|region)', and "
            "put a name that has spaces or symbols in backticks: `date of onset`."
        ) from None


# formulae has no type annotations, so its syntax tree is `Any`.
def _syntax_tree(text: str) -> Any:
    from formulae.parser import Parser
    from formulae.scanner import Scanner

    tokens = Scanner(text).scan()
    if any(token.kind == "TILDE" for token in tokens):
        raise InputError("give only what follows the ~.")
    parser = Parser(tokens)
    tree = parser.parse()
    if not parser.at_end():  # the parser would drop the rest without a word
        raise SyntaxError
    return tree


def _expanded(tree: Any) -> Formula:
    """Let formulae do the algebra of terms, on placeholders for the columns."""
    from formulae.resolver import Resolver
    from formulae.terms import Model, Term as Product, Variable

    uses: list[Use] = []

    class Placeholders(Resolver):
        def placeholder(self, node: Any) -> Product:
            if (use := _use(node)) not in uses:
                uses.append(use)
            return Product(Variable(str(uses.index(use))))

        visitCallExpr = visitVariableExpr = visitQuotedNameExpr = placeholder

        def visitLiteralExpr(self, node: Any) -> object:
            if node.value not in (0, 1):
                raise InputError(f"{node.value!r} is not a column. Put an unusual name in backticks.")
            return super().visitLiteralExpr(node)

        def visitBinaryExpr(self, node: Any) -> object:
            if node.operator.kind == "STAR_STAR":  # it would not square a number, as one might think
                raise InputError("** is not allowed. For a curve write s(x); for an interaction, a * b.")
            return super().visitBinaryExpr(node)

    def term(product: object) -> Term:
        numbers = {int(part.name) for part in getattr(product, "components", ())}
        return tuple(uses[number] for number in sorted(numbers))

    model = Placeholders(tree).resolve()
    model = model if isinstance(model, Model) else Model(model)
    fixed = dict.fromkeys(filter(None, map(term, model.common_terms)))
    grouped = dict.fromkeys((term(pair.expr), term(pair.factor)) for pair in model.group_terms)
    if not all(groups for _, groups in grouped):
        raise SyntaxError
    return Formula(tuple(sorted(fixed, key=len)), tuple(grouped))


def _use(node: Any) -> Use:
    if not hasattr(node, "callee"):
        return Use(_column(node))
    typed = _column(node.callee)
    function = _SYNONYMS.get(typed, typed)
    if function not in FUNCTIONS:
        raise InputError(f"{typed} is not a function that a formula can use. {suggest(typed, FUNCTIONS)}")
    example, least, most = FUNCTIONS[function]
    try:
        column, *rest = node.args
        use = Use(_column(column), function, tuple(_constants(rest, _KEYWORDS.get(function))))
        if least <= len(rest) <= most:
            return use
    except (AttributeError, ValueError):
        pass
    raise InputError(f"{typed} takes one column, and is written as in {example}.")


def _column(node: Any) -> str:
    if type(node).__name__ == "QuotedName":
        return str(node.expression.lexeme[1:-1])
    if node.level is not None:
        raise ValueError
    return str(node.name.lexeme)


def _constants(nodes: list[Any], keyword: str | None = None) -> Iterator[float | str]:
    for node in nodes:
        kind = type(node).__name__
        if kind == "Assign" and _column(node.name) == keyword:
            yield from _constants([node.value])
        elif kind == "Unary" and node.operator.kind == "MINUS":
            yield -float(node.right.value)
        elif kind == "Literal":
            yield node.value if isinstance(node.value, str) else float(node.value)
        else:
            raise ValueError


_EXAMPLE = "'R ~ period'"


def stated_formulas(given: Mapping[str, object]) -> dict[str, str]:
    """The right-hand side for each parameter, from whichever of those settings are given."""
    pairs = [_entry(name, side) for name, side in table("formulas", given.get("formulas"), ()).items()]
    if given.get("formula") is not None:
        pairs += map(_sides, texts("formula", given["formula"], ()))
    if given.get("by") is not None and (columns := texts("by", given["by"], ())):
        pairs.append(("R", " * ".join(map(_quoted, columns))))
    if column := detection_column(given.get("detection")):
        pairs.append(("detection", f"known(`{column}`)"))

    formulas: dict[str, str] = {}
    for name, side in pairs:
        if formulas.setdefault(name, side) != side:
            raise InputError(
                f"{name} has two formulas, '{name} ~ {formulas[name]}' and '{name} ~ {side}'. "
                "Keep one, or join their terms with +."
            )
    return formulas


def with_periods(formulas: Mapping[str, str]) -> dict[str, str]:
    """The formulas of a study in which transmission changes: R differs by period, by the same ratios in every group.

    A formula that names the period itself, such as "R ~ region * from" or "k ~ from", says what changes instead.
    """
    if PERIOD in columns_of(formulas):
        return dict(formulas)
    return {**formulas, "R": " + ".join(filter(None, [formulas.get("R"), PERIOD]))}


def detection_column(detection: object) -> str | None:
    """The column of known probabilities that the setting `detection` names, unless it means something else."""
    if not isinstance(detection, str) or not detection.strip()[:1].isalpha() or "(" in detection:
        return None
    is_keyword = get_close_matches(detection.casefold(), [ESTIMATED, ESTIMATED_PER_TYPE], cutoff=0.8)
    return None if is_keyword else detection.strip()


def _entry(name: str, side: object) -> tuple[str, str]:
    if not isinstance(side, str):
        raise InputError(f'The formula for {name} is {side!r}; write it as text, such as {name} = "period".')
    left, tilde, right = side.partition("~")
    if tilde and left.strip() not in ("", name):
        raise InputError(f"The formula for {name} is {side!r}, which is about another parameter; move it.")
    return _sides(f"{name} ~ {right if tilde else side}")


def _sides(formula: str) -> tuple[str, str]:
    name, _, side = (part.strip() for part in formula.partition("~"))
    if not name or not side:
        raise InputError(f"The formula {formula!r} needs a parameter, ~ and a column, as in {_EXAMPLE}.")
    return name, side


def _quoted(column: str) -> str:
    """A column as a formula names it. A term such as C(year) is left as it is."""
    is_term = column.partition("(")[0].isidentifier() or column.startswith("`")
    return column if is_term else f"`{column}`"
