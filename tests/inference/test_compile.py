"""Compiled programs are reused exactly when that is right."""

import importlib
import stat
import sys

import jax
import numpy as np
import pytest
from environments import run, variables

from gwjax.inference import compile as program, executables
from gwjax.inference.batch import Batched

SOURCE = """
import jax.numpy as jnp
from gwjax.pytrees import pytree, static

traces = []

@pytree
class Line:
    slopes: jnp.ndarray
    power: int = static()

def height(line, x, offset=0):
    traces.append(x.shape)
    return {"height": line.slopes.sum() * x**line.power + offset}

def solve(matrix, x):
    traces.append(x.shape)
    return jnp.linalg.solve(matrix, x)
"""
X = np.arange(4.0)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A module that counts as part of gwjax, with an empty cache in `tmp_path`."""
    (tmp_path / "toy.py").write_text(SOURCE)
    (tmp_path / "programs").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(program, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(program, "_in_memory", {})
    monkeypatch.setattr(program, "_KNOWN_PACKAGES", ("toy", *program._KNOWN_PACKAGES))
    yield importlib.import_module("toy")
    del sys.modules["toy"]


def heights(toy, slopes=(1.0, 2.0), power=1, **options):
    return Batched(toy.height, toy.Line(np.array(slopes), power), 0.0, capacity=2, **options)(X)[
        "height"
    ].tolist()


@pytest.mark.parametrize("devices", [1, 4])
def test_other_numbers_reuse_the_code_in_this_process_and_from_disk(toy, devices):
    options = {"devices": jax.devices()[:devices]}
    assert heights(toy, **options) == [0, 3, 6, 9]
    assert heights(toy, (2.0, 2.0), **options) == [0, 4, 8, 12]
    program._in_memory.clear()
    assert heights(toy, (0.0, 1.0), **options) == [0, 1, 2, 3]
    assert toy.traces == [()]


def test_whatever_changes_the_code_is_compiled_anew(toy, tmp_path):
    heights(toy)
    assert heights(toy, power=2) == [0, 3, 12, 27]
    assert heights(toy, constants={"offset": 1}) == [1, 4, 7, 10]
    assert heights(toy, (1.0, 1.0, 2.0)) == [0, 4, 8, 12]
    with jax.enable_x64(False):
        assert heights(toy) == [0, 3, 6, 9]
    assert len(toy.traces) == 5


def test_code_from_outside_gwjax_is_never_kept(toy, tmp_path, monkeypatch):
    monkeypatch.setattr(program, "_KNOWN_PACKAGES", program._KNOWN_PACKAGES[1:])
    assert heights(toy) == heights(toy)
    assert len(toy.traces) == 2
    assert not list((tmp_path / "programs").iterdir())


def test_code_that_cannot_be_identified_is_never_kept(toy, tmp_path):
    def times(factor):
        return Batched(lambda _, x: factor * x, (), 0.0, capacity=1)(X).tolist()

    assert (times(2), times(3)) == ([0, 2, 4, 6], [0, 3, 6, 9])
    heights(toy, keep=False)
    heights(toy, keep=False)
    assert len(toy.traces) == 2
    assert not list((tmp_path / "programs").iterdir())


@pytest.mark.parametrize(
    "spoil",
    [lambda file: file.write_bytes(file.read_bytes()[:-9]), lambda file: file.chmod(0o666)],
    ids=["cut short", "open to others"],
)
def test_an_entry_that_cannot_be_trusted_is_replaced(toy, tmp_path, spoil):
    heights(toy)
    (entry,) = (tmp_path / "programs").iterdir()
    spoil(entry)
    for _ in range(2):
        program._in_memory.clear()
        assert heights(toy) == [0, 3, 6, 9]
        assert len(toy.traces) == 2
    assert stat.S_IMODE(entry.stat().st_mode) == 0o600


def test_jax_can_still_save_and_load_an_executable():
    """If this fails, `executables` must follow JAX. Until it does, fits work but always compile."""
    lowered = jax.jit(lambda x: 2 * x).lower(X)
    loaded = executables.deserialize(executables.serialize(lowered, lowered.compile()), jax.devices()[:1])
    assert loaded(X).tolist() == [0, 2, 4, 6]


def test_without_that_interface_programs_are_compiled(toy, tmp_path, monkeypatch):
    heights(toy)
    program._in_memory.clear()
    monkeypatch.delattr("jax.experimental.serialize_executable.deserialize_and_load")
    monkeypatch.delattr("jax.experimental.serialize_executable.serialize")
    assert heights(toy) == [0, 3, 6, 9]
    assert len(toy.traces) == 2


@pytest.mark.slow
def test_a_new_process_runs_kept_code_that_calls_lapack(toy, tmp_path):
    script = f"""if True:
        import sys; sys.path.insert(0, {str(tmp_path)!r})
        import gwjax, numpy as np, toy
        from gwjax.inference.batch import Batched
        gwjax.inference.compile._KNOWN_PACKAGES += ("toy",)
        gwjax.configure(cache={str(tmp_path / "cache")!r})
        print(Batched(toy.solve, 2 * np.eye(4), np.ones(4), capacity=1)(np.ones((1, 4))).sum(), len(toy.traces))
    """

    def output():
        return run(sys.executable, "-c", script, env=variables(tmp_path)).split()

    assert [output(), output()] == [["2.0", "1"], ["2.0", "0"]]
    for entry in (tmp_path / "cache/programs").glob("[0-9a-f]*"):
        entry.unlink()  # JAX's own cache still has the code, which must not be saved from there
    assert [output(), output()] == [["2.0", "1"], ["2.0", "0"]]
