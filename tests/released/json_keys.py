"""List the keys that each command prints as JSON: `python json_keys.py > VERSION/json_keys.json`.

Run it only on a release, and never to pass a test.
"""

import contextlib
import io
import json
import tempfile
import warnings
from pathlib import Path

from gwjax.cli import main

CLUSTERS = "child,adult,index,frequency\n0,1,adult,9\n1,0,child,4\n1,1,adult,3\n0,2,adult,2\n2,1,child,1\n"
CONTACTS = ",child,adult\nchild,4,2\nadult,1,3\n"
LINKS = "id,infector,period\nA,,x\nB,A,x\nC,A,x\nD,,x\nE,,y\nF,E,y\nG,,y\nH,,y\n"
_STUDY = "clusters.csv --contacts contacts.csv --contactor rows"
_SHORT = "--chains 2 --warmup 100 --draws 100 --no-report"

QUICK = {
    "check": f"check {_STUDY} --fix k=1",
    "pmf": "pmf --R 0.8 --k 0.5 --max-counts 3",
    "check groups": "check links.csv --by period",
}
# In order: the later commands read what the fits save. Another seed needs no new compilation.
FITTING = {
    "fit": f"fit {_STUDY} {_SHORT} --out first",
    "fit again": f"fit {_STUDY} {_SHORT} --seed 1 --out second",
    "fit --mle": f"fit {_STUDY} --mle",
    "risk": "risk first --sizes 5 --generations 3 --draws 50 --scenario susceptibility[child]=0.5",
    "compare": "compare first second",
    "report": "report first",
    "sensitivity": "sensitivity first --detection 1",
    "risk without data": "risk --R 1.5 --k 0.5 --sizes 5",
    "fit groups --mle": "fit links.csv --by period --family poisson --mle",
}


def keys(value, path=""):
    """The path of every key, at any depth. A list's entries are marked by []."""
    if isinstance(value, list):
        return {key for entry in value for key in keys(entry, f"{path}[]")}
    if not isinstance(value, dict) or path == "/methods":  # its keys are whichever methods were cheapest
        return set()
    return {
        key for name, entry in value.items() for key in (f"{path}/{name}", *keys(entry, f"{path}/{name}"))
    }


def keys_printed(commands, folder):
    """The keys that each command prints, when they are run in turn in the folder."""
    (folder / "clusters.csv").write_text(CLUSTERS)
    (folder / "contacts.csv").write_text(CONTACTS)
    (folder / "links.csv").write_text(LINKS)
    printed = {}
    for name, command in commands.items():
        with (
            contextlib.chdir(folder),
            contextlib.redirect_stdout(io.StringIO()) as output,
            warnings.catch_warnings(action="ignore"),  # so few draws do not converge
        ):
            assert main([*command.split(), "--json"]) == 0, command
        printed[name] = sorted(keys(json.loads(output.getvalue())))
    return printed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(keys_printed(FITTING | QUICK, Path(scratch)), indent=1))
