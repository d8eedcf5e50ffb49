import pandas as pd
import pytest

from gwjax import Clusters, DataWarning, InputError, datasets, load_study

MODELS = datasets.models_folder()
START = 'version = 1\n[data]\nfile = "sizes.csv"\n'


@pytest.fixture
def study_file(tmp_path):
    (tmp_path / "sizes.csv").write_text("size\n2\n3\n7\n")

    def write(text, encoding="utf-8"):
        (tmp_path / "mine.toml").write_text(text, encoding=encoding)
        return tmp_path / "mine.toml"

    return write


def settings_of(study):
    return {each.label: str(each.prior) if each.prior else each.fixed for each in study.parameters}


def test_the_mers_studies():
    exact, published, transposed = (
        load_study(MODELS / f"mers{variant}.toml") for variant in ("", "_published", "_transposed")
    )
    assert settings_of(exact) == {
        "R": "lognormal(0, 1)",
        "k": "lognormal(0, 2)",
        "susceptibility[child]": 1,
        "susceptibility[adult]": "logitnormal(0, 5)",
        "index_probs": "logitnormal(0, 5)",
    }
    assert exact.parameters == published.parameters == transposed.parameters
    assert exact.contact_matrix.tolist() == published.contact_matrix.tolist() == [[4.3, 1.3], [3.0, 2.7]]
    assert transposed.contact_matrix.tolist() == [[4.3, 3.0], [1.3, 2.7]]
    assert (exact.method, exact.untyped) == (transposed.method, transposed.untyped) == ("contour", "weighted")
    assert (published.method, published.untyped) == ("paper", "unweighted")


def test_the_datasets():
    mers, measles, plague = datasets.mers(), datasets.measles(), datasets.plague()
    assert (mers.types, mers.n_clusters, mers.n_cases) == (("child", "adult"), 42, 111)
    assert (mers.frequency @ mers.index_counts).tolist() == [2, 34]
    assert (measles.n_clusters, measles.n_cases) == (165, 336)
    assert (plague.n_clusters, set(plague.min_size), list(plague.sizes[plague.censored])) == (19, {2}, [5009])


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.toml")), ids=lambda path: path.stem)
def test_bundled_studies_load_without_doubts(path):
    assert load_study(path).warnings == ()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_study_file_finds_its_data_beside_it(study_file, encoding):
    study = load_study(study_file(START + "min_size = 2\n[inference]\nseed = 3\n", encoding))
    assert (study.name, study.clusters.n_cases, set(study.clusters.min_size), study.seed) == (
        "mine",
        12,
        {2},
        3,
    )


@pytest.mark.parametrize("source", [[2, 3, 7], pd.DataFrame({"size": [2, 3, 7]}), Clusters([2, 3, 7])])
def test_data_alone_make_a_study(source):
    study = load_study(source, min_size=2, family="poisson")
    assert (study.clusters.n_cases, set(study.clusters.min_size)) == (12, {2})
    assert settings_of(load_study(study, fixed={"R": 0.5})) == {"R": 0.5}
    assert load_study(study) is study


def test_priors_and_fixed_values_merge_with_the_files(study_file):
    path = study_file(START + '[priors]\nR = "gamma(2, 2)"\n[fixed]\nk = 1\n')
    assert settings_of(load_study(path, fixed={"R": 0.5})) == {"R": 0.5, "k": 1}
    assert settings_of(load_study(path, priors={"k": "gamma(1, 1)"})) == {
        "R": "gamma(2, 2)",
        "k": "gamma(1, 1)",
    }
    assert settings_of(load_study(path, family="poisson")) == {"R": "gamma(2, 2)"}


def test_a_new_matrix_inherits_neither_orientation_nor_bands():
    matrix = pd.DataFrame([[1, 2], [3, 4]], ["adult", "child"], ["adult", "child"])
    with pytest.raises(InputError, match="needs a contactor"):
        load_study(MODELS / "mers.toml", contacts=matrix)
    study = load_study(MODELS / "mers.toml", contacts=matrix, contactor="rows")
    assert study.contact_matrix.tolist() == [[4, 3], [2, 1]]
    assert load_study(MODELS / "mers.toml", contacts=None).mixing == "proportionate"


def test_breaks_give_named_types_their_ages():
    cases = pd.DataFrame({"cluster": [1, 1, 2], "age": [5, 30, 70]})
    study = load_study(
        cases,
        breaks=[20],
        types=["child", "adult"],
        contacts=[[2, 2, 2]] * 3,
        contact_bands=["0-19", "20-59", "60+"],
        contactor="rows",
        population=[5, 5, 5],
    )
    assert study.contact_matrix.tolist() == [[2, 4], [2, 4]]


def test_each_warning_is_issued_once():
    with pytest.warns(DataWarning, match="may be transposed") as caught:
        study = load_study(MODELS / "mers.toml", population=[13, 30], family="poisson")
    assert len(caught) == 1
    assert load_study(study, seed=1).warnings == study.warnings
    assert load_study(study, contactor="rows").warnings == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (START.removeprefix("version = 1\n"), "no version"),
        (START.replace("1", "2") + "[novel]\n", "version 2.*upgrade"),
        ("version = 1\n", "names no data"),
        ("version = 1\ndata = 'sizes.csv'\n", "must be a section"),
        (START.replace("sizes", "other"), "other.csv.*relative to the study file"),
        (START + "[ofspring]\n", "Did you mean 'offspring'"),
        (
            START + "[offspring]\nfamly = 'poisson'\n",
            r"\[offspring\] has no key 'famly'. Did you mean 'family'",
        ),
        (START + "[observation]\nmin_size = 2\n", r"belongs under \[data\]"),
        (START + "[offspring]\nfamily = poisson\n", "not valid TOML.*line 5"),
        (START + "[priors]\nshare = 'dirichlet(1)'\n", "does not estimate"),
        (START + "[mixing]\npopulation = [1]\n", "give contacts"),
    ],
)
def test_a_bad_study_file_is_named_with_its_fault(study_file, text, message):
    with pytest.raises(InputError, match=f"mine.toml.*{message}"):
        load_study(study_file(text), seed=1)


def test_a_minimum_size_that_the_file_overrules_is_an_error():
    with pytest.raises(InputError, match="no effect"):
        load_study(MODELS / "plague.toml", min_size=1)


def test_bad_overrides_are_named():
    with pytest.raises(InputError, match="Did you mean 'min_size'"):
        load_study([1, 2], minsize=2)
    with pytest.raises(InputError, match="already read"):
        load_study(Clusters([1, 2]), breaks=[20])
