"""Describe the interface of the gwjax that is imported: `python snapshot.py > VERSION/interface.json`.

Run it only on a release, and never to pass a test.
"""

import argparse
import inspect
import json
import re

import gwjax
from gwjax.cli import build_parser

MODULES = {"gwjax": gwjax, "gwjax.plots": gwjax.plots, "gwjax.datasets": gwjax.datasets}


def returned_classes():
    """Classes that users meet as results, though they have no public name."""
    return {
        "read_contacts()": type(gwjax.read_contacts([[1.0]], ["all"], contactor="rows")),
        "Study.parameters[0]": type(gwjax.load_study([1, 2]).parameters[0]),
    }


def parameters(function):
    """[name, kind, default] for each parameter, without the default if there is none."""
    described = []
    for parameter in inspect.signature(function).parameters.values():
        default = [] if parameter.default is parameter.empty else [_literal(parameter.default)]
        described.append([parameter.name, parameter.kind.name.lower(), *default])
    return described


def _literal(value):
    return repr(value) if isinstance(value, str | int | float | tuple | None) else "..."


def attributes(cls):
    """The public names that gwjax gives a class and its instances."""
    names = set()
    for base in cls.__mro__:
        if base.__module__.startswith("gwjax"):
            assigned = re.findall(
                r"\bself\.(\w+)(?=(?:, self\.\w+)*(?::[^=\n]+)? = )", inspect.getsource(base)
            )
            names.update(vars(base), inspect.get_annotations(base), assigned)
    return sorted(name for name in names if not name.startswith("_"))


def commands():
    """The parser of each command."""
    actions = build_parser()._actions
    return next(action.choices for action in actions if isinstance(action, argparse._SubParsersAction))


def _describe_python():
    names, signatures, classes = [], {}, returned_classes()
    for module_name, module in MODULES.items():
        for name in module.__all__:
            path, value = f"{module_name}.{name}", getattr(module, name)
            names.append(path)
            if inspect.isclass(value):
                classes[path] = value
            if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
                signatures[path] = parameters(value)
    for path, cls in classes.items():
        for name in attributes(cls):
            if callable(method := getattr(cls, name, None)):
                signatures[f"{path}.{name}"] = parameters(method)
    errors = {path: cls for path, cls in classes.items() if issubclass(cls, Exception)}
    return {
        "names": names,
        "signatures": signatures,
        "attributes": {path: attributes(cls) for path, cls in classes.items() if path not in errors},
        "exceptions": {path: [base.__name__ for base in cls.__mro__] for path, cls in errors.items()},
    }


def _describe_command(parser):
    """The shortest command line, and for each flag the values with which it can be given."""
    required, flags = [], {}
    for action in parser._actions:
        samples = list(action.choices or ["1"])
        count = {None: 1, "?": 1, "+": 2, "*": 2}.get(action.nargs, action.nargs)
        if action.required:
            required += [*action.option_strings[:1], *samples[:1] * count]
        for flag in set(action.option_strings) - {"-h", "--help"}:
            flags[flag] = [[sample] * count for sample in samples]
    return {"required": required, "flags": dict(sorted(flags.items()))}


def _describe_settings():
    from gwjax.study.load import SECTIONS
    from gwjax.study.settings import SETTINGS

    return {
        "study_file": {heading: list(keys) for heading, keys in SECTIONS.items() if heading},
        "settings": list(SETTINGS),
    }


def to_json(value, depth=0):
    """JSON with a line for each entry of a table, and lists on one line."""
    if not isinstance(value, dict) or not value:
        return json.dumps(value)
    indent = " " * depth
    entries = [f"{indent} {json.dumps(key)}: {to_json(entry, depth + 1)}" for key, entry in value.items()]
    return "{\n" + ",\n".join(entries) + f"\n{indent}}}"


if __name__ == "__main__":
    flags = {name: _describe_command(parser) for name, parser in commands().items()}
    print(to_json({**_describe_python(), "commands": flags, **_describe_settings()}))
