"""Giving a saved fit back the Python objects that its file could only describe."""

import math
from collections.abc import Mapping

from gwjax.errors import InputError
from gwjax.model.laws import process
from gwjax.results.record import Record
from gwjax.runtime import full_precision
from gwjax.study import Study, load_study
from gwjax.study.priors import describe_object


def study_with(objects: Mapping[str, object], fit: Record) -> Study:
    """The fit's study with its objects in place. Any others would relabel draws that never came from them."""
    if extra := objects.keys() - {"offspring", "priors"}:
        raise InputError(
            f"load_fit takes only offspring and priors, not {min(extra)}; fit again to change that."
        )
    given = {name: value for name, value in objects.items() if value is not None}
    if "offspring" in given and fit.study.offspring is None:
        raise InputError(
            f"This fit used the family {fit.study.family}, not an offspring function; fit again to change that."
        )
    study = load_study(fit.study, **given)
    _check_priors(fit.study, study)
    if "offspring" in given:
        _check_offspring(fit, study)
    return study


def _check_priors(saved: Study, restored: Study) -> None:
    used, offered = (
        {
            parameter.label: describe_object(parameter.prior)
            for parameter in study.parameters
            if parameter.prior
        }
        for study in (saved, restored)
    )
    for label, prior in offered.items():
        if prior != used.get(label):
            raise InputError(
                f"This fit used {f'the prior {used[label]}' if label in used else 'no prior'} for {label}, not "
                f"{prior}. load_fit only gives a fit its own priors back; to try others, fit again or use "
                "gwjax.sensitivity."
            )


def _check_offspring(fit: Record, study: Study) -> None:
    """A function cannot be compared with its description, but it must give the R that the fit recorded."""
    draw = {name: values[0] for name, values in fit.draws(1).items()}
    if study.structure.variations or not {"R", *study.structure.of_law} <= draw.keys():
        return
    with full_precision():
        R = float(process(study, draw).offspring.reproduction_number)
    if not math.isclose(R, draw["R"], rel_tol=1e-4):
        raise InputError(
            f"This offspring function is not the one that was fitted ({describe_object(fit.study.offspring)}): at "
            "the same parameters it gives another R. Pass the original, or fit again."
        )
