"""From whatever a user has (a study file, data, or another study) to a Study."""

import os
import warnings
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

from gwjax.data.bands import band_names
from gwjax.data.clusters import Clusters
from gwjax.data.contacts import Contacts, read_contacts
from gwjax.data.options import ReadOptions, option
from gwjax.data.read import read_clusters
from gwjax.errors import DataWarning, InputError
from gwjax.study.changes import build_with_changes
from gwjax.study.file import CONTACT_OPTIONS, READ_OPTIONS, read_study_file
from gwjax.study.settings import suggest
from gwjax.study.study import SETTINGS, Study

_DEFAULTS: dict[str, Any] = {
    **{each.name: each.default for each in fields(Study) if each.default is not MISSING},
    **dict.fromkeys(CONTACT_OPTIONS),
    "priors": {},
    "fixed": {},
}


def load_study(source: Any, **overrides: Any) -> Study:
    """A study from a TOML study file, a data file, a DataFrame, a list of sizes, `Clusters` or a `Study`.

    Args:
        source: the study, or its data alone.
        **overrides: any argument of `Study`, `read_clusters` or `read_contacts`. They beat the source's own
            settings. `priors` and `fixed` are merged with the source's, parameter by parameter.

    Example:
        >>> load_study([1, 1, 2, 5], family="poisson").parameters[0].label
        'R'
    """
    known = (*SETTINGS, *CONTACT_OPTIONS, *READ_OPTIONS)
    for name in overrides:
        if name not in known:
            raise InputError(f"There is no setting {name!r}. {suggest(name, known)}")
    # The readers' warnings are issued with the model's, once each, when the study is complete.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        study = _from_source(source, overrides)
    for message in study.warnings:
        if not (isinstance(source, Study | Clusters) and message in source.warnings):
            warnings.warn(message, DataWarning, stacklevel=2)
    return study


def _from_source(source: Any, overrides: dict[str, Any]) -> Study:
    if isinstance(source, Study):
        return _load(source.clusters, source.arguments(), overrides) if overrides else source
    if not isinstance(source, str | os.PathLike):
        return _load(source, {}, overrides)
    path = Path(source).expanduser()
    if path.suffix.lower() != ".toml":
        return _load(path, {"name": path.stem}, overrides)
    data, settings = read_study_file(path)
    try:
        return _load(data, settings, overrides)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def _load(data: Any, settings: dict[str, Any], overrides: dict[str, Any]) -> Study:
    reading = {name: value for name, value in (settings | overrides).items() if name in READ_OPTIONS}
    clusters = _clusters(overrides.get("clusters", data), reading)
    base = {name: settings.get(name, default) for name, default in _DEFAULTS.items()}
    changes = {name: value for name, value in overrides.items() if name not in READ_OPTIONS}
    if "clusters" in changes or {"types", "breaks", "type_column"} & overrides.keys():
        changes["clusters"] = clusters
    if changes.get("country") is not None and base["country"] is None:
        # The country takes the place of the study's own matrix and population.
        base.update(dict.fromkeys({"contacts", "contactor", *CONTACT_OPTIONS} - {"type_ages"}))
    if "contacts" in changes and (base["contacts"] is not None or base["country"] is not None):
        base.update(contact_bands=None, contact_units=None, contact_where=None)
        if changes["contacts"] is None:
            base.update(dict.fromkeys(CONTACT_OPTIONS))

    def build(**arguments: Any) -> Study:
        given = {name: value for name in CONTACT_OPTIONS if (value := arguments.pop(name)) is not None}
        has_source = arguments["contacts"] is not None or "country" in given
        if has_source and not isinstance(arguments["contacts"], Contacts):
            options = ReadOptions(**reading)
            if options.breaks:
                given.setdefault("type_ages", band_names(options.breaks))
            arguments["contacts"] = read_contacts(
                arguments["contacts"],
                clusters.types,
                contactor=arguments["contactor"],
                encoding=options.encoding,
                decimal=options.decimal,
                **given,
            )
        elif given:
            raise InputError(
                f"{option(min(given))} serves to read a contact matrix; give {option('contacts')} with it."
            )
        return Study(**arguments)

    return build_with_changes(build, {**base, "clusters": clusters}, changes, merge=True)


def _clusters(data: Any, reading: dict[str, Any]) -> Clusters:
    if not isinstance(data, Clusters):
        clusters = read_clusters(data, **reading)
        if (asked := reading.get("min_size")) is None or asked in clusters.min_size:
            return clusters
        doubt = f"{option('min_size', int(asked))} has no effect: every row states its own minimum size."
        return clusters.replace(warnings=(*clusters.warnings, doubt))
    if unusable := sorted(reading.keys() - {"min_size"}):
        raise InputError(
            f"{unusable[0]} is for reading a file, but these clusters are already read; remove it."
        )
    return data.replace(**reading) if reading else data
