"""Two processes as two hosts, in a new network namespace that has only loopback."""

import os
import re
import runpy
import shutil
import subprocess
import sys

import jax
import numpy as np
import pytest
from environments import ROOT, run, variables

pytestmark = pytest.mark.slow

SCRIPT = ROOT / "models" / "several_hosts.py"
# The CPU collectives listen on the host's own name, so the namespace gets a name too.
LAUNCH = """
[ "$(ip -o address show up | wc -l)" = 0 ] || { echo "this is not a new namespace" >&2; exit 1; }
ip link set lo up
hostname 127.0.0.1
for process in 0 1; do
    timeout 600 "$@" --coordinator 127.0.0.1:7811 --processes 2 --process $process &
    started[process]=$!
done
while kill -0 "${started[0]}" 2>/dev/null; do ss --no-header --listening --tcp --numeric >>sockets; sleep 0.2; done
wait "${started[0]}" && wait "${started[1]}"
"""


@pytest.fixture
def unshare():
    if missing := [tool for tool in ("unshare", "ip", "ss", "hostname") if not shutil.which(tool)]:
        pytest.skip(f"making a network namespace needs {', '.join(missing)}")
    command = ["unshare", "--net", "--uts", *(["--map-root-user"] if os.geteuid() else [])]
    attempt = subprocess.run([*command, "ip", "link", "set", "lo", "up"], capture_output=True, text=True)
    if attempt.returncode:
        pytest.skip(f"no network namespace can be made: {attempt.stderr.strip()}")
    return command


def test_two_processes_equal_one_device(unshare, tmp_path):
    direct = {name: value for name, value in variables(tmp_path).items() if "proxy" not in name.lower()}
    launch = ["bash", "-ec", LAUNCH, "launch", sys.executable, SCRIPT, "--side", 15]
    output = run(*unshare, *launch, cwd=tmp_path, env=direct | {"JAX_PLATFORMS": "cpu"})
    first, second = re.findall(r"225 points on .*? k = \d+\.\d\d", output)  # their lines may run together
    assert first == second
    assert first.startswith("225 points on 8 devices of 2 processes")

    listening = {
        line.split()[3].rpartition(":")[0] for line in (tmp_path / "sockets").read_text().splitlines()
    }
    assert listening
    assert listening <= {"127.0.0.1", "[::ffff:127.0.0.1]"}

    with np.load(tmp_path / "surface.npz") as saved:
        alone = jax.lax.map(runpy.run_path(str(SCRIPT))["log_likelihood"], {"R": saved["R"], "k": saved["k"]})
        np.testing.assert_allclose(saved["log_likelihood"], alone, rtol=1e-10)
