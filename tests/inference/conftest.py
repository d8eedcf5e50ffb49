import numpy as np
import pytest
from scipy import stats

LARGEST = 300  # under partial detection, a larger cluster would not have been seen as a small one


@pytest.fixture(scope="session")
def exact():
    """The log-likelihood of one-type clusters by the hitting-time formula, for arrays of R, k and detection."""

    def log_likelihood(clusters, r, k, detection=1.0):
        r, k, detection = (np.asarray(x, float)[..., None] for x in (r, k, detection))
        total = 0
        for row, (size, seeds) in enumerate(zip(clusters.sizes, clusters.seeds, strict=True)):
            n = np.arange(1, LARGEST if (detection < 1).any() else size + 1)
            sizes = seeds / n * stats.nbinom.pmf(n - seeds, n * k, k / (k + r))

            def seen(chance, count, n=n, sizes=sizes):
                return (sizes * chance(count, n, detection)).sum(axis=-1)

            if clusters.major[row]:
                q = 0
                for _ in range(2000):
                    q = (1 + r * (1 - q) / k) ** -k
                event = np.where(r > 1, 1 - q**seeds, 0)[..., 0]
            elif clusters.censored[row]:
                event = 1 - seen(stats.binom.cdf, size - 1)
            else:
                event = seen(stats.binom.pmf, size)
            recorded = 1 - seen(stats.binom.cdf, clusters.min_size[row] - 1)
            with np.errstate(divide="ignore"):
                total = total + clusters.frequency[row] * np.log(np.maximum(event, 0) / recorded)
        return total

    return log_likelihood
