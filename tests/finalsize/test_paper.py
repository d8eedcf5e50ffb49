"""The results of Okada and Nishiura: Table 1, and the aliasing of their contour."""

import numpy as np
import pytest

import gwjax

# R, k, p, the extinction probabilities, and the sums of the table for each index type.
TABLE_1 = [
    (0.5, 0.1, 0.25, (1, 1), (0.9993, 0.9978)),
    (0.5, 0.1, 0.75, (1, 1), (0.9998, 0.9971)),
    (0.5, 1, 0.25, (1, 1), (1.0000, 1.0000)),
    (0.5, 1, 0.75, (1, 1), (1.0000, 0.9999)),
    (1.25, 0.1, 0.25, (0.9749, 0.9521), (0.9655, 0.9338)),
    (1.25, 0.1, 0.75, (0.9917, 0.9589), (0.9870, 0.9389)),
    (1.25, 1, 0.25, (0.8705, 0.7540), (0.8647, 0.7431)),
    (1.25, 1, 0.75, (0.9568, 0.7878), (0.9539, 0.7736)),
]


def skeleton(R, k, p, a=0.25):
    shape = [[a * p, a * (1 - p)], [(1 - a) * (1 - p), (1 - a) * p]]
    return gwjax.NegativeMultinomial(gwjax.mean_matrix(R, shape), k)


# Far corners of the table may be flagged, since they hold too little to be known to six digits.
ROUGH = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::gwjax.AccuracyWarning")]


@pytest.mark.parametrize(
    "method", ["auto", pytest.param("contour", marks=ROUGH), pytest.param("paper", marks=ROUGH)]
)
def test_table_1(method):
    for R, k, p, q, sums in TABLE_1:
        law = skeleton(R, k, p)
        np.testing.assert_allclose(gwjax.extinction_probability(law), q, rtol=0, atol=5e-5)
        table = gwjax.final_size_pmf(law, 40, method)
        np.testing.assert_allclose(table.sum(axis=(1, 2)), sums, rtol=0, atol=5e-5)


@pytest.mark.slow
def test_the_largest_mers_cluster_is_aliased_and_flagged():
    law = gwjax.NegativeMultinomial(gwjax.mean_matrix(0.77, [[4.3, 1.3], [3.0, 2.7]], [1, 0.99]), 0.3)
    with pytest.warns(gwjax.AccuracyWarning, match=r"counts \[0, 26\], may be off by 10\. Try method='auto'"):
        published = gwjax.final_size_logpmf(law, [1], [[0, 26]], "paper")
    np.testing.assert_allclose(np.exp(published), 2.539e-7, rtol=2e-4)
    np.testing.assert_allclose(np.exp(gwjax.final_size_logpmf(law, [1], [[0, 26]])), 8.706957e-12, rtol=1e-7)
