"""Limits that allow for skewness: against Wilson's interval, and their own tests."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from builders import Batch, seeds
from hypothesis import given, settings
from scipy import special, stats

import smartsim
from estimators import Estimator, analyze, inference
from estimators.outcomes import fit
from smartsim.errors import collect_notices

TWO_ARMS = {"treatments": ["A1"], "A1": {"a": {}, "b": {}}}
SKEWED = smartsim.load_scenario(
    smartsim.change_design(
        "prototypical", {"simulation.skewness": 3, "simulation.correlation": 0.4}
    )
)


def two_arms(first, second, **options):
    data = pd.DataFrame({"A1": ["a"] * len(first) + ["b"] * len(second), "Y": [*first, *second]})
    with collect_notices():
        return analyze(data, "Y", design=TWO_ARMS, estimator=Estimator(**options))


@pytest.mark.parametrize("count", [0, 1, 3, 10])
def test_the_upper_limit_of_a_rare_risk_is_close_to_wilsons(count):
    found = two_arms(np.arange(400) < count, np.arange(400) < 8).to_frame()
    wilson = stats.binomtest(count, 400).proportion_ci(method="wilson")
    assert found.upper[1] == pytest.approx(wilson.high, rel=0.05)


def test_a_symmetric_sample_gets_students_interval():
    y = special.ndtri(np.linspace(0.05, 0.95, 12))
    found = two_arms(y, 3 * y, probabilities="observed").to_frame()
    student = stats.ttest_1samp(y, 0).confidence_interval()
    assert (found.lower[1], found.upper[1]) == pytest.approx(student)


def test_a_narrow_arm_does_not_inherit_the_tail_of_a_wide_one():
    rng = np.random.default_rng(1)
    found = two_arms(rng.normal(size=300), 10 * rng.exponential(size=300)).to_frame()
    assert found.upper[1] - found.estimate[1] < 1.3 * 1.97 * found.se[1]


@pytest.mark.parametrize("options", [{}, {"covariates": [["X1"]]}])
@given(seed=seeds)
@settings(max_examples=10)
def test_limits_only_widen_mirror_with_the_outcome_and_agree_with_the_test(options, seed):
    trials, estimator = SKEWED.generate(150, Batch(3, seed=seed)), Estimator(**options)
    weights = np.random.default_rng(seed).normal(size=(5, 4))
    found = inference.contrasts(fit(trials, estimator), weights)
    lower, upper = found.limits(0.05)
    half = stats.t.ppf(0.975, found.df) * found.se - 1e-9
    assert ((lower <= found.estimate - half) & (upper >= found.estimate + half)).all()

    flipped = fit(replace(trials, outcome=-3 * trials.outcome), estimator)
    assert np.allclose(inference.contrasts(flipped, weights).limits(0.05), (-3 * upper, -3 * lower))

    for limit in lower, upper:
        shifted = replace(found, estimate=found.estimate - limit)
        assert np.allclose(shifted.p_value, 0.05)


def test_differences_are_the_same_contrasts_either_way_round():
    found = fit(SKEWED.generate(100, Batch(4, seed=2)), Estimator())
    lower, upper = inference.differences(found).limits(0.1)
    for i, j in (0, 3), (3, 0), (1, 0):
        one = inference.contrasts(found, np.eye(4)[[i]] - np.eye(4)[[j]]).limits(0.1)
        assert np.allclose(np.hstack(one).T, (lower[:, i, j], upper[:, i, j]))


def test_the_sandwich_stays_symmetric_and_normal():
    found = two_arms(np.arange(50) < 2, np.arange(50) < 6, variance="sandwich").to_frame()
    assert np.allclose(found.upper - found.estimate, special.ndtri(0.975) * found.se)


def test_a_thin_path_whose_outcomes_happen_to_agree_is_not_taken_as_certain():
    """Four successes in four, where the rest are at a half, are no finding (p = 1/8)."""
    paths = {"a": [1] * 4, "b": [0, 1] * 30, "c": [0, 1] * 30}
    data = pd.DataFrame([(a, y) for a, ys in paths.items() for y in ys], columns=["A1", "Y"])
    with collect_notices():
        found = analyze(data, "Y", treatments="A1", estimator=Estimator(probabilities="observed"))
    assert found.se[0] == 0
    assert found.contrast([1, -1, 0]).p_value[0] > 0.05
    assert found.best_set.in_best_set.all()


def test_log_odds_of_a_rare_risk_keep_walds_upper_limit():
    """Their variance, about 1 / events, falls as the risk rises."""
    found = two_arms(np.arange(300) < 9, np.arange(300) < 9, scale="log-odds").to_frame()
    assert found.upper[1] - found.estimate[1] == pytest.approx(1.968 * found.se[1], rel=0.001)


def test_limits_do_not_turn_on_rounding_error():
    scenario = smartsim.load_scenario("design2")
    trials, estimator = scenario.generate(80, Batch(100, seed=3)), Estimator(method="aipw")
    nudged = replace(trials, outcome=trials.outcome + 1e-11).take(
        slice(None), slice(None, None, -1)
    )
    first, second = (inference.regimes(fit(x, estimator)).limits(0.05) for x in (trials, nudged))
    assert np.allclose(first, second, atol=1e-7, equal_nan=True)
