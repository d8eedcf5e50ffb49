import os
import sys
import zlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from environments import run

import gwjax
from gwjax import cache, runtime

USE_CACHE = runtime._use_cache  # conftest.py puts a dummy in its place


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The default cache folder, which `configure` really uses during the test."""
    monkeypatch.setattr(runtime, "_use_cache", USE_CACHE)
    monkeypatch.setenv("GWJAX_CACHE", str(tmp_path / "default"))
    yield tmp_path / "default"
    gwjax.configure(cache=False)
    jax.config.update("jax_compilation_cache_dir", None)


def compile_afresh(constant):
    return jax.jit(lambda x: x * constant)(np.float64(2))


def entries(folder):
    return sorted(folder.glob("*-cache"))


def test_the_cache_can_be_moved_and_turned_off(folder, tmp_path):
    gwjax.configure()
    compile_afresh(3)
    assert runtime.cache_folder() == folder
    gwjax.configure(cache=tmp_path / "other")
    compile_afresh(4)
    gwjax.configure(cache=False)
    compile_afresh(5)
    assert runtime.cache_folder() is None
    assert len(entries(folder)) == len(entries(tmp_path / "other")) == 1


@pytest.mark.parametrize("earlier", [True, False])
def test_a_callers_own_cache_stays(folder, tmp_path, earlier):
    gwjax.configure(cache=earlier)
    jax.config.update("jax_compilation_cache_dir", str(tmp_path / "own"))
    for wanted in (True, False):
        gwjax.configure(cache=wanted)
        assert jax.config.jax_compilation_cache_dir == str(tmp_path / "own")
        assert runtime.cache_folder() is None


@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_truncated_entry_is_replaced(folder, kept):
    gwjax.configure()
    compile_afresh(3)
    gwjax.configure()
    (entry,) = entries(folder)
    size = entry.stat().st_size
    os.truncate(entry, int(kept * size))
    gwjax.configure()
    assert compile_afresh(3) == 6  # JAX's warning about a damaged entry would be an error here
    assert entry.stat().st_size > 0.9 * size


def old_file(path, read, written=0):
    path.write_bytes(zlib.compress(bytes(1000), level=0))
    os.utime(path, (read, written))
    return path


def test_the_least_recently_used_entries_go_first(tmp_path, monkeypatch):
    cache.prepare(tmp_path)
    files = [
        old_file(tmp_path / f"jit_f-{'a' * 64}-cache", read=50),
        old_file(tmp_path / f"jit_f-{'b' * 64}-cache", read=20, written=20),
        old_file(tmp_path / "programs" / "new", read=0, written=40),
        old_file(tmp_path / "programs" / "old", read=30),
    ]
    monkeypatch.setenv("GWJAX_CACHE_MB", "0.0025")
    cache.prepare(tmp_path)
    assert [file.exists() for file in files] == [True, False, True, False]


def test_a_users_files_in_the_cache_folder_are_never_deleted(tmp_path, monkeypatch):
    (tmp_path / "programs").mkdir()
    files = [old_file(tmp_path / name, read=0) for name in ("cases.csv", "my-cache", "programs/fit.py")]
    monkeypatch.setenv("GWJAX_CACHE_MB", "0")
    assert cache.prepare(tmp_path)
    assert all(file.exists() for file in files)


def test_a_cache_that_cannot_be_made_is_done_without(folder):
    folder.write_text("a file")
    gwjax.configure()
    assert runtime.cache_folder() is None


@pytest.mark.parametrize(
    ("variables", "arguments", "devices"),
    [
        ({"XLA_FLAGS": "--xla_force_host_platform_device_count=3"}, "", 3),
        ({"JAX_NUM_CPU_DEVICES": "2"}, "", 2),
        ({"JAX_NUM_CPU_DEVICES": "2"}, "cpu_devices=4", 4),
    ],
)
def test_a_callers_own_device_count_stays_unless_another_is_named(variables, arguments, devices):
    script = f"""
import gwjax.runtime, jax
gwjax.configure(cache=False, {arguments})
gwjax.runtime.split_cpu(8)
print(jax.device_count("cpu"))
"""
    assert int(run(sys.executable, "-c", script, env=os.environ | variables)) == devices


@pytest.mark.parametrize(("float32_chosen", "dtype"), [(False, "f64"), (True, "f32")])
def test_analyses_keep_every_digit_of_the_chosen_precision(monkeypatch, float32_chosen, dtype):
    monkeypatch.setattr(runtime, "_float32_chosen", float32_chosen)
    with jax.enable_x64(float32_chosen), jax.default_prng_impl("rbg"), runtime.full_precision():
        program = str(jax.make_jaxpr(jnp.matmul)(np.eye(2), np.eye(2)))
        assert jax.eval_shape(jax.random.PRNGKey, 0).shape == (2,)
    assert "HIGHEST" in program
    assert f"{dtype}[2,2]" in program


@pytest.mark.parametrize("arguments", [{"precision": "half"}, {"cpu_devices": 0}, {"cpu_devices": "4"}])
def test_bad_arguments(arguments):
    with pytest.raises(gwjax.InputError, match=next(iter(arguments))):
        gwjax.configure(**arguments)
