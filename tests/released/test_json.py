"""Every key that the release printed under --json is still there."""

import json
from pathlib import Path

import pytest
from released.json_keys import FITTING, QUICK, keys_printed

RELEASED = json.loads(Path(__file__).with_name("json_keys.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "commands", [pytest.param(QUICK, id="quick"), pytest.param(FITTING, id="fitting", marks=pytest.mark.slow)]
)
def test_json_keys(commands, tmp_path):
    printed = keys_printed(commands, tmp_path)
    lost = [f"{name}: {key}" for name in commands for key in RELEASED[name] if key not in printed[name]]
    assert lost == []
