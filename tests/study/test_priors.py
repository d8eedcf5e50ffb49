import pytest

from gwjax import Clusters, InputError, Study
from gwjax.study import Prior


@pytest.mark.parametrize(
    ("text", "name", "arguments"),
    [
        ("lognormal(-1,1.5)", "lognormal", (-1, 1.5)),
        (" Half_Normal( 1e-3 ) ", "halfnormal", (0.001,)),
        ("gamma(shape=2, rate=0.1234567890123)", "gamma", (2, 0.1234567890123)),
        ("dirichlet(1, 2, 3)", "dirichlet", (1, 2, 3)),
    ],
)
def test_priors_are_read_and_written_back(text, name, arguments):
    prior = Prior.parse(text)
    assert (prior.name, prior.arguments) == (name, arguments)
    assert Prior.parse(str(prior)) == prior


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lognormal", "name and its arguments"),
        ("lognorml(0, 1)", "Did you mean 'lognormal'"),
        ("gamma(2)", r"gamma\(shape, rate\)"),
        ("gamma(2, scale=3)", r"gamma\(shape, rate\)"),
        ("lognormal(0, 0)", "sigma is 0"),
        ("lognormal(log 2, 1)", "must be a number"),
        ("uniform(0, inf)", "finite"),
        ("uniform(2, 1)", "low must be below high"),
        ("dirichlet()", "needs 1"),
    ],
)
def test_bad_priors_are_named(text, message):
    with pytest.raises(InputError, match=f"The prior for k: .*{message}"):
        Study(Clusters([1]), priors={"k": text})


def test_numpyro_distributions_pass_through_with_their_support():
    from numpyro import distributions

    priors = {"a": distributions.Gamma(2, 1), "b": distributions.Beta(1, 1), "c": distributions.Normal()}
    study = Study(Clusters([1]), offspring=lambda a, b, c: None, priors=priors)
    assert [each.support for each in study.parameters] == ["positive", "unit", "real"]
    assert all(each.prior is priors[each.name] for each in study.parameters)
    assert "a ~ Gamma(concentration=2, rate=1)" in "\n".join(study.describe())
