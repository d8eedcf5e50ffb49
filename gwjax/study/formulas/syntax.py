"""Formulas as text: the ways to state them, and their terms. They are only parsed, so they cannot run code."""

import ast
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

from gwjax.declarations import ESTIMATED, ESTIMATED_PER_TYPE, suggest, table, texts
from gwjax.errors import InputError
from gwjax.io.options import option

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
_COLUMN = rf"{_NAME}|`[^`]+`"
_QUOTED = r"""'[^']*'|"[^"]*\""""
#: A column, a function with what its brackets hold, or a number or quoted text.
_OPERAND = re.compile(
    rf"(?P<name>{_COLUMN})(?P<call>\s*\((?:(?P<inside>(?:{_QUOTED}|`[^`]*`|[^()'\"`])*)\))?)?"
    rf"|(?P<literal>\d[\w.]*|{_QUOTED})"
)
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


def label_columns(formulas: Mapping[str, str]) -> set[str]:
    """The columns that are used only to tell groups apart, and never as numbers."""
    parsed = [parse(text) for text in formulas.values()]
    terms = [term for formula in parsed for term in (*formula.fixed, *(pair[0] for pair in formula.grouped))]
    computed = {use.column for formula in parsed for use in formula.uses if use.function not in ("", "C")}
    return (
        set(columns_of(formulas))
        - computed
        - {use.column for term in terms for use in term if not use.function}
    )


@lru_cache(maxsize=64)
def parse(text: str) -> Formula:
    """The terms of a right-hand side, with `a * b` and the like written out."""
    # One plain column is the usual case, and need not wait a second for the parser's imports.
    if plain := re.fullmatch(rf"\s*(?:({_NAME})|`([^`]+)`)\s*", text):
        return Formula(((Use(plain[1] or plain[2]),),))
    if len(text) > _LONGEST or text.count("*") > _MOST_PRODUCTS:
        raise InputError(f"The formula {text[:60]!r} has too many terms to estimate; shorten it.")
    try:
        return _expanded(*_with_placeholders(text))
    except InputError as error:
        raise InputError(f"In the formula {text!r}: {error}") from None
    except Exception:  # formulae reports a misplaced symbol as almost any kind of error
        raise InputError(
            f"The formula {text!r} cannot be read. Join columns with +, * or :, as in 'period + (1|region)', and "
            "put a name that has spaces or symbols in backticks: `date of onset`."
        ) from None


def _with_placeholders(text: str) -> tuple[str, list[Use]]:
    """A right-hand side with v0, v1 and so on in place of its columns and functions, and what each stands for."""
    uses: list[Use] = []

    def placeholder(found: re.Match[str]) -> str:
        if found["literal"]:
            if found["literal"] not in ("0", "1"):
                raise InputError(f"{found['literal']} is not a column. Put an unusual name in backticks.")
            return found["literal"]
        use = _call(found["name"], found["inside"]) if found["call"] else Use(found["name"].strip("`"))
        if use not in uses:
            uses.append(use)
        return f" v{uses.index(use)} "

    if "**" in re.sub("`[^`]*`", "", text):  # it would not square a number, as one might think
        raise InputError("** is not allowed. For a curve write s(x); for an interaction, a * b.")
    skeleton = _OPERAND.sub(placeholder, text)
    if "~" in skeleton:
        raise InputError("give only what follows the ~.")
    return " ".join(skeleton.split()), uses


def _expanded(skeleton: str, uses: Sequence[Use]) -> Formula:
    """Let formulae do the algebra of terms."""
    from formulae import model_description

    # formulae drops without a word whatever follows a whole formula, as in "a b". Python's grammar does not.
    tree = ast.parse(skeleton.replace(":", "*"), mode="eval")
    if re.search(r"[^v\d +\-*/:|()]", skeleton) or any(isinstance(node, ast.Call) for node in ast.walk(tree)):
        raise SyntaxError

    def term(name: str) -> Term:
        return tuple(uses[number] for number in sorted(set(map(int, re.findall(r"v(\d+)", name)))))

    model = model_description(skeleton)
    fixed = dict.fromkeys(filter(None, (term(common.name) for common in model.common_terms)))
    grouped = dict.fromkeys((term(pair.expr.name), term(pair.factor.name)) for pair in model.group_terms)
    if not all(groups for _, groups in grouped):
        raise SyntaxError
    return Formula(tuple(sorted(fixed, key=len)), tuple(grouped))


def _call(typed: str, inside: str | None) -> Use:
    """A function of a column, from its name and the text between its brackets, which is None if they nest."""
    function = _SYNONYMS.get(typed, typed)
    if function not in FUNCTIONS:
        raise InputError(f"{typed} is not a function that a formula can use. {suggest(typed, FUNCTIONS)}")
    example, least, most = FUNCTIONS[function]
    if found := re.fullmatch(rf"\s*({_COLUMN})\s*(?:,(.+))?", inside or "", re.DOTALL):
        with suppress(SyntaxError, ValueError, TypeError):
            arguments = _constants(found[2] or "", _KEYWORDS.get(function))
            if least <= len(arguments) <= most:
                return Use(found[1].strip("`"), function, arguments)
    raise InputError(f"{typed} takes one column, and is written as in {example}.")


def _constants(text: str, keyword: str | None) -> tuple[float | str, ...]:
    """Numbers and quoted texts between commas. One of them may be given as `keyword=`."""
    call = ast.parse(f"f({text})", mode="eval").body
    if not isinstance(call, ast.Call) or any(named.arg != keyword or not keyword for named in call.keywords):
        raise ValueError
    values = map(ast.literal_eval, [*call.args, *(named.value for named in call.keywords)])
    return tuple(value if isinstance(value, str) else float(value) for value in values)


def stated_formulas(given: Mapping[str, object]) -> dict[str, str]:
    """The right-hand side for each parameter, from whichever of those settings are given."""
    pairs = [_entry(name, side) for name, side in table("formulas", given.get("formulas"), ()).items()]
    if given.get("formula") is not None:
        pairs += map(_sides, texts("formula", given["formula"], ()))
    if given.get("by") is not None and (columns := texts("by", given["by"], ())):
        pairs.append(("R", " * ".join(map(_quoted, columns))))
    for name in ("detection", "same_sequence"):
        if column := probability_column(given.get(name)):
            pairs.append((name, f"known(`{column}`)"))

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

    A formula that names the period itself, such as "R ~ region * from", says how R changes instead.
    """
    for name, side in formulas.items():
        if name != "R" and PERIOD in columns_of({name: side}):
            raise InputError(
                f"On the days of {option('change_on')} only R can change; take {PERIOD!r} out of {name}'s formula."
            )
    if PERIOD in columns_of(formulas):
        return dict(formulas)
    return {**formulas, "R": " + ".join(filter(None, [formulas.get("R"), PERIOD]))}


def probability_column(setting: object) -> str | None:
    """The column of known probabilities that `detection` or `same_sequence` names, unless it means something else."""
    if not isinstance(setting, str) or not setting.strip()[:1].isalpha() or "(" in setting:
        return None
    is_keyword = get_close_matches(setting.casefold(), [ESTIMATED, ESTIMATED_PER_TYPE], cutoff=0.8)
    return None if is_keyword else setting.strip()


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
        raise InputError(f"The formula {formula!r} needs a parameter, ~ and a column, as in 'R ~ period'.")
    return name, side


def _quoted(column: str) -> str:
    """A column as a formula names it. A term such as C(year) is left as it is."""
    is_term = column.partition("(")[0].isidentifier() or column.startswith("`")
    return column if is_term else f"`{column}`"
