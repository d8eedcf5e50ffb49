"""Simulated studies. Each function writes one into a folder, and returns the arguments of `gwjax fit` for it."""

from pathlib import Path

import numpy as np
import pandas as pd

import gwjax


def _saved(table: pd.DataFrame, folder: str, contacts: np.ndarray | None = None) -> list[str]:
    table.to_csv(Path(folder, "clusters.csv"), index=False)
    if contacts is None:
        return [str(Path(folder, "clusters.csv"))]
    mixing = f'[mixing]\ncontacts = {contacts.tolist()}\ncontactor = "rows"\n'
    Path(folder, "study.toml").write_text(f'version = 1\n[data]\nfile = "clusters.csv"\n{mixing}')
    return [str(Path(folder, "study.toml"))]


def _typed(
    R: float, k: float, contacts: np.ndarray, susceptibility, count: int, seed: int, **recording
) -> pd.DataFrame:
    gwjax.configure()
    law = gwjax.NegativeMultinomial(gwjax.mean_matrix(R, contacts, np.array(susceptibility)), k)
    types = list("abcdefghijklmnop"[: len(contacts)])
    shares = np.full(len(types), 1 / len(types))
    return gwjax.simulate(law, count, shares, seed=seed, types=types, **recording).to_frame()


def one_type(folder: str, count: int, seed: int = 1, max_size: int = 1000) -> list[str]:
    gwjax.configure()
    law = gwjax.NegativeMultinomial(0.9 if max_size < 100 else 0.7, 0.3)
    return _saved(gwjax.simulate(law, count, seed=seed, max_size=max_size).to_frame(), folder)


def rarely_detected(folder: str, count: int) -> list[str]:
    gwjax.configure()
    law = gwjax.NegativeMultinomial(0.97, 0.3)
    clusters = gwjax.simulate(law, count, seed=1, detection=0.05, max_size=1500)
    return [*_saved(clusters.to_frame(), folder), "--detection", "0.05"]


def two_types(folder: str, count: int) -> list[str]:
    contacts = np.eye(2) + 1
    return _saved(_typed(0.7, 0.3, contacts, (1, 0.5), count, seed=1), folder, contacts)


def three_bands(folder: str, count: int) -> list[str]:
    """With several clusters of 20 to 50 cases, and one of 186."""
    contacts = np.eye(3) + 1
    table = _typed(0.7, 0.3, contacts, (1, 0.7, 1.4), count - 1, seed=1, hide_types=0.02)
    table.loc[len(table)] = {"index": "c", "a": 55, "b": 40, "c": 87, "untyped": 4}
    return _saved(table, folder, contacts)


def sixteen_bands(folder: str, count: int) -> list[str]:
    """With one cluster of 26."""
    bands = np.arange(16)
    contacts = 0.3 + 3 * np.exp(-np.abs(bands[:, None] - bands))
    table = _typed(0.55, 0.5, contacts, np.linspace(1, 2, 16), count - 1, seed=1, hide_types=0.1)
    large = {f"type:{name}": 2 for name in "defghijklmnop"} | {"index_k": 1}
    table.loc[len(table)] = dict.fromkeys(table.columns, 0) | large
    return _saved(table, folder, contacts)


def large_cluster(folder: str, kind: str) -> list[str]:
    tables = {
        "untyped": {"child": [1, 0, 0], "adult": [0, 2, 0], "untyped": [0, 0, 290]},
        "censored": {
            "a": [1, 0, 0, 0, 6],
            "b": [0, 1, 0, 1, 13],
            "c": [0, 0, 1, 1, 11],
            "censored": [0, 0, 0, 0, 1],
        },
        "typed": {"a": [1, 0, 45], "b": [0, 1, 70], "c": [0, 1, 75], "untyped": [0, 0, 2]},
    }
    return [*_saved(pd.DataFrame(tables[kind]), folder), "--mle"]


def regions(folder: str, count: int) -> list[str]:
    """R is 0.7 at no coverage and half that at full coverage, and its log varies by 0.2 among 25 regions."""
    import jax

    gwjax.configure()
    rng = np.random.default_rng(1)
    region, coverage = rng.integers(25, size=count), rng.random(count)
    R = 0.7 * 0.5**coverage * np.exp(rng.normal(0, 0.2, 25))[region]
    sizes = gwjax.FinalSize(gwjax.NegativeMultinomial(R[:, None, None], 0.5)).sample(jax.random.key(1))[:, 0]
    table = pd.DataFrame({"size": sizes, "region": [f"r{number}" for number in region], "coverage": coverage})
    return [*_saved(table[table["size"] > 0], folder), "--formula", "R ~ coverage + (1|region)"]


def months(folder: str, count: int) -> list[str]:
    """R is 0.55, and its log varies by 0.2 among 12 months."""
    contacts, by_month = np.eye(2) + 1, 0.55 * np.exp(np.random.default_rng(1).normal(0, 0.2, 12))
    tables = [
        _typed(R, 0.5, contacts, (1, 0.5), len(rows), seed=month).assign(month=f"m{month + 1:02}")
        for month, (R, rows) in enumerate(zip(by_month, np.array_split(range(count), 12), strict=True))
    ]
    return [*_saved(pd.concat(tables), folder, contacts), "--formula", "R ~ (1|month)"]
