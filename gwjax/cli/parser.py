"""The argument parser of every command: lists typed with commas or spaces, and a short and a full help."""

import argparse
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from gwjax.declarations import is_number

_FILE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".toml", ".nc")
# A comma inside brackets is part of a name, as in "[0,20)".
_COMMA = r",(?![^\[(]*[\])])"
# A comma before a space, in a decimal or a long number, or between two dates.
_ONE_CELL = r", |^-?\d+,\d+$|\d[/.-]\d+[/.-]\d+,"
_COMMA_BEFORE_ASSIGNMENT = r",(?=[^,]*=)"


class Names(argparse.Action):
    """`action=Names`: a list of texts, typed as `a b`, `a,b` or `a, b`. Repeating the flag adds to it."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **{**kwargs, "nargs": "+"})

    def __call__(
        self, parser: object, namespace: argparse.Namespace, words: Any, flag: object = None
    ) -> None:
        earlier = getattr(namespace, self.dest)
        setattr(namespace, self.dest, [*([] if earlier is self.default else earlier), *self.items(words)])

    def items(self, words: Sequence[str]) -> list[str]:
        if len(words) > 1:  # spaces part the items, so a comma inside one belongs to it
            return [word.removesuffix(",") for word in words if word != ","]
        if "=" in words[0]:  # a comma may part one assignment's values
            return re.split(_COMMA_BEFORE_ASSIGNMENT, words[0])
        return re.split(_COMMA, words[0])

    def continues(self, word: str) -> bool:
        return not _is_file(word)


class Quotes(Names):
    """`action=Quotes`: as `Names`, for headers or cells of a file, such as "Name, first", which may hold a comma."""

    def items(self, words: Sequence[str]) -> list[str]:
        return list(words) if len(words) == 1 and re.search(_ONE_CELL, words[0]) else super().items(words)


class Numbers(Names):
    """`action=Numbers`: a list of numbers, kept as texts, typed as `1 2`, `1,2` or `1, 2`."""

    def items(self, words: Sequence[str]) -> list[str]:
        return [item for word in words for item in re.split(r"[,\s]+", word) if item]

    def continues(self, word: str) -> bool:
        return all(is_number(item) or item == "..." for item in self.items([word])) and not _is_file(word)


class Values(Numbers):
    """`action=Values`: as `Numbers`, for one value or one per type. Repeating the flag replaces them."""

    def __call__(
        self, parser: object, namespace: argparse.Namespace, words: Any, flag: object = None
    ) -> None:
        is_name = len(words) == 1 and words[0][:1].isalpha() and not self.continues(words[0])
        setattr(namespace, self.dest, list(words) if is_name else self.items(words))


class _Formatter(argparse.HelpFormatter):
    def __init__(self, prog: str) -> None:
        super().__init__(prog, max_help_position=26)

    def _format_args(self, action: argparse.Action, default_metavar: str) -> str:
        if action.nargs == "+" and isinstance(action.metavar, str):
            return f"{action.metavar}..."
        return super()._format_args(action, default_metavar)


class _HelpAll(argparse.Action):
    def __call__(self, parser: Any, *_: object, **__: object) -> None:
        parser.rare.clear()
        parser.print_help()
        parser.exit()


class Parser(argparse.ArgumentParser):
    """A parser that lets files stand anywhere among the flags, even after a list."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **{"formatter_class": _Formatter, **kwargs})
        self.rare: list[argparse.Action] = []

    def keep_for_help_all(self, *actions: argparse.Action) -> None:
        """Leave these arguments out of `--help`, and list them under `--help-all`."""
        if "--help-all" not in self._option_string_actions:
            self.add_argument("--help-all", action=_HelpAll, nargs=0, help="show every option")
        self.rare += actions

    def format_help(self) -> str:
        helps = [action.help for action in self.rare]
        for action in self.rare:
            action.help = argparse.SUPPRESS
        try:
            return super().format_help()
        finally:
            for action, text in zip(self.rare, helps, strict=True):
                action.help = text

    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        parsed, extra = super().parse_known_args(
            None if args is None else self._lists_last(list(args)), namespace
        )
        # argparse fills a list of positional arguments from their first run only.
        for action in self._get_positional_actions():
            if action.nargs == "+" and not any(map(_is_flag, extra)):
                getattr(parsed, action.dest).extend(extra)
                extra = []
        return parsed, extra

    def _lists_last(self, words: list[str]) -> list[str]:
        """The same arguments with each list and its flag at the end, where it cannot swallow a file."""
        end = words.index("--") if "--" in words else len(words)
        others: list[str] = []
        lists: list[str] = []
        open_list: argparse.Action | None = None
        for previous, word in zip(["", *words], words[:end], strict=False):
            if _is_flag(word):
                open_list = self._list_action(word.partition("=")[0])
                (lists if open_list else others).append(word)
                open_list = None if "=" in word else open_list
            elif open_list and (_is_flag(previous) or _continues(open_list, word)):
                lists.append(word)
            else:
                open_list = None
                others.append(word)
        return [*others, *lists, *words[end:]]

    def _list_action(self, flag: str) -> argparse.Action | None:
        known = self._option_string_actions
        meant = [flag] if flag in known else [name for name in known if name.startswith(flag)]
        return known[meant[0]] if len(meant) == 1 and known[meant[0]].nargs == "+" else None


#: What a command's `add_parser` is given.
Commands = argparse._SubParsersAction


def _continues(action: argparse.Action, word: str) -> bool:
    return action.continues(word) if isinstance(action, Names) else not _is_file(word)


def _is_flag(word: str) -> bool:
    return re.match(r"--?[A-Za-z]", word) is not None and " " not in word.partition("=")[0]


def _is_file(word: str) -> bool:
    try:
        return word.casefold().endswith(_FILE_ENDINGS) or Path(word).is_file()
    except OSError:  # too long for a path
        return False
