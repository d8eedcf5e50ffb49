"""Print each dependency at the oldest version that pyproject.toml allows, for `make test-floors`."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))[
        "project"
    ]
    for requirement in (*project["dependencies"], *project["optional-dependencies"]["countries"]):
        print(requirement.replace(">=", "=="))
