"""Formulas as parameters, labels and messages. Nothing here needs JAX."""

import numpy as np
import pytest

import gwjax
from gwjax.study.formulas.syntax import columns_of

RNG = np.random.default_rng(0)
N = 120
REGION = np.resize(["north", "south", "west"], N)
COVARIATES = {
    "period": np.repeat(["before", "after"], N // 2),
    "region": REGION,
    "coast": np.where(REGION == "west", "yes", "no"),
    "density": np.select([REGION == "north", REGION == "south"], [10.0, 40.0], 90.0),
    "coverage": np.linspace(0.2, 0.8, N)[RNG.permutation(N)],
    "onset": np.arange("2024-01-01", "2024-04-30", dtype="datetime64[D]"),
    "wave": np.resize([1, 1, 2, 3], N),
    "place name": np.resize(["x", "y"], N),
    "country": np.full(N, "Peru"),
    "stray": np.array(["odd", *["usual"] * (N - 1)]),
}
CLUSTERS = gwjax.Clusters(RNG.integers(1, 5, N), covariates=COVARIATES)


def study_of(formula, **settings):
    return gwjax.Study(CLUSTERS, formula=formula, **settings)


def labels_of(formula):
    return [quantity.label for quantity in study_of(formula, family="poisson").structure.quantities]


@pytest.mark.parametrize(
    ("formula", "labels"),
    [
        ("R ~ 1", "R"),
        ("R ~ period", "R[period=after]; R[period=before]; R_ratio[period=before]"),
        ("R ~ 0 + period", "R[period=after]; R[period=before]; R_ratio[period=before]"),
        ("R ~ C(period, 'before')", "R[period=before]; R[period=after]; R_ratio[period=after]"),
        ("R ~ relevel(wave, ref=2)", "R[wave=2]; R[wave=1]; R[wave=3]; R_ratio[wave=1]; R_ratio[wave=3]"),
        ("R ~ `place name`", "R[place name=x]; R[place name=y]; R_ratio[place name=y]"),
        ("R ~ coverage", "R[coverage=0.2]; R[coverage=0.5]; R[coverage=0.8]; R_ratio[coverage]"),
        ("R ~ C(wave)", "R[wave=1]; R[wave=2]; R[wave=3]; R_ratio[wave=2]; R_ratio[wave=3]"),
        (
            "R ~ cut(onset, '2024-03-01')",
            "R[onset=before 2024-03-01]; R[onset=from 2024-03-01]; R_ratio[onset=from 2024-03-01]",
        ),
        (
            "R ~ s(onset, df=2)",
            "R[onset=2024-01-01]; R[onset=2024-03-01]; R[onset=2024-04-29]; R_ratio[onset=2024-03-01]; "
            "R_ratio[onset=2024-04-29]",
        ),
        (
            "R ~ coverage + (1|coast)",
            "R[coverage=0.2]; R[coverage=0.5]; R[coverage=0.8]; R[coast=no]; R[coast=yes]; "
            "R_ratio[coverage]; R_sd[coast]",
        ),
        ("R ~ (1|coast)", "R[typical coast]; R[coast=no]; R[coast=yes]; R_sd[coast]"),
        (
            "R ~ period * coast",
            "R[period=after,coast=no]; R[period=after,coast=yes]; R[period=before,coast=no]; "
            "R[period=before,coast=yes]; "
            "R_ratio[period=before]; R_ratio[coast=yes]; R_ratio[period=before:coast=yes]",
        ),
        (
            "R ~ period:coast",
            "R[period=after,coast=no]; R[period=after,coast=yes]; R[period=before,coast=no]; "
            "R[period=before,coast=yes]; "
            "R_ratio[period=after,coast=yes]; R_ratio[period=before,coast=no]; R_ratio[period=before,coast=yes]",
        ),
    ],
)
def test_what_is_reported(formula, labels):
    assert labels_of(formula) == labels.split("; ")


def test_calendar_groups_and_the_axes_of_levels():
    assert study_of("R ~ month(onset)").structure.axes["R"] == {
        "R_level": ("onset=2024-01", "onset=2024-02", "onset=2024-03", "onset=2024-04")
    }
    assert labels_of("R ~ week(onset)")[:2] == ["R[onset=2024-01-01]", "R[onset=2024-01-08]"]  # Mondays
    assert study_of("k ~ period").structure.axes["k"] == {"period": ("after", "before")}


def test_a_group_keeps_the_numbers_that_describe_it():
    levels = study_of("R ~ log(density) + coverage + (1|region)").structure.R_levels
    assert [level.at for level in levels if level.has_effect] == [
        {"density": density, "region": region}
        for density, region in [(10, "north"), (40, "south"), (90, "west")]
    ]


def test_clusters_with_the_same_design_are_one_stratum():
    stratum = study_of("R ~ cut(onset, '2024-03-01')").structure.stratum
    assert stratum(0, CLUSTERS).tolist() == [0] * 60 + [1] * 60
    assert stratum(0, CLUSTERS.take(np.array([100]))).tolist() == [1]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("R ~ perod", "Did you mean 'period'"),
        ("R ~ C(period, 'befor')", "no period 'befor' to compare with. Did you mean 'before'"),
        ("R ~ C(wave, df=2)", "C takes one column"),
        ("R ~ s(coverage, ref=3)", "s takes one column"),
        ("R ~ region + coast", "coast is collinear with region"),
        ("R ~ region + density", "density is collinear with region"),
        ("R ~ region + (1|region)", "already give each group its own value"),
        ("R ~ country", "country is Peru throughout"),
        ("R ~ period region", "cannot be read"),
        ("R ~ period +", "cannot be read"),
        ("R ~ `period", "cannot be read"),
        ("R ~ coverage ** 2", r"write s\(x\)"),
        ("R ~ log(period)", "needs numbers"),
        ("R ~ month(coverage)", "needs dates"),
        ("R ~ cut(onset, 5)", "a date in quotes"),
        ("R ~ cut(onset, '2025-01-01')", "leaves a period with no data"),
        ("R ~ s(density, 4)", "has 3 different values"),
        ("R ~ known(coverage)", "only for detection"),
        ("detection ~ known(density)", "row 1 has density 10.0; as detection it must be a probability"),
        ("detection ~ period", "has no default prior"),
        ("r ~ period", "Did you mean 'R'"),
        ("susceptibility ~ period", "several types, a contact matrix"),
    ],
)
def test_a_faulty_formula_is_explained(formula, message):
    with pytest.raises(gwjax.InputError, match=message):
        study_of(formula)


@pytest.mark.parametrize(
    "side",
    ["open('ran', 'w')", "np.log(coverage)", "log(open('ran', 'w'))", "{open('ran', 'w')}", "C(wave)(wave)"],
)
def test_a_formula_runs_no_code(side, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(gwjax.InputError):
        study_of(f"R ~ {side}")
    assert not list(tmp_path.iterdir())


def test_remarks():
    assert "only one cluster with stray=odd" in study_of("R ~ stray").warnings[0]
    assert not study_of("R ~ period * region").warnings
    assert "write C(wave)" in study_of("R ~ wave").notes[0]
    assert "the change in 30 days" in study_of("R ~ onset").notes[0]
    with pytest.raises(gwjax.InputError, match="its value is fixed"):
        study_of("k ~ period", fixed={"k": 1})


def test_an_empty_cell_costs_only_its_interaction():
    kept = (COVARIATES["period"] == "after") | (REGION != "west")
    study = gwjax.Study(CLUSTERS.take(kept), formula="R ~ period * region", family="poisson")
    assert study.structure.size == len(study.structure.R_levels) == 5
    assert "period=before:region=west" in study.warnings[0]


def test_a_saved_study_has_the_same_design():
    study = study_of("R ~ s(onset) + period * coverage + (1|region)")
    before, after = (
        own.structure.strata(0).rows["R"] for own in (study, gwjax.Study.from_json(study.to_json()))
    )
    assert all(map(np.array_equal, before, after))
    assert columns_of(study.formulas) == ("onset", "period", "coverage", "region")


@pytest.mark.parametrize(
    "text", ["a b", "a + b) * c", "a (b)", "(a) (b)", "a + b;", "a +", "a, b", "s(log(a))", "a[1]"]
)
def test_no_part_of_a_formula_is_dropped_in_silence(text):
    with pytest.raises(gwjax.InputError, match="formula"):
        columns_of({"R": text})


def test_a_curve_for_each_group_lacks_no_combination():
    covariates = {"day": np.tile(np.arange(12), 2), "period": np.repeat(["a", "b"], 12)}
    clusters = gwjax.Clusters(np.resize([1, 2, 1, 3], 24), covariates=covariates)
    assert gwjax.Study(clusters, formula="R ~ s(day, 2):period").warnings == ()
