import numpy as np
import pytest
from builders import Batch, designs, end, prototypical, three_stage
from hypothesis import given, settings
from shared_files import reference

import smartsim
from estimators import Estimator
from estimators.outcomes import fit
from smartsim.generators.scenarios import SCENARIOS


@pytest.mark.parametrize("probabilities", ["design", "observed"])
def test_prototypical_moments_match_the_reference(probabilities):
    case = reference(f"prototypical_{probabilities}_probabilities")
    moments = smartsim.regime_moments("prototypical", probabilities=probabilities)
    assert np.allclose(moments.theta, case["theta"])
    assert np.allclose(moments.cov, case["cov"])


@pytest.mark.parametrize("probabilities", ["design", "observed"])
@given(design=designs)
@settings(max_examples=6)
def test_moments_match_the_sandwich_of_a_large_trial(design, probabilities):
    n = 150_000
    moments = smartsim.regime_moments(design, probabilities=probabilities)
    trial = smartsim.load_scenario(design).generate(n, np.random.default_rng(1))
    found = fit(trial, Estimator(variance="sandwich", probabilities=probabilities))
    sd = np.sqrt(np.diag(moments.cov))
    assert np.abs((found.theta[0] - moments.theta) / sd).max() < 4.5 / np.sqrt(n)
    assert np.abs((n * found.vcov[0] - moments.cov) / np.outer(sd, sd)).max() < 0.1


@pytest.mark.parametrize("probabilities", ["design", "observed"])
def test_three_stage_moments_match_the_spread_of_many_trials(probabilities):
    moments = smartsim.regime_moments(three_stage(), probabilities=probabilities)
    trials = smartsim.load_scenario(three_stage()).generate(600, Batch(1500, seed=2))
    theta = fit(trials, Estimator(variance="sandwich", probabilities=probabilities)).theta
    sd = np.sqrt(np.diag(moments.cov))
    assert np.abs((600 * np.cov(theta.T) - moments.cov) / np.outer(sd, sd)).max() < 0.13


@given(designs)
def test_observed_probabilities_never_cost_precision(design):
    known, observed = (
        smartsim.regime_moments(design, probabilities=p).cov for p in ("design", "observed")
    )
    assert np.linalg.eigvalsh(known - observed).min() > -1e-9


def test_with_everyone_responding_an_arms_regimes_cannot_differ():
    design = prototypical(end(1), end(0), end(5), rates=(1, 0.5))
    for probabilities in ("design", "observed"):
        cov = smartsim.regime_moments(design, probabilities=probabilities).cov
        assert np.allclose(cov[:2, :2], 2)


def test_planning_never_guesses_a_response_rate_or_an_outcome():
    tree = {"x": {"R": {"yes": end(1), "no": end(0)}}, "y": end(1)}
    with pytest.raises(smartsim.InputError, match="R after A1=x has no probabilities"):
        smartsim.regime_moments({"treatments": ["A1"], "A1": tree})
    with pytest.raises(smartsim.InputError, match=r"no outcome: \(A1=y\)"):
        smartsim.regime_moments({"treatments": ["A1"], "A1": {"x": end(1), "y": {}}})


@pytest.mark.parametrize("name", SCENARIOS)
def test_scenario_means_match_the_reference(name):
    assert np.allclose(smartsim.load_scenario(name).theta, reference(name)["theta"], atol=1e-6)


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize("delta", [0, -1.5])
def test_scenario_means_hold_for_any_delta(name, delta):
    scenario = smartsim.load_scenario(name, delta=delta)
    found = fit(scenario.generate(200_000, np.random.default_rng(3)), Estimator())
    assert np.abs((found.theta[0] - scenario.theta) / np.sqrt(np.diag(found.vcov[0]))).max() < 4


@pytest.mark.parametrize("name", ["design1", "design2"])
def test_the_papers_design_files_hold_their_scenarios_path_moments(name):
    trial = smartsim.load_scenario(name).generate(400_000, np.random.default_rng(4))
    for index, path in enumerate(trial.design.paths):
        y = trial.outcome[trial.place == index]
        assert y.size / 400_000 == pytest.approx(path.probability, abs=0.003)
        assert y.mean() == pytest.approx(path.mean, abs=4 * path.sd / np.sqrt(y.size))
        assert y.std() == pytest.approx(path.sd, rel=3 / np.sqrt(y.size))


def test_simulation_follows_its_seed():
    first, again, other = (smartsim.simulate("everyone", 50, seed=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
