"""Notes and warnings as data, and the small phrases that they share.

A message is worded once, where its cause is found. The terminal, the JSON and the report then show it, and choose
among messages by `code` and `fields`, never by their words. Only the standard library is imported.
"""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, Self

#: A note records a routine decision. An assumption is a note on which the estimates rest, which a report lists.
#: A warning is a doubt that the user should settle.
Severity = Literal["note", "assumption", "warning"]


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
