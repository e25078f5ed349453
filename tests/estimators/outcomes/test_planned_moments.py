"""For every combination of parts, the closed forms, the generator and the analysis agree."""

from itertools import product

import numpy as np
import pytest

import smartsim
from estimators.outcomes import fit
from smartsim.design.moments import target_moments
from smartsim.generators.any_design import draw_trials
from smartsim.outcomes import FAMILIES
from smartsim.tree.targets import design_stages, option_targets, regime_targets
from tests.builders import Batch, as_kind, end, three_stage

KINDS = [
    f"{outcome} {grouping}"
    for outcome in ("survival", *map(" ".join, product(FAMILIES, ("once", "visits"))))
    for grouping in ("people", "clusters")
]
N = 10_000


def trees():
    """Three stages; the paper's second design; and a first treatment that depends on a baseline."""
    again = {"R": {"yes": end(2, probability=0.3), "no": {"A2": {"p": end(0, 2), "q": end(1)}}}}
    mild = {"probability": 0.4, "A1": {"a": end(1.5), "b": again}}
    severe = {"A1": {"a": {"A2": {"p": end(-1), "q": end(0.5, 1.5)}}, "c": end(0)}}
    tailored = {"treatments": ["A1", "A2"], "X": {"mild": mild, "severe": severe}}
    return [three_stage(), smartsim.load_design("design2"), smartsim.load_design(tailored)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_one_huge_trial_has_the_planned_means_and_covariance(kind, seed):
    design = as_kind(trees()[seed], kind, seed)
    trials = draw_trials(design, N, Batch(1, seed))
    probabilities = ["design", "observed"][(seed + ("survival" in kind)) % 2]
    options = design.kind.analysis | {"probabilities": probabilities, "variance": "sandwich"}
    if "binary visits" in kind:  # The closed form is that of linear working models.
        options["scale"] = "mean"
    stages = design_stages(design)
    for stage in (None, stages[0], stages[-1]):
        targets = (
            option_targets(design, stage, stage.forks[:1]) if stage else regime_targets(design)
        )
        found = fit(trials, smartsim.Estimator(**options), targets)
        theta, cov = target_moments(design, targets, probabilities)
        # Of a stage's options, only the differences are defined.
        rows = np.diff(np.eye(len(theta)), axis=0) if stage else np.eye(len(theta))
        cov = rows @ cov @ rows.T
        sd = np.sqrt(cov.diagonal())
        assert np.abs(rows @ (found.theta[0] - theta) / sd).max() * np.sqrt(N) < 4
        squares = (rows @ found.influence[0]) ** 2
        error = N * np.sqrt(squares @ squares.T)  # Of each entry of the estimated Σ.
        gap = np.abs(N * rows @ found.vcov[0] @ rows.T - cov)
        assert (gap <= 4 * error + 1e-9).all()


@pytest.mark.parametrize("kind", KINDS)
def test_a_simulated_file_gives_the_fit_of_the_records_behind_it(kind, tmp_path):
    design = as_kind(three_stage(), kind, 2)
    file = tmp_path / "design.toml"
    file.write_text(smartsim.design_toml(design))
    assert smartsim.load_design(file) == design
    trials = draw_trials(design, 500, Batch(1, 3))
    trials.to_frame().to_csv(tmp_path / "trial.csv", index=False)
    how = design.kind.reading(design)
    analysis = smartsim.analyze(tmp_path / "trial.csv", design=file, **how)
    direct = fit(trials, smartsim.Estimator(**design.kind.analysis))
    np.testing.assert_allclose(analysis.theta, direct.theta[0], atol=1e-9)
    np.testing.assert_allclose(analysis.cov, 500 * direct.vcov[0], atol=1e-7)
    assert analysis.design == design


@pytest.mark.parametrize("kind", KINDS)
def test_a_batch_gives_each_trials_own_fit(kind):
    design = as_kind(three_stage(), kind, 1)
    trials, estimator = draw_trials(design, 400, Batch(3, 0)), smartsim.Estimator()
    estimator = estimator.for_kind(design.kind)
    together, alone = fit(trials, estimator), fit(trials.take(np.array([2])), estimator)
    assert np.isfinite(alone.theta).all()
    np.testing.assert_allclose(together.theta[2], alone.theta[0], atol=1e-7)
    np.testing.assert_allclose(together.vcov[2], alone.vcov[0], atol=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_a_resample_is_the_trial_with_those_records(kind):
    design = as_kind(trees()[1], kind, 0)
    trials, estimator = draw_trials(design, 200, Batch(1, 0)), smartsim.Estimator()
    drawn = np.array([np.random.default_rng(0).permutation(200), np.arange(200).clip(20)])
    whole, again = fit(trials, estimator), fit(trials.resample(drawn), estimator)
    np.testing.assert_allclose(again.theta[0], whole.theta[0])
    np.testing.assert_allclose(again.influence[0], whole.influence[0][:, drawn[0]], atol=1e-9)
    assert not np.allclose(again.theta[1], whole.theta[0])
