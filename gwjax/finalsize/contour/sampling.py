"""One circle: where it lies, and the values on it of the functions whose coefficients are wanted."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gwjax.finalsize.contour.grid import Grid
from gwjax.finalsize.contour.groups import Kind
from gwjax.finalsize.contour.newton import series_root
from gwjax.finalsize.contour.radii import place_circle
from gwjax.finalsize.contour.recording import Recording, Starts, seeded
from gwjax.kernels import Complex
from gwjax.offspring import Process
from gwjax.pytrees import PlanArray, pytree, static


@pytree
class Circle:
    """A group's circle, with a function for each set of index cases that its cells have."""

    grid: Grid = static()
    kind: Kind = static()
    #: Of the largest exponent; 0 if every cell has one index case, and function f is that of kind f.
    bits: int = static()
    stratum: Int[PlanArray, ""]
    types: Int[PlanArray, " types"]
    record: Bool[PlanArray, "axes types"]
    #: The class of each kind of index case, and whether it is set aside; None if none is.
    classes: Bool[PlanArray, "kinds all_types"]
    is_aside: Bool[PlanArray, " kinds"] | None
    exponents: Int[PlanArray, "functions kinds"]
    centre_seeds: Float[PlanArray, " kinds"]
    centre_counts: Float[PlanArray, " axes"]

    def functions(self, by_kind: Complex) -> Complex:
        return seeded(by_kind, self.exponents, self.bits) if self.bits else by_kind

    def log_functions(self, by_kind: Float[Array, " kinds"]) -> Float[Array, " functions"]:
        """The same for real values, in logs."""
        logs = self.exponents.astype(by_kind.dtype) * jnp.log(by_kind)[None]
        return jnp.where(self.exponents > 0, logs, 0).sum(axis=1)


class Sample(NamedTuple):
    """Functions on a circle, divided by exp(log_height), and what the errors of their coefficients depend on."""

    values: Complex
    log_height: Float[Array, " functions"]
    log_radii: Float[Array, " axes"]
    #: What aliases onto the coefficient of x^c is at most aliasing * exp(c @ log_damping).
    aliasing: Float[Array, " functions"]
    log_damping: Float[Array, " axes"]
    rounding: Float[Array, " functions"]
    #: The most that the grid's last term can be, if the circle holds no singularity.
    last_term: Float[Array, " functions"]


def sample_counts(circle: Circle, process: Process) -> Sample:
    """The generating functions of exact counts."""
    grid = circle.grid
    recording = Recording.of(process, circle.types, circle.record)
    starts = Starts.of(process, circle.types, circle.classes, circle.is_aside)
    radii = place_circle(recording, starts, circle.centre_seeds, circle.centre_counts, circle.kind.is_by_type)
    log_radii = radii.log_x + grid.log_damping
    w = recording.marks(log_radii, Complex(*grid.phases()))
    h = series_root(recording.law, w, grid.degree, recording.missed)
    bounds = jax.lax.stop_gradient(starts).at(jnp.exp(radii.log_h))
    values = circle.functions(starts.on_grid(h) * (1 / jnp.where(bounds == 0, 1, bounds))[:, None])

    # On the undamped circle the scaled values generate a distribution of sizes. What aliases is one of its
    # terms, and a size N has probability at most (the cases of the first generation) / N.
    founders = 1 if circle.is_aside is None else jnp.where(circle.is_aside, grid.degree, 1)[None]
    n_founders = (circle.exponents * founders).sum(axis=1).astype(grid.dtype)
    rounding = grid.rounding * n_founders * process.offspring.pgf_rounding() * jnp.abs(values.re[:, 0])
    return Sample(
        values=values,
        log_height=circle.log_functions(bounds),
        log_radii=log_radii,
        aliasing=grid.aliasing * jnp.minimum(1, 2 * n_founders / grid.length),
        log_damping=jnp.full_like(log_radii, grid.log_damping),
        rounding=rounding,
        last_term=rounding + float(grid.aliasing * np.exp(-grid.log_damping)),
    )
