"""Large simulated studies, fitted by the whole command with its defaults and an empty cache."""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gwjax
from benchmarks.measure import Baseline, Table, call, python, verdict


class Case(NamedTuple):
    R: float
    k: float
    susceptibility: tuple[float, ...]
    n_clusters: int
    #: In seconds, or else 1,000 calls of the baseline.
    limit: float | None
    hidden: float = 0
    #: One more cluster, far larger than the rest.
    extra: tuple[int, ...] = ()


CASES = {
    "80,000 single-type clusters, the largest 500": Case(0.75, 0.3, (1,), 79_999, None, extra=(500,)),
    "10,000 two-type clusters": Case(0.7, 0.3, (1, 0.5), 10_000, 180),
    "300 three-type clusters, a tenth of types hidden": Case(0.5, 0.5, (1, 0.5, 1.5), 300, 300, hidden=0.1),
    "300 two-type clusters, one of (60, 150)": Case(0.85, 0.3, (1, 1.8), 299, 300, extra=(60, 150)),
}


def write_study(name: str, folder: str) -> None:
    gwjax.configure()
    case = CASES[name]
    n_types = len(case.susceptibility)
    contacts = np.eye(n_types) + 1
    law = gwjax.NegativeMultinomial(
        gwjax.mean_matrix(case.R, contacts, np.array(case.susceptibility)), case.k
    )
    types = ["a", "b", "c"][:n_types] if n_types > 1 else None
    index_probs = np.full(n_types, 1 / n_types)
    clusters = gwjax.simulate(law, case.n_clusters, index_probs, seed=1, types=types, hide_types=case.hidden)
    table = clusters.to_frame()
    if case.extra:  # its index case is left unknown
        table.loc[len(table)] = dict(zip(types or ["size"], case.extra, strict=True))
    table.to_csv(Path(folder, "clusters.csv"), index=False)
    mixing = f'[mixing]\ncontacts = {contacts.tolist()}\ncontactor = "rows"\n' if types else ""
    Path(folder, "study.toml").write_text(f'version = 1\n[data]\nfile = "clusters.csv"\n{mixing}')


def recovery(case: Case, estimates: Any) -> str:
    """Each true value beside its 95% interval."""
    others = zip("bc", case.susceptibility[1:], strict=False)
    truth = {"R": case.R, "k": case.k} | {f"susceptibility[{name}]": value for name, value in others}
    return "; ".join(
        f"{label.replace('susceptibility', 's')} {value:g} "
        f"{'in' if estimates[label]['lower'] <= value <= estimates[label]['upper'] else 'NOT in'} "
        f"({estimates[label]['lower']:.3f}, {estimates[label]['upper']:.3f})"
        for label, value in truth.items()
    )


def table(baseline: Baseline) -> Table:
    yield "NUTS, 4 x (1000 + 1000)", "whole command, cold", "peak memory", "truth and 95% interval", "target"
    for name in CASES:
        with tempfile.TemporaryDirectory() as folder:
            call(write_study, name, folder)
            run = python("-m", "gwjax", "fit", Path(folder, "study.toml"), "--json")
        case = CASES[name]
        limit = case.limit or 1000 * baseline.seconds
        target = f"{case.limit // 60} min" if case.limit else "1,000 calls"
        met = run.seconds <= limit and run.megabytes < 3000 and not run.result["warnings"]
        yield (
            name,
            baseline.calls(run.seconds),
            f"{run.megabytes:,.0f} MB",
            recovery(case, run.result["parameters"]),
            verdict(f"{target}, 3 GB, no warning", met),
        )
