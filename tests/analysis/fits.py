"""Fits made by hand, so that what follows from a fit can be tested without sampling."""

import numpy as np

import gwjax
from gwjax.model.processes import Predictor
from gwjax.study.formulas.design import rows_at
from gwjax.study.vectors import scalars


def make_fit(source, values, *, algorithm=None, pointwise=None, **settings):
    """A fit whose draws are `values`, each [draws, ...]. One draw makes a maximum-likelihood fit."""
    study = gwjax.load_study(source, **settings)
    values = {name: np.asarray(each, float)[None] for name, each in values.items()}
    if (variation := study.structure.variations.get("R")) and "R" not in values:
        rows = rows_at(variation.design, [level.at for level in variation.levels])
        values["R"] = Predictor.of(variation, rows)(values)
        if "R_log_ratio" in values:
            values["R_ratio"] = np.exp(values["R_log_ratio"])
    if "R" not in values:
        values["R"] = np.abs(np.linalg.eigvals(values["mean"])).max(axis=-1)
    draws, kinds = values["R"].shape[1], study.n_distinct_rows
    algorithm = algorithm or ("nuts" if draws > 1 else "mle")
    rng = np.random.default_rng(0)
    spread_widely = {name: rng.lognormal(size=values[name].shape) for name in ("R", "k") if name in values}
    sampled = {
        "prob_supercritical": None if study.structure.R_levels else float((values["R"] > 1).mean()),
        "diagnostics": {"max_r_hat": 1.0, "min_ess_bulk": draws, "divergences": 0},
        "probabilities": {
            label: float((each > 1).mean())
            for label, each in scalars(study, values).items()
            if label.partition("[")[0] == "R"
        },
        "prior": values | spread_widely,
    }
    return gwjax.Fit(
        study=study,
        algorithm=algorithm,
        parameters={
            label: np.quantile(each, [0.5, 0.025, 0.975]).tolist()
            if draws > 1
            else (each.item() * np.array([1, 0.7, 1.4])).tolist()
            for label, each in scalars(study, values).items()
        },
        values=values,
        pointwise=np.full((1, draws, kinds), -1.0) if pointwise is None else np.asarray(pointwise)[None],
        methods={"counting": kinds},
        accuracy={"max_error": 1e-12, "points_checked": draws, "points_recounted": 0},
        **(sampled if algorithm == "nuts" else {"log_likelihood": -10.0, "aic": 24.0}),
    )


def typed(*names):
    """A few clusters with a case of every type."""
    return gwjax.Clusters(np.eye(len(names)) + np.eye(len(names), k=1), types=names, index=list(names))


def spread_around(draws, seed=0, **centres):
    """Lognormal draws about each centre."""
    rng = np.random.default_rng(seed)
    return {
        name: np.asarray(centre) * rng.lognormal(0, 0.15, (draws, *np.shape(centre)))
        for name, centre in centres.items()
    }
