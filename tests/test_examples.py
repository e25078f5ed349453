"""Quick versions of docs/examples, each within four Monte Carlo errors of its stated figures."""

import runpy
from pathlib import Path

import numpy as np

from smartsim import run_study

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"


def run(name, **smaller):
    return run_study(runpy.run_path(str(EXAMPLES / f"{name}.py"))["study"](**smaller), jobs=1)


def assert_near(table, measure, expected):
    misses = (table[measure] - expected) / table[f"{measure}_mcse"]
    assert np.abs(misses.to_numpy()).max() < 4, table[measure]


def test_survival():
    table = run("survival", reps=1000, truth_n=100_000).estimates
    assert_near(table, "truth", [0.2964, 0.3780, 0.7109, 0.8002])
    assert_near(table[:2], "empirical_se", [0.047, 0.049])
    assert_near(table, "bias", 0)


def test_clusters():
    table = run("clusters", reps=600).contrasts
    assert table.truth.tolist() == [3.5] * 9
    assert_near(table, "coverage", [0.773, 0.849, 0.913, 0.870, 0.893, 0.921, 0.920, 0.929, 0.943])


def test_q_learning():
    table = run("q_learning", reps=300, resamples=200).estimates
    for measure, expected in {"bias": -0.036, "empirical_se": 0.075, "coverage": 0.898}.items():
        assert_near(table, measure, expected)


def test_adaptive_allocation():
    found = run("adaptive", reps=400, truth_n=20_000)
    assert_near(found.summary, "mean_outcome", [12.96, 9.40])
    assert_near(found.summary, "share_on_1", [0.806, 0.5])
    best = found.estimates.loc[[found.estimates.query("floor == 0.1").truth.idxmax()]]
    assert_near(best, "bias", 0)
    assert_near(best, "coverage", 0.940)
