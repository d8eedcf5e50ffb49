"""`fit` and `fit_nuts`: from anything that describes a study to its `Fit`."""

from typing import Unpack

from gwjax.errors import InputError
from gwjax.inference.posterior import posterior_fit
from gwjax.inference.progress import Progress
from gwjax.inference.sampling import ChainMethod, SamplerName
from gwjax.results.fit import Fit
from gwjax.runtime import full_precision, split_cpu
from gwjax.study import Study, load_study
from gwjax.study.budget import affordable, sampler_for
from gwjax.study.keywords import Keywords
from gwjax.study.settings import takes_settings


@takes_settings
def fit(
    source: object,
    *,
    mle: bool = False,
    progress: bool | None = None,
    chain_method: ChainMethod | None = None,
    **settings: Unpack[Keywords],
) -> Fit:
    """Fit a study as the command `gwjax fit` does. Trouble comes back as warnings, which the fit keeps too.

    Args:
        source: a study file, one data file or several, a DataFrame, a list of sizes, `Clusters` or a `Study`.
        mle: find the maximum of the likelihood, as `fit_mle` does, in place of the posterior.
        progress: show the time left. By default it appears if the run is long.
        chain_method: "parallel" gives each device its own NUTS chains. "vectorized" also steps a device's
            chains together, and is the default on an accelerator.
        **settings: anything that `load_study` takes, such as `seed=1`, `sampler="batch"`, `fixed={"k": 1}` or
            `priors={"R": "gamma(2, 2)"}`.

    Examples:
        >>> result = fit([1, 1, 1, 2, 1, 5, 1, 3], family="poisson")  # doctest: +SKIP
        >>> result.parameters["R"].estimate, result.prob_supercritical  # doctest: +SKIP
    """
    if mle:
        from gwjax.inference.maximum import fit_mle  # which a posterior need not wait for

        return fit_mle(source, progress=progress, **settings)
    study = load_study(source, **settings)
    affordable(study)
    return _posterior(study, sampler_for(study), progress, chain_method).announced()


@takes_settings
def fit_nuts(
    source: object,
    *,
    progress: bool | None = None,
    chain_method: ChainMethod | None = None,
    **settings: Unpack[Keywords],
) -> Fit:
    """Sample the posterior of a study by NUTS, whatever its `sampler`. The arguments are those of `fit`."""
    if settings.get("sampler") == "batch":
        raise InputError("fit_nuts always samples by NUTS; for sampler 'batch', call gwjax.fit.")
    study = load_study(source, **settings)
    affordable(study if sampler_for(study) == "nuts" else study.replace(sampler="nuts"))
    return _posterior(study, "nuts", progress, chain_method).announced()


def _posterior(
    study: Study, sampler: SamplerName, progress: bool | None, chain_method: ChainMethod | None
) -> Fit:
    if chain_method not in (None, "parallel", "vectorized"):
        raise InputError(f"chain_method is {chain_method!r}; use 'parallel' or 'vectorized'.")
    split_cpu(devices_for(study))
    with full_precision(), Progress(progress) as shown:
        return posterior_fit(study, sampler, chain_method, shown)


def devices_for(study: Study) -> int:
    """How many devices to split a CPU into: one for each chain, within reason."""
    return max(devices for devices in range(1, 17) if study.chains % devices == 0)
