"""Notes and warnings as data, and the small phrases that they share.

A message is worded once, where its cause is found. The terminal, the JSON and the report then show it, and choose
among messages by `code` and `fields`, never by their words. Only the standard library is imported.
"""

import json
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Literal, Self

#: A note records a routine decision. An assumption is a note on which the estimates rest, which a report lists.
#: A warning is a doubt that the user should settle.
Severity = Literal["note", "assumption", "warning"]
#: The key under which `dumps` saves a message.
_TAG = "gwjax_message"


class Message(str):
    """A note or a warning. As a string, it is its finding followed by its remedy.

    Attributes:
        code: a stable name for programs, such as "links_dropped". The words may change; the code does not.
        severity: "note", "assumption" or "warning".
        finding: what was found or decided.
        remedy: what the user can do about it, if anything.
        fields: the figures and names behind it, as values that JSON can hold.
    """

    code: str
    severity: Severity
    finding: str
    remedy: str
    fields: Mapping[str, Any]

    def __new__(
        cls,
        code: str,
        severity: Severity,
        finding: str,
        remedy: str = "",
        fields: Mapping[str, Any] | None = None,
    ) -> Self:
        message = super().__new__(cls, f"{finding} {remedy}".rstrip())
        message.code, message.severity, message.finding, message.remedy = code, severity, finding, remedy
        # NumPy's numbers and arrays become Python's, which JSON can hold.
        message.fields = {
            name: value.tolist() if hasattr(value, "tolist") else value
            for name, value in (fields or {}).items()
        }
        return message

    @classmethod
    def of(cls, given: str | Mapping[str, Any], severity: Severity) -> Self:
        """A message from itself, from `to_dict`, or from bare text, as users and older saved fits give it."""
        if isinstance(given, cls):
            return given
        if isinstance(given, str):
            return cls("other", severity, given)
        return cls(given["code"], given["severity"], given["finding"], given["remedy"], given["fields"])

    def about(self, source: str) -> Self:
        """The same message, saying which of several files it concerns."""
        fields = {**self.fields, "source": source}
        return type(self)(self.code, self.severity, f"{source}: {self.finding}", self.remedy, fields)

    def to_dict(self) -> dict[str, Any]:
        return {"text": str(self), **vars(self)}

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        return type(self), (self.code, self.severity, self.finding, self.remedy, self.fields)


def note(code: str, finding: str, remedy: str = "", **fields: object) -> Message:
    return Message(code, "note", finding, remedy, fields)


def assumption(code: str, finding: str, remedy: str = "", **fields: object) -> Message:
    return Message(code, "assumption", finding, remedy, fields)


def warning(code: str, finding: str, remedy: str = "", **fields: object) -> Message:
    return Message(code, "warning", finding, remedy, fields)


def gathered(notes: Iterable[str], doubts: Iterable[str]) -> tuple[Message, ...]:
    """A result's warnings and then its notes, each once."""
    of_doubts = (Message.of(text, "warning") for text in doubts)
    return tuple(dict.fromkeys([*of_doubts, *(Message.of(text, "note") for text in notes)]))


def for_json(notes: Iterable[str], doubts: Iterable[str]) -> dict[str, list[Any]]:
    """The keys "notes", "warnings" and "messages" of a result's JSON."""
    notes, doubts = list(notes), list(doubts)
    as_data = [message.to_dict() for message in gathered(notes, doubts)]
    return {"notes": notes, "warnings": doubts, "messages": as_data}


def announce(doubts: Iterable[str], category: type[Warning]) -> None:
    """Issue warnings from a public function, at its caller's line. Each carries its message as `args[0]`."""
    for doubt in doubts:
        warnings.warn(doubt, category, stacklevel=3)


def dumps(value: object, *, allow_nan: bool = True) -> str:
    """As `json.dumps`, but a message at any depth is saved whole, for `loads` to restore."""

    def tagged(part: object) -> object:
        if isinstance(part, Message):
            return {_TAG: vars(part)}
        if isinstance(part, Mapping):
            return {key: tagged(entry) for key, entry in part.items()}
        return [tagged(entry) for entry in part] if isinstance(part, list | tuple) else part

    return json.dumps(tagged(value), allow_nan=allow_nan)


def loads(text: str) -> Any:
    """As `json.loads`, with the messages that `dumps` saved."""
    return json.loads(text, object_hook=lambda part: Message(**part[_TAG]) if _TAG in part else part)


def counted(count: int, noun: str) -> str:
    """Such as "1 case" or "1,200 cases"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(items: Iterable[object], most: int = 6, *, quoted: bool = False, last: str = "and") -> str:
    """Such as "a, b and c", or "a, b and 12 more". Items that hold commas are parted by semicolons."""
    words = [repr(str(item)[:60]) if quoted else str(item) for item in items]
    if len(words) > most + 1:
        words = [*words[:most], f"{len(words) - most:,} more"]
    separator = "; " if not quoted and any(", " in word for word in words) else ", "
    return f" {last} ".join(filter(None, [separator.join(words[:-1]), *words[-1:]]))
