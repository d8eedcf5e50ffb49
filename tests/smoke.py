"""One short pass through every library that gwjax depends on, for `make test-floors`."""

import tempfile
from pathlib import Path

import pandas as pd

import gwjax

if __name__ == "__main__":
    gwjax.configure(cpu_devices=2, cache=False)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        sizes = [1] * 20 + [2, 2, 3, 5, 8]
        pd.DataFrame({"size": sizes}).to_excel(folder / "sizes.xlsx", index=False)

        maximum = gwjax.fit_mle(folder / "sizes.xlsx").parameters["R"].estimate
        assert abs(maximum - (1 - len(sizes) / sum(sizes))) < 1e-4

        fit = gwjax.fit_nuts(folder / "sizes.xlsx", chains=2, warmup=200, draws=200)
        assert fit.parameters["R"].lower < maximum < fit.parameters["R"].upper
        fit.save(folder)
        assert gwjax.load_fit(folder).parameters == fit.parameters
        assert "R" in fit.idata.posterior
        assert "<img" in gwjax.write_report(fit, folder).read_text(encoding="utf-8")
    assert gwjax.read_contacts(types=["0-19", "20+"], country="Kenya").matrix.shape == (2, 2)
    print("gwjax works with these versions.")
