"""While the tests run, the shapes and dtypes in jaxtyping annotations are checked at every call.

`check` is the type checker that jaxtyping's import hook applies. A general one, such as beartype, would refuse much
that is right: the same function takes NumPy's arrays on the host and JAX's when traced, and JAX fills a pytree with
placeholders as it pleases. So this looks only at values that are arrays, and not at whose they are.
"""

import functools
import inspect
import re
import types
import typing
from pathlib import Path

import jaxtyping

import gwjax

PACKAGES = ("offspring", "finalsize", "evidence", "model")
_HAS_SHAPES = re.compile(r"\b(Float|Int|Int32|Integer|Bool|Inexact)\[")


def install():
    """Only modules that state shapes are hooked, as the hook slows every function in them."""
    root = Path(gwjax.__file__).parent
    files = (file for package in PACKAGES for file in (root / package).rglob("*.py"))
    modules = [
        ".".join(file.relative_to(root.parent).with_suffix("").parts)
        for file in files
        if _HAS_SHAPES.search(file.read_text(encoding="utf-8"))
    ]
    jaxtyping.install_import_hook(modules, f"{__name__}.check")


def check(function):
    # Stacking pytrees, as for `vmap` or `scan`, calls their constructors with further axes in front.
    batch = "... " if function.__name__ in ("__init__", "__new__") else ""
    hints = function.__annotations__
    tests = {name: test for name, hint in hints.items() if (test := _test_for(hint, batch))}
    if not tests:
        return function
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checked(*args, **kwargs):
        result = function(*args, **kwargs)
        for name, value in {**signature.bind(*args, **kwargs).arguments, "return": result}.items():
            if name in tests and not tests[name](value):
                raise TypeError(f"{name} is not a {hints[name]}")
        return result

    return checked


def _test_for(hint, batch):
    """A function that says whether a value has the shapes that a hint states; None if it states none."""
    if inspect.isclass(hint) and issubclass(hint, jaxtyping.AbstractArray):
        is_variadic = "*" in hint.dim_str or "..." in hint.dim_str
        of_any_library = hint.dtype[typing.Any, hint.dim_str if is_variadic else batch + hint.dim_str]
        return lambda value: not hasattr(value, "shape") or isinstance(value, of_any_library)
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin not in (tuple, typing.Union, types.UnionType) or ... in parts:
        return None
    tests = [_test_for(part, batch) for part in parts]
    if not any(tests):
        return None
    if origin is tuple:
        return lambda values: all(test(value) for test, value in zip(tests, values, strict=True) if test)
    return lambda value: any(test(value) for test in tests if test)
