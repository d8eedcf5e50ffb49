"""All that is wrong with a file in one message, with one set of options that has been tried on it."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from gwjax.errors import BadValuesError, InputError, UnsettledError
from gwjax.evidence.reading.columns import Columns
from gwjax.io.options import ReadOptions, flags, keyword
from gwjax.io.table import Table

Result = TypeVar("Result")

_MOST_ATTEMPTS = 30


def read_reporting_all(table: Table, options: ReadOptions, reader: Callable[[Columns], Result]) -> Result:
    """What `reader` makes of the table.

    If it stops, it is run again as if that problem were settled, until it finishes or can go no further. Such
    a run only looks for more problems: its result rests on guesses, and is never returned.
    """
    problems: list[InputError] = []
    remedies: dict[str, str | list[str]] = {}
    reported: frozenset[str] = frozenset()
    for _ in range(_MOST_ATTEMPTS):
        attempt = replace(
            table,
            notes=list(table.notes),
            warnings=list(table.warnings),
            decimal=options.decimal,
            reported=reported,
        )
        try:
            result = reader(Columns(attempt, options))
        except UnsettledError as error:
            problems.append(error)
            changes = {name: _added(getattr(options, name), value) for name, value in error.remedy.items()}
            tried, options = options, replace(options, **changes)  # type: ignore[arg-type]
            remedies |= changes
            if options != tried:
                continue
        except BadValuesError as error:
            problems.append(error)
            reported |= {error.column}
            continue
        except InputError as error:
            if not reported:  # otherwise it may come of the values that stood in for the bad ones
                problems.append(error)
        else:
            if not problems:
                return result
        break
    raise _all_in_one(problems, remedies, attempt.warnings)


def _added(given: object, value: str | list[str]) -> str | list[str]:
    if isinstance(value, list) and isinstance(given, tuple):
        return list(dict.fromkeys([*given, *value]))
    return value


def _all_in_one(
    problems: list[InputError], remedies: dict[str, str | list[str]], doubts: list[str]
) -> InputError:
    lines = list(dict.fromkeys(line for problem in problems for line in str(problem).splitlines()))
    if remedies and len(lines) > 1:
        settled = all(isinstance(problem, UnsettledError) for problem in problems)
        typed = " ".join(flags(name, value) for name, value in remedies.items())
        keywords = ", ".join(keyword(name, value) for name, value in remedies.items())
        lines += [
            f"These options settle {'them all' if settled else 'those that options can'}. Where there is a "
            "choice they take one, so check that each is true of your data:",
            f"  {typed}",
            f"  or in Python, {keywords}",
        ]
    # An earlier doubt, about the sheet or the encoding for one, is often the real cause.
    lines += [f"Also: {doubt}" for doubt in doubts[:3]]
    is_plain = isinstance(problems[0], UnsettledError | BadValuesError)
    return (InputError if is_plain else type(problems[0]))("\n".join(lines))
