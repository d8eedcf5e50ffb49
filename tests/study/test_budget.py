import re

import numpy as np
import pytest

from gwjax import BudgetError, Clusters, Study
from gwjax.study.budget import affordable, fit_cost, sampler_for

SMALL = Study(Clusters([1, 1, 2, 5]))
MANY_ROWS = Study(Clusters(np.arange(1, 20_001)))


def test_a_small_study_takes_seconds_by_nuts():
    expected = affordable(SMALL)
    assert expected.sampler == "nuts" and expected.seconds < 15 and expected.megabytes < 1000
    assert affordable(SMALL, mle=True).sampler == "mle"


def test_more_draws_take_more_time_and_memory():
    few, many = fit_cost(SMALL.replace(sampler="nuts")), fit_cost(SMALL.replace(sampler="nuts", draws=10**6))
    assert many.seconds > 5 * few.seconds and many.megabytes > 2 * few.megabytes


def test_auto_takes_the_batch_sampler_only_where_nuts_is_slow_and_the_parameters_few():
    assert sampler_for(MANY_ROWS) == "batch"
    assert sampler_for(MANY_ROWS.replace(sampler="nuts")) == "nuts"
    assert sampler_for(SMALL.replace(sampler="batch")) == "batch"
    assert sampler_for(Study(Clusters(np.eye(12) * 2), draws=10**5)) == "nuts"


@pytest.mark.parametrize(
    ("study", "reason"),
    [
        (SMALL.replace(draws=2_500_000), "10,000,000 draws"),
        (MANY_ROWS.replace(draws=20_000), "20,000 distinct rows"),
        (MANY_ROWS.replace(warmup=10**7, sampler="nuts"), "would take about"),
    ],
    ids=["draws", "memory", "time"],
)
def test_each_piece_of_advice_lifts_its_refusal(study, reason):
    with pytest.raises(BudgetError, match=reason) as refusal:
        affordable(study)
    advice = re.findall(r"(\w+)=(\d+) \(--", str(refusal.value))
    assert advice
    for name, value in advice:
        affordable(study.replace(**{name: int(value)}))
    affordable(study, mle=True)


def test_fifty_types_can_be_described_but_not_fitted():
    study = Study(Clusters(np.eye(50)))
    assert "Data: 50 clusters, 50 cases, largest 1" in study.describe()
    with pytest.raises(BudgetError, match=r"50 types.*--breaks"):
        affordable(study)
