"""Live outbreaks from a simulator that shares no code with gwjax: fits find the truth, and replicates look alike."""

import numpy as np
import pytest
from dated_outbreaks import World, introductions, line_list
from scipy import stats

import gwjax
from gwjax.cli import main
from gwjax.evidence.live.simulate import replicate_sizes
from gwjax.evidence.table import Observation
from gwjax.offspring import Process
from gwjax.offspring.host import NumPyGammaPoisson

pytestmark = pytest.mark.filterwarnings("ignore::gwjax.DataWarning")

INTERVAL, DELAY = [0.1, 0.3, 0.4, 0.2], [0.2, 0.4, 0.3, 0.1]


def study(world, count, columns=("cluster", "onset"), types=None, min_size=1, first=0, **options):
    rng = np.random.default_rng(0)
    cases = line_list(world, introductions(count, world.today, rng, first=first), rng, min_size, types)
    return gwjax.load_study(
        cases[list(columns)], serial_interval=INTERVAL, as_of=world.today, min_size=min_size, **options
    )


def assert_holds(fit, **truth):
    """Within about three standard errors."""
    for label, value in truth.items():
        found = fit.parameters[label]
        assert abs(np.log(found.estimate / value)) < 0.75 * np.log(found.upper / found.lower) < 0.6


@pytest.mark.parametrize("is_partly_known", [False, True])
def test_replicates_are_like_the_clusters_of_their_age(is_partly_known):
    world = World(1.1, 0.5, INTERVAL, 12, change_on=8, ratio=0.5)
    options = {"change_on": 8}
    if is_partly_known:
        world.detection, world.report_delay = 0.5, DELAY
        options |= {"detection": 0.5, "report_delay": DELAY}
    table = study(world, 8000, min_size=2, first=-30 * is_partly_known, **options).sources[0].table
    table = table.take(table.age <= 12)
    detection = np.full(1, 0.5) if is_partly_known else None
    offspring = NumPyGammaPoisson(np.full((1, 1), 1.1), 0.5, True)
    process = Process(offspring, np.ones(1), detection, parameters={"relative_R": np.array([1, 0.5])})
    copy = replicate_sizes(table, process, Observation(thinned=is_partly_known), np.random.default_rng(1))
    for chosen in (table.age < 7, table.age >= 7):
        assert stats.mannwhitneyu(table.sizes[chosen], copy.sizes[chosen]).pvalue > 0.005


def test_simulate_writes_a_line_list_that_is_read_as_advised(tmp_path, capsys):
    path = tmp_path / "cases.csv"
    timing = "--serial-interval 7,3.5 --change-on 2025-02-15 --as-of 2025-03-01"
    outbreak = "--R 0.9,0.4 --k 1 --by place=a,b -n 400 --kind trees --days 40 --R-ratio 2"
    main(["simulate", *outbreak.split(), *timing.split(), "--out", str(path)])
    assert timing in capsys.readouterr().err.replace('"', "")
    live = gwjax.load_study(path, serial_interval="7,3.5", as_of="2025-03-01", by="place")
    (source,) = live.sources
    assert (source.table.kind, source.table.n_clusters, source.table.age.max()) == ("trees_so_far", 800, 39)
    cases = source.table.records.cases
    is_local = cases.infector >= 0
    assert (cases.onset - cases.onset[cases.infector])[is_local].min() >= 1
    assert (cases.cluster == cases.cluster[cases.infector])[is_local].all()


@pytest.mark.slow
def test_a_change_is_found_among_missed_and_late_cases():
    world = World(1.3, 0.5, INTERVAL, 20, detection=0.6, report_delay=DELAY, change_on=12, ratio=0.4)
    live = study(world, 3000, detection=0.6, report_delay=DELAY, change_on=12)
    assert_holds(gwjax.fit_mle(live), **{"R[from=start]": 1.3, "R_ratio[from=day 12]": 0.4, "k": 0.5})


@pytest.mark.slow
def test_typed_links_give_R_across_a_change_and_pass_their_checks():
    world = World([[0.3, 0.9], [0.3, 0.9]], 0.5, INTERVAL, 12, index_probs=[0.5, 0.5], change_on=7, ratio=0.6)
    live = study(
        world,
        1000,
        ("case", "infector", "onset", "type"),
        ["child", "adult"],
        change_on=7,
        infectiousness="equal",
    )
    fit = gwjax.fit_mle(live)
    assert_holds(fit, **{"R[from=start]": 1.2, "R[from=day 7]": 0.72, "k": 0.5})
    check = gwjax.predictive_check(fit)
    assert not check.warnings
    assert check.sizes.outside.sum() <= 1


@pytest.mark.slow
def test_early_generations_have_their_own_R(tmp_path):
    live = study(
        World(0.5, 0.5, INTERVAL, 12, index_mean=2.0), 2000, early_generations=1, chains=2, draws=400
    )
    gwjax.fit(live).save(tmp_path / "fit")
    assert_holds(gwjax.load_fit(tmp_path / "fit"), R=0.5, R_early=2.0)
