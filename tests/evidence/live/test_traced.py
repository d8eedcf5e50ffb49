"""Dated links and secondary cases, against products of thinned negative binomial probabilities."""

import io

import numpy as np
import pytest
from scipy import stats

import gwjax
from gwjax.evidence.live.delays import Delay

pytestmark = pytest.mark.filterwarnings("ignore::gwjax.DataWarning")

INTERVAL = Delay.serial_interval((7, 3.5))
LINKS = "cluster,case,infector,onset\nA,c,a,33\nA,a,,25\nA,b,a,30\nA,d,b,38\nB,e,,36\nC,f,,1\nC,g,f,9\n"
#: Each case's age on day 40 and its secondary cases, by cluster.
CAUSED = [[(7, 0), (15, 2), (10, 1), (2, 0)], [(4, 0)], [(39, 1), (31, 0)]]


def table(text, **options):
    return gwjax.load_study(io.StringIO(text), serial_interval="7,3.5", as_of=40, **options).sources[0].table


def log_p(R, k, cases):
    return sum(stats.nbinom.logpmf(count, k, k / (k + R * INTERVAL.cdf(age))) for age, count in cases)


def test_each_case_in_a_tree_has_had_the_offspring_of_its_age():
    found = gwjax.log_likelihood_estimate(gwjax.NegativeBinomial(1.3, 0.4), table(LINKS, links=True))
    np.testing.assert_allclose(found.log_p, [log_p(1.3, 0.4, cases) for cases in CAUSED], rtol=1e-10)


def test_secondary_cases_are_thinned_by_their_onsets_and_their_reports():
    delay, ages, counts = Delay.report_delay((3, 2)), np.array([30, 9, 4, 0]), [3, 1, 1, 0]
    text = "secondary_cases,onset\n" + "".join(
        f"{count},{40 - age}\n" for count, age in zip(counts, ages, strict=True)
    )
    seen = 0.6 * np.cumsum(np.convolve(INTERVAL.pmf, delay.pmf))[ages]
    found = gwjax.log_likelihood_estimate(
        gwjax.NegativeBinomial(1.3, 0.4), table(text, report_delay="3,2"), detection=0.6
    )
    np.testing.assert_allclose(
        found.log_p, stats.nbinom.logpmf(counts, 0.4, 0.4 / (0.4 + 1.3 * seen)), atol=1e-10
    )


@pytest.mark.slow
def test_a_minimum_size_divides_a_tree_and_a_missing_link_leaves_its_size():
    text = (
        "cluster,case,infector,onset,index\nA,a,,35,1\nA,b,a,38,0\nB,c,,20,1\nB,d,unknown,27,0\nB,e,c,29,0\n"
    )
    offspring = gwjax.NegativeBinomial(1.3, 0.4)
    found = gwjax.log_likelihood_estimate(offspring, table(text, links=True, bad_links="missing", min_size=2))
    by_size = gwjax.log_likelihood_estimate(offspring, table(text, links=False, min_size=2))
    recorded = -np.expm1(log_p(1.3, 0.4, [(5, 0)]))
    np.testing.assert_allclose(
        found.log_p, [log_p(1.3, 0.4, [(5, 1), (2, 0)]) - np.log(recorded), by_size.log_p[1]]
    )
