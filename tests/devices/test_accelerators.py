"""What can be checked of GPUs and TPUs without one: the code that they would be given, and float32 on the CPU."""

import re

import jax
import numpy as np
import pytest
from environments import ROOT

import gwjax
from gwjax.inference.evaluator import Evaluator
from gwjax.model.model import Model

OBSERVED = gwjax.Clusters(
    [[0, 2], [1, 2], [2, 3], [1, 8]], index=1, censored=[0, 0, 1, 0], major=[0, 0, 0, 1], min_size=2
)
STUDIES = {
    "mers": lambda: gwjax.load_study(ROOT / "models/mers.toml"),
    "plague": lambda: gwjax.load_study(ROOT / "models/plague.toml"),
    "partly detected": lambda: gwjax.Study(OBSERVED, mixing="free", detection=0.7),
}


@pytest.mark.parametrize(("platform", "x64"), [("cuda", True), ("tpu", False)])
@pytest.mark.parametrize(
    "study", ["mers", *(pytest.param(name, marks=pytest.mark.slow) for name in ("plague", "partly detected"))]
)
def test_value_and_gradient_export(study, platform, x64, monkeypatch):
    monkeypatch.setattr("gwjax.runtime._float32_chosen", not x64)
    with jax.enable_x64(x64):
        model = Model(STUDIES[study]())
        export = jax.export.export(
            jax.jit(jax.value_and_grad(model.density.log_likelihood)), platforms=[platform]
        )
        module = export(np.zeros(model.size, model.dtype)).mlir_module()
    # Host callbacks and LAPACK are both custom calls.
    assert "custom_call" not in module
    wide = set(re.findall(r"tensor<(?:\d+x)*((?:complex<)?[a-z]+64)", module))
    assert "f64" in wide if x64 else not wide


def mers_in_float32_and_exactly(points):
    """The log-likelihood at rows of (log R, log k, logit S, logit pi)."""

    def evaluate(x64, method):
        with jax.enable_x64(x64):
            model = Model(STUDIES["mers"]().replace(method=method))
            return gwjax.batch_evaluate(
                model.density.log_likelihood, points.astype(np.float32).astype(model.dtype)
            )

    return evaluate(False, "contour"), evaluate(True, "counting")


@pytest.mark.slow
def test_float32_is_within_a_hundredth_over_the_mers_posterior():
    # The box holds over 99.5% of the posterior of each parameter, and its corners lie far outside.
    low, high = [np.log(0.33), np.log(0.06), 2, -6.5], [np.log(1.3), np.log(150), 17, -1.1]
    rough, exact = mers_in_float32_and_exactly(np.random.default_rng(0).uniform(low, high, (4000, 4)))
    assert rough.dtype == np.float32
    assert np.abs(rough - exact).max() < 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model does not explain")
def test_fits_run_in_float32_once_it_is_chosen(monkeypatch):
    monkeypatch.setattr("gwjax.runtime._float32_chosen", True)
    maximum = gwjax.fit_mle(ROOT / "models/mers.toml")
    assert maximum.pointwise.dtype == np.float32
    assert maximum.parameters["R"] == pytest.approx((0.6145, 0.4085, 0.9495), abs=0.005)
    assert maximum.boundary == ("susceptibility[adult]",)
    posterior = gwjax.fit_nuts(gwjax.datasets.measles(), chain_method="vectorized")
    assert posterior.pointwise.dtype == np.float32
    assert posterior.parameters["R"].estimate == pytest.approx(0.51, abs=0.02)


@pytest.mark.slow
def test_a_device_that_is_no_cpu_gets_large_batches_and_gives_the_same_fits(monkeypatch):
    model = Model(gwjax.load_study(gwjax.datasets.measles()))
    positions = model.prior_points(np.random.default_rng(0), 50)
    on_cpu, maximum = Evaluator(model), gwjax.fit_mle(model.study)

    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    elsewhere = Evaluator(model)
    assert elsewhere.positions_per_call >= model.study.chains * model.study.draws > on_cpu.positions_per_call
    np.testing.assert_allclose(elsewhere(positions).logdensity, on_cpu(positions).logdensity, rtol=1e-10)
    assert gwjax.fit_mle(model.study).parameters["R"] == pytest.approx(maximum.parameters["R"], rel=1e-3)

    monkeypatch.setattr("gwjax.inference.batch._BYTES_IF_UNKNOWN", 1e7)
    assert Evaluator(model).positions_per_call < elsewhere.positions_per_call
