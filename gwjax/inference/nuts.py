"""The posterior, by NumPyro's No-U-Turn sampler."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from gwjax.errors import InputError
from gwjax.inference import diagnostics
from gwjax.inference.batch import Batched, mesh_of, on_each_device, progress_bar, rows_over, shard
from gwjax.model.density import Evaluation
from gwjax.model.model import Model
from gwjax.results.fit import Fit, Interval
from gwjax.runtime import full_precision, split_cpu
from gwjax.study import load_study
from gwjax.study.structure.quantities import scalars

ChainMethod = Literal["parallel", "vectorized"]

_STEPS_PER_CALL = 50
_CANDIDATE_STARTS = 32
_PRIOR_DRAWS = 4000


def fit_nuts(
    source: Any, *, progress: bool | None = None, chain_method: ChainMethod | None = None, **settings: Any
) -> Fit:
    """Sample the posterior of a study. Trouble comes back as warnings, which the fit keeps too.

    Args:
        source: a study file, a data file, a DataFrame, a list of sizes, `Clusters` or a `Study`.
        progress: show a progress bar; by default, only on a terminal or in a notebook.
        chain_method: "parallel" gives each device its own chains. "vectorized" also steps a device's chains
            together, and is the default on an accelerator.
        **settings: anything that `load_study` takes, such as `seed=1`, `draws=2000`, `fixed={"k": 1}` or
            `priors={"R": "gamma(2, 2)"}`.

    Example:
        >>> fit = fit_nuts([1, 1, 1, 2, 1, 5, 1, 3], family="poisson")  # doctest: +SKIP
        >>> fit.parameters["R"].estimate, fit.prob_supercritical  # doctest: +SKIP
    """
    if chain_method not in (None, "parallel", "vectorized"):
        raise InputError(f"chain_method is {chain_method!r}; use 'parallel' or 'vectorized'.")
    study = load_study(source, **settings)
    if jax.config.jax_num_cpu_devices < 1:
        split_cpu(study.chains)
    with full_precision():
        model = Model(study)
        rng = np.random.default_rng(study.seed)
        vectorized = chain_method == "vectorized" or (chain_method is None and jax.default_backend() != "cpu")
        with ThreadPoolExecutor(1) as pool:
            chains = _Chains(model, vectorized, pool)
            candidates = model.starting_points(rng, max(_CANDIDATE_STARTS, study.chains))
            # For so few points, a CPU would take longer to trace a vectorised likelihood than to run a plain one.
            evaluate = Batched(
                model.density.evaluate, candidates[0], len(candidates), None if vectorized else 1
            )
            at_start = model.trim(evaluate(candidates))
            chosen = np.resize(model.usable(at_start), study.chains)
            log_density = at_start.log_rows @ model.frequency + at_start.log_prior
            points, statistics = chains.run(
                candidates[chosen], -log_density[chosen].astype(model.dtype), rng, progress
            )
        return _summarise(
            model,
            points,
            model.trim(evaluate(points.reshape(-1, model.size), progress=progress)),
            statistics,
            rng,
        ).announced()


class _Chains:
    """NumPyro's NUTS kernel, compiled once for all chains and called for a few steps at a time.

    Returning to Python between calls gives a progress bar and a prompt Ctrl-C without any host callback, which
    would stop the compiled code from being cached.
    """

    def __init__(self, model: Model, vectorized: bool, pool: ThreadPoolExecutor) -> None:
        study = self._study = model.study
        devices = jax.local_devices()
        self._mesh = mesh_of(devices[: max(n for n in range(1, len(devices) + 1) if study.chains % n == 0)])
        initialise, step = hmc(
            lambda point: -model.density.log_likelihood(point) - model.density.log_prior(point), algo="NUTS"
        )

        def begin(start: tuple[Any, Any, Any]) -> Any:
            point, potential, key = start
            # The gradient at the start is left at zero, which spares compiling it twice. That only spoils the
            # first move of the warm-up, and every later point carries its true gradient.
            known = ParamInfo(point, potential, jnp.zeros_like(point))
            state = initialise(
                known,
                study.warmup,
                dense_mass=True,
                target_accept_prob=study.target_accept,
                trajectory_length=None,
                rng_key=key,
            )
            return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), state)

        def record(state: Any, _: None) -> tuple[Any, Any]:
            state = step(state)
            return state, {
                "point": state.z,
                "diverging": state.diverging,
                "energy": state.energy,
                "lp": -state.potential_energy,
                "n_steps": state.num_steps,
                "acceptance_rate": state.accept_prob,
                "step_size": state.adapt_state.step_size,
            }

        def for_each_chain(function: Callable[[Any], Any]) -> Any:
            if vectorized:
                return on_each_device(jax.vmap(function), self._mesh)
            return on_each_device(lambda chains: jax.lax.map(function, chains), self._mesh)

        self._begin = for_each_chain(begin)
        shapes = [
            ((study.chains, model.size), model.dtype),
            ((study.chains,), model.dtype),
            ((study.chains, 2), np.uint32),
        ]
        state = self._begin.eval_shape(
            tuple(jax.ShapeDtypeStruct(*each, sharding=rows_over(self._mesh)) for each in shapes)
        )
        state = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=rows_over(self._mesh)), state
        )
        advance = for_each_chain(lambda state: jax.lax.scan(record, state, length=_STEPS_PER_CALL))
        self._advance = pool.submit(
            advance.lower(state).compile
        )  # meanwhile, the caller finds starting points

    def run(
        self, points: Any, potentials: Any, rng: np.random.Generator, progress: bool | None
    ) -> tuple[Any, Any]:
        """The kept points [chains, draws, coordinates], and the sampler's statistics for each."""
        study = self._study
        keys = rng.integers(2**32, size=(study.chains, 2), dtype=np.uint32)
        total, records = study.warmup + study.draws, []
        with progress_bar(total, "compiling", progress) as bar:
            state = self._begin(tuple(shard(each, self._mesh) for each in (points, potentials, keys)))
            advance = self._advance.result()
            for done in range(0, total, _STEPS_PER_CALL):
                bar.set_description("warming up" if done < study.warmup else "sampling", refresh=False)
                state, record = advance(state)
                records.append(jax.device_get(record))
                bar.update(min(_STEPS_PER_CALL, total - done))
        kept = jax.tree.map(lambda *pieces: np.concatenate(pieces, axis=1)[:, study.warmup : total], *records)
        return kept.pop("point"), kept


def _summarise(
    model: Model, points: Any, evaluation: Evaluation, statistics: Any, rng: np.random.Generator
) -> Fit:
    study, shape = model.study, points.shape[:2]
    values = {name: each.reshape(*shape, *each.shape[1:]) for name, each in evaluation.values.items()}
    draws = scalars(study, values)
    by_label = {label: diagnostics.convergence(each) for label, each in draws.items()}
    divergences = int(statistics["diverging"].sum())
    accuracy, accuracy_warnings = diagnostics.accuracy(model, evaluation)

    prior_points = model.prior_points(rng, _PRIOR_DRAWS)
    return Fit(
        study=study,
        algorithm="nuts",
        parameters={
            label: Interval(*np.quantile(each, [0.5, 0.025, 0.975]).tolist()) for label, each in draws.items()
        },
        values=values,
        pointwise=evaluation.log_rows.reshape(*shape, -1),
        methods=model.methods,
        accuracy=accuracy,
        accuracy_warnings=tuple(accuracy_warnings),
        fit_warnings=(
            *diagnostics.sampler_warnings(by_label, divergences),
            *diagnostics.ridge_warnings(evaluation),
            *diagnostics.prior_warnings(model, points.reshape(-1, model.size), prior_points),
        ),
        prob_supercritical=float((evaluation.R > 1).mean()),
        diagnostics={
            "max_r_hat": max(r_hat for r_hat, _ in by_label.values()),
            "min_ess_bulk": min(ess for _, ess in by_label.values()),
            "divergences": divergences,
        },
        sample_stats=statistics,
        prior={name: own[None] for name, own in model.prior_values(rng, _PRIOR_DRAWS).items()},
    )
