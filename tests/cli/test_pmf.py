import csv
import io
import json

import numpy as np
import pytest
from scipy import stats

from gwjax.cli import main


def test_one_type_follows_the_borel_law(capsys):
    assert main(["pmf", "--R", "0.8", "--family", "poisson", "--max-counts", "6"]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    sizes = np.arange(1, 7)
    assert [int(row["size"]) for row in rows] == sizes.tolist()
    borel = stats.poisson.pmf(sizes - 1, 0.8 * sizes) / sizes
    assert [float(row["probability"]) for row in rows] == pytest.approx(borel, rel=1e-6)


def test_rows_of_the_mean_are_the_type_that_infects(capsys):
    assert main(["pmf", "--mean", "0,0.5;0,0", "--family", "poisson", "--max-counts", "1,2", "--json"]) == 0
    table = np.array(json.loads(capsys.readouterr().out)["pmf"])
    assert table[0, 1] == pytest.approx(stats.poisson.pmf([0, 1, 2], 0.5))
    assert table[1].tolist() == [[0, 1, 0], [0, 0, 0]]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Give --R"),
        ("--R 0.5", "needs --k"),
        ("--R 0.5 --k 1 --family poisson", "remove --k"),
        ("--R 0.5 --k 0", "above 0"),
        ("--R 0.5 --k one", "--k is 'one'"),
        ("--mean 1,2;3 --k 1", "mean"),
        ("--R 0.5 --k 1 --max-counts 2.5", "max_counts"),
        ("--mean 1,1;1,1 --k 1 --max-counts 5000", "budget"),
    ],
)
def test_bad_flags(flags, message, capsys):
    assert main(["pmf", *flags.split()]) == 2
    assert message in capsys.readouterr().err
