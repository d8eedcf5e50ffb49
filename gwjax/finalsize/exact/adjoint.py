"""Giving a function a hand-written reverse derivative, without losing its forward one.

JAX cannot reverse a loop whose trip count is traced, and `jax.custom_vjp` would rule out `jvp` and `hessian`.
So the derivative is a primitive: a linear map that runs forwards as JAX derives it, and whose transpose is
the given adjoint. First and second derivatives work in any mix of modes, and higher ones forwards.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

Fixed = TypeVar("Fixed")
Input = TypeVar("Input")
Output = TypeVar("Output")
Saved = TypeVar("Saved")
Leaves = Sequence[Array]
_Map = Callable[[Leaves, Leaves], Leaves]


def with_adjoint(
    function: Callable[[Fixed, Input], tuple[Output, Saved]],
    adjoint: Callable[[Fixed, Input, tuple[Output, Saved], Output], Input],
) -> Callable[[Fixed, Input], tuple[Output, Saved]]:
    """`function(fixed, x) -> (y, saved)`, of which only y has a derivative, and only by x.

    `adjoint(fixed, x, (y, saved), cotangent)` is the gradient of `cotangent . y`. Neither may close over a tracer.
    """

    def push(fixed: Fixed, x: Input, tangent: Input) -> Output:
        return _tangent(lambda x: function(fixed, x)[0], x, tangent)

    def pull(fixed: Fixed, x: Input, cotangent: Output) -> Input:
        return adjoint(fixed, x, function(fixed, x), cotangent)

    def curvature(fixed: Fixed, x: Input, cotangent: Output, tangent: Input) -> Input:
        """This matrix is symmetric, so it is its own transpose."""
        return _tangent(lambda x: pull(fixed, x, cotangent), x, tangent)

    # Each of these is a function of (fixed, result) and of (x, a vector), and is differentiable in its turn.
    forward = _differentiable(
        lambda known, at: (push(known[0], *at), ()),
        lambda known, at, _, change: _tangent(lambda at: push(known[0], *at), at, change),
        lambda known, at, _, weight: (
            curvature(known[0], at[0], weight, at[1]),
            pull(known[0], at[0], weight),
        ),
    )
    reverse = _differentiable(
        lambda known, at: (adjoint(known[0], at[0], known[1], at[1]), ()),
        lambda known, at, _, change: _tangent(lambda at: pull(known[0], *at), at, change),
        lambda known, at, _, weight: (curvature(known[0], *at, weight), push(known[0], at[0], weight)),  # type: ignore[call-arg]
    )
    return _differentiable(
        function,
        lambda fixed, x, result, tangent: forward((fixed, result), (x, tangent))[0],
        lambda fixed, x, result, cotangent: reverse((fixed, result), (x, cotangent))[0],
    )


def _tangent(function: Callable[[Input], Output], x: Input, tangent: Input) -> Output:
    return jax.jvp(function, (x,), (tangent,))[1]


def _differentiable(
    function: Callable[[PyTree, PyTree], PyTree],
    push: Callable[[PyTree, PyTree, PyTree, PyTree], PyTree],
    pull: Callable[[PyTree, PyTree, PyTree, PyTree], PyTree],
) -> Callable[[PyTree, PyTree], PyTree]:
    """`function`, with its two derivatives given as functions of (fixed, x, result, vector)."""
    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def _(primals: PyTree, tangents: PyTree) -> PyTree:
        y, saved = wrapped(*primals)
        known, known_tree = jax.tree.flatten((*primals, jax.lax.stop_gradient((y, saved))))
        (tangent, x_tree), (like, y_tree) = jax.tree.flatten(tangents[1]), jax.tree.flatten(y)

        def on_leaves(derivative: Callable[..., PyTree], tree: PyTree) -> _Map:
            return lambda known, vector: jax.tree.leaves(
                derivative(*jax.tree.unflatten(known_tree, known), jax.tree.unflatten(tree, vector))
            )

        change = _linear.bind(
            *known,
            *tangent,
            *jax.lax.stop_gradient(like),
            lengths=(len(known), len(tangent)),
            push=on_leaves(push, x_tree),
            pull=on_leaves(pull, y_tree),
        )
        return (y, saved), (jax.tree.unflatten(y_tree, change), jax.tree.map(_no_change, saved))

    return wrapped


def _no_change(value: Array) -> Array | np.ndarray:
    is_float = jnp.issubdtype(value.dtype, jnp.inexact)
    return jnp.zeros_like(value) if is_float else np.zeros(value.shape, jax.dtypes.float0)


#: Its operands are what the map depends on, the vector that it maps, and arrays shaped like its results.
_linear = Primitive("gwjax_linear")
_linear.multiple_results = True


def _split(
    operands: Sequence[Input], lengths: tuple[int, int]
) -> tuple[list[Input], list[Input], list[Input]]:
    return (
        list(operands[: lengths[0]]),
        list(operands[lengths[0] : sum(lengths)]),
        list(operands[sum(lengths) :]),
    )


def _apply(*operands: Array, lengths: tuple[int, int], push: _Map, pull: _Map) -> Leaves:
    return push(*_split(operands, lengths)[:2])


def _jvp(primals: Leaves, tangents: Leaves, **parameters: PyTree) -> tuple[Leaves, Leaves]:
    moving = [place for place, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]

    def apply(*values: Array) -> Leaves:
        moved = dict(zip(moving, values, strict=True))
        return _apply(*(moved.get(place, value) for place, value in enumerate(primals)), **parameters)

    _, changes = jax.jvp(apply, [primals[place] for place in moving], [tangents[place] for place in moving])
    return _linear.bind(*primals, **parameters), changes


def _transpose(
    cotangents: Leaves, *operands: Array, lengths: tuple[int, int], push: _Map, pull: _Map
) -> list[Array | None]:
    known, vector, like = _split(operands, lengths)
    pulled = pull(known, [ad.instantiate_zeros(cotangent) for cotangent in cotangents])
    wanted = [value if ad.is_undefined_primal(x) else None for x, value in zip(vector, pulled, strict=True)]
    return [*[None] * len(known), *wanted, *[None] * len(like)]


def _batch(
    operands: Leaves, axes: Sequence[int | None], *, lengths: tuple[int, int], push: _Map, pull: _Map
) -> tuple[Leaves, list[int]]:
    size = next(operand.shape[axis] for operand, axis in zip(operands, axes, strict=True) if axis is not None)

    def leading(operand: Array, axis: int | None) -> Array:
        return (
            jnp.broadcast_to(operand, (size, *operand.shape))
            if axis is None
            else jnp.moveaxis(operand, axis, 0)
        )

    (known, *_), (known_axes, *_) = _split(operands, lengths), _split(axes, lengths)
    rest = map(leading, operands[len(known) :], axes[len(known) :])
    batched = partial(jax.vmap, in_axes=(known_axes, 0))
    results = _linear.bind(*known, *rest, lengths=lengths, push=batched(push), pull=batched(pull))
    return results, [0] * len(results)


_linear.def_impl(_apply)
_linear.def_abstract_eval(lambda *operands, lengths, **_: _split(operands, lengths)[2])
mlir.register_lowering(_linear, mlir.lower_fun(_apply, multiple_results=True))
ad.primitive_jvps[_linear] = _jvp
ad.primitive_transposes[_linear] = _transpose
batching.primitive_batchers[_linear] = _batch
