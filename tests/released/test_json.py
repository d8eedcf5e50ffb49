"""Every key that a release printed under --json is still there."""

import json
from pathlib import Path

import pytest
from released.json_keys import FITTING, QUICK, keys_printed

RELEASES = [
    json.loads(path.read_text(encoding="utf-8")) for path in Path(__file__).parent.glob("*/json_keys.json")
]


@pytest.mark.parametrize(
    "commands", [pytest.param(QUICK, id="quick"), pytest.param(FITTING, id="fitting", marks=pytest.mark.slow)]
)
def test_json_keys(commands, tmp_path):
    printed = keys_printed(commands, tmp_path)
    released = {(name, key) for keys in RELEASES for name in commands for key in keys.get(name, [])}
    lost = sorted(f"{name}: {key}" for name, key in released if key not in printed[name])
    assert released
    assert lost == []
