"""The ways to state formulas (`formulas`, `formula`, `by`, and a column as `detection`) as one table."""

from collections.abc import Mapping
from difflib import get_close_matches

from gwjax.errors import InputError
from gwjax.study.declaration import ESTIMATED, ESTIMATED_PER_TYPE, table, texts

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
