"""Bias, coverage and error rates over many simulated trials."""

from dataclasses import replace

import numpy as np
import pytest
from builders import Batch, end, prototypical, random_cov, seeds, three_stage
from hypothesis import given
from scipy.special import expit, logit

import smartsim
from estimators import Estimator, analyze, best_set, inference
from estimators.fitting.equations import Fit
from estimators.outcomes import fit
from estimators.selection import in_best_set, set_with_limits
from smartsim.tree.targets import design_stages, option_targets

TIED = prototypical(end(0, 4), end(0, 5), end(0, 5))
BINARY = prototypical({"success": 0.6}, {"success": 0.3}, {"success": 0.45})


def own_models(scenario):
    return {key: getattr(scenario, key) for key in ("covariates", "working_models", "msm")}


def assert_unbiased_and_covering(trials, estimator, truth, targets=None):
    found = fit(trials, estimator, targets)
    analysed = ~np.isnan(found.theta).any(axis=1)
    assert analysed.mean() > 0.99
    error = (found.theta - truth)[analysed]
    lower, upper = inference.regimes(found).limits(0.05)
    assert np.abs(error.mean(axis=0) / error.std(axis=0)).max() < 4 / np.sqrt(len(error))
    margin = 4 * np.sqrt(0.05 * 0.95 / len(error))
    assert ((lower <= truth) & (truth <= upper))[analysed].mean(axis=0) == pytest.approx(
        0.95, abs=margin
    )


@pytest.mark.parametrize(
    ("name", "n"),
    [("design1", 50), ("design1", 100), ("design2", 100), ("design2", 200), (None, 80)],
)
def test_with_all_tied_the_corrected_set_keeps_each_regime_at_its_rate(name, n):
    scenario = smartsim.load_scenario(name, delta=0) if name else smartsim.load_scenario(TIED)
    draws, kept = Batch(250, seed=12), []
    for _ in range(40):
        found = fit(scenario.generate(n, draws), Estimator(**own_models(scenario)))
        ok = ~np.isnan(found.theta).any(axis=1)
        kept.append(in_best_set(found, 0.05)[ok])
    rates = np.concatenate(kept).mean(axis=0)
    assert rates.min() >= 0.94
    assert rates.max() <= 0.975


@pytest.mark.parametrize(
    ("design", "settings"),
    [
        (three_stage(), {}),
        (three_stage(), {"method": "aipw"}),
        (three_stage(), {"probabilities": "observed"}),
        (BINARY, {}),
        (BINARY, {"method": "aipw"}),
        (BINARY, {"scale": "log-odds", "probabilities": "observed"}),
    ],
)
def test_no_bias_and_right_coverage(design, settings):
    scenario = smartsim.load_scenario(design)
    truth = logit(scenario.theta) if "scale" in settings else scenario.theta
    trials = scenario.generate(400, Batch(1200, seed=13))
    assert_unbiased_and_covering(trials, Estimator(**settings), truth)


def with_dropout(trials, rng):
    """Some leave before response is known, some non-responders before A2, and some at the end."""
    design, place, o = trials.design, trials.place.copy(), trials.covariates
    at_random = [
        rng.random(place.shape) < expit(x) for x in (o["O11"] - 2.5, -1.5, o["O22"] / 2 - 2)
    ]
    for index, path in enumerate(design.paths):
        here = trials.place == index
        if len(path.history) == 3:
            place[here & at_random[1]] = design.places.index(path.history[:2])
        place[here & at_random[0]] = design.places.index(path.history[:1])
    lost = (place >= len(design.paths)) | at_random[2]
    return replace(trials, place=place, outcome=np.where(lost, np.nan, trials.outcome))


@pytest.mark.parametrize("method", ["ipw", "aipw"])
def test_weighting_undoes_dropout_at_random_and_complete_cases_do_not(method):
    scenario = smartsim.load_scenario("design1")
    trials = with_dropout(scenario.generate(600, Batch(600, seed=14)), np.random.default_rng(15))
    estimator = Estimator(method=method, covariates=scenario.covariates, dropout="weight")
    assert_unbiased_and_covering(trials, estimator, scenario.theta)
    naive = fit(trials, replace(estimator, dropout="complete-cases")).theta
    assert (naive.mean(axis=0) - scenario.theta).max() < -0.1


@pytest.mark.parametrize("method", ["ipw", "aipw"])
def test_stage_effects_are_unbiased_and_covered(method):
    design = smartsim.load_design("prototypical")
    trials = smartsim.load_scenario(design).generate(200, Batch(1500, seed=16))
    first, second = (option_targets(design, stage, stage.forks) for stage in design_stages(design))
    assert_unbiased_and_covering(trials, Estimator(method=method), [12.2, 10.75], first)
    pooled = np.array([[10, 8], [12, 9]]) @ [6 / 11, 5 / 11]
    assert_unbiased_and_covering(trials, Estimator(method=method), pooled, second)


def test_a_stage_effect_by_ipw_is_a_difference_of_plain_means():
    data = smartsim.simulate("prototypical", 300, seed=17)
    effects = analyze(data, "Y", design="prototypical").stage_effects()
    by_arm, by_option = data.groupby("A1").Y.mean(), data.groupby("A2").Y.mean()
    assert effects.estimate.tolist() == pytest.approx(
        [by_arm.therapy - by_arm.medication, by_option.intensify - by_option.augment]
    )
    assert effects.n.tolist() == [300, (data.R == "no").sum()]


def test_the_global_test_and_the_simultaneous_intervals_hold_their_levels():
    scenario = smartsim.load_scenario(TIED)
    fits = fit(scenario.generate(120, Batch(1000, 18)), Estimator())
    rejected = inference.global_tests(fits, TIED).p_value < 0.1
    critical = inference.simultaneous_critical_values(fits, 0.1)
    lower, upper = inference.differences(fits).limits_at(critical[..., None])
    missed = (lower * upper > 0).any(axis=(1, 2))
    assert np.mean(rejected) == pytest.approx(0.1, abs=0.03)
    assert np.mean(missed) == pytest.approx(0.1, abs=0.03)


@pytest.mark.parametrize(("theta", "most"), [([0, -0.1, -1, -3], 1), ([0, -50, -60, -70], 0.975)])
def test_the_limits_cover_every_distance_from_the_best_at_once(theta, most):
    """They are conservative near ties, and exact when one regime is far ahead."""
    cov = random_cov(19, 4, 4)
    draws = np.random.default_rng(20).multivariate_normal(theta, cov, 800)
    covered = [(best_set(draw, cov, 1).max_distance + theta >= 0).all() for draw in draws]
    assert 0.925 < np.mean(covered) <= most


@given(seeds)
def test_membership_agrees_with_the_critical_values(seed):
    rng = np.random.default_rng(seed)
    regimes = int(rng.integers(2, 8))
    cov = random_cov(seed, regimes, int(rng.integers(1, 8)))
    theta = rng.multivariate_normal(np.zeros(regimes), 3 * cov, 6, method="eigh")
    quick = in_best_set(Fit.from_summaries(theta, np.tile(cov, (6, 1, 1)), 1), 0.05)
    for row, kept in zip(theta, quick, strict=True):
        full = set_with_limits(Fit.from_summaries(row[None], cov[None], 1), 0.05)
        assert ((kept == full.in_best_set) | (np.abs(full.margin) < 0.005)).all()


def test_lower_is_better_mirrors_the_outcome():
    data = smartsim.simulate("prototypical", 500, seed=21)
    high = analyze(data, "Y", design="prototypical").best_set
    low = analyze(data.assign(Y=-data.Y), "Y", design="prototypical", lower_is_better=True).best_set
    assert not high.in_best_set.all()
    assert np.allclose(high.margin, low.margin)
    assert np.allclose(high.max_distance, low.max_distance)
