"""The table [simulation]: shapes, covariates, dropout and blocks leave the truth as it is."""

import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import special, stats

import smartsim
from estimators.fitting.estimator import Estimator
from estimators.outcomes import fit
from smartsim.design.file import design_table
from smartsim.outcomes.families.shapes import shape
from smartsim.tree.simulation import Simulation
from studies.engine.execution.streams import Streams, stream_key
from studies.truth import own_estimator, true_cov
from tests.builders import Batch, designs, end, prototypical, three_stage

GRID = (np.arange(2000) + 0.5) / 2000
SKEWED = prototypical(end(3, 6), end(1, 2.5), end(2, 4))
BINARY = prototypical({"success": 0.5}, {"success": 0.1}, {"success": 0.3})


def realistic(design, **table):
    return smartsim.load_scenario(
        design_table(smartsim.load_design(design)) | {"simulation": table}
    )


def draw(scenario, n, trials=1):
    return scenario.generate(n, Batch(trials, 0))


@pytest.mark.parametrize(
    ("table", "law"),
    [
        ({"distribution": "lognormal"}, stats.lognorm(np.log(5) ** 0.5, scale=3 / 5**0.5)),
        ({"distribution": "gamma"}, stats.gamma(0.25, scale=12)),
        ({"distribution": "count"}, stats.nbinom(9 / 33, 1 / 12)),
        ({"distribution": "count"}, stats.poisson(3)),
        ({"distribution": "gamma", "skewness": -1.5}, stats.pearson3(-1.5, 3, 2)),
        ({"skewness": stats.lognorm(0.7).stats("s")[()]}, stats.lognorm(0.7, loc=-9)),
        ({"skewness": 0}, stats.norm(-1, 2)),
    ],
)
def test_shapes_have_scipys_quantiles(table, law):
    ours = shape(Simulation(**table), law.mean(), law.std(), "a path")(special.ndtri(GRID))
    assert ours == pytest.approx(law.ppf(GRID), abs=1e-8)


def test_extra_zeros_stand_beside_a_negative_binomial():
    counts = shape(Simulation(distribution="count", zeros=0.6), 3, 31.5**0.5, "a path")
    rest = stats.nbinom(1.5, 1.5 / 9).ppf(((GRID - 0.6) / 0.4).clip(1e-9))
    assert counts(special.ndtri(GRID)) == pytest.approx(rest)


@pytest.mark.parametrize(
    ("design", "table"),
    [
        (SKEWED, {}),
        (SKEWED, {"skewness": -2}),
        (SKEWED, {"distribution": "lognormal", "zeros": 0.7}),
        (SKEWED, {"distribution": "gamma", "zeros": 0.5}),
        (SKEWED, {"distribution": "count", "zeros": 0.6, "block_size": 4}),
        (BINARY, {}),
    ],
)
def test_every_path_keeps_its_mean_sd_and_correlation(design, table):
    trials = draw(realistic(design, correlation=0.45, covariates=2, **table), 200_000)
    for index, path in enumerate(design.paths):
        here = trials.place == index
        y, x1, x2 = trials.outcome[here], *(x[here] for x in trials.covariates.values())
        z = (y - path.mean) / path.sd
        assert here.mean() == pytest.approx(path.probability, abs=0.005)
        for values, mean in ((z, 0), (z**2, 1), (z * x1, 0.45), (z * x2, 0), (x1, 0), (x1**2, 1)):
            assert abs(values.mean() - mean) <= 4 * stats.sem(values) + 1e-12
        if "zeros" in table and table["distribution"] != "count":
            assert (y == 0).mean() == pytest.approx(table["zeros"], abs=0.015)


def test_dropout_follows_the_logistic_model_of_its_arm():
    share = stats.norm.expect(lambda x: special.expit(x - 1.3))
    table = {"dropout": [share, special.expit(-1.3)], "dropout_slope": [1, 0], "correlation": 0.7}
    trials = draw(realistic(SKEWED, **table), 200_000)
    x, first = trials.covariates["X1"], trials.place < 3
    residual = ~trials.complete - special.expit(first * x - 1.3)
    for term in (first, ~first, first * x, ~first * x):
        assert abs((term * residual).mean()) < 4 * stats.sem(term * residual, axis=None)


def test_dropout_with_no_slope_is_alike_on_every_path():
    design = three_stage()
    whole = draw(realistic(design, dropout=0), 100_000)
    trials = draw(realistic(design, dropout=0.3, dropout_timing="throughout"), 100_000)
    assert whole.counts(trials.complete)[0, :9] / whole.counts()[0, :9] == pytest.approx(0.7, 0.04)
    ended = {design.nodes[design.places[k]].variable for k in set(trials.place[0]) if k >= 9}
    assert ended == {"R1", "R2"}


@pytest.mark.parametrize("timing", ["end", "throughout"])
def test_weighting_undoes_dropout_at_random(timing):
    table = {"correlation": 0.8, "dropout": 0.3, "dropout_slope": 1, "dropout_timing": timing}
    scenario = realistic("prototypical", **table)
    trials = draw(scenario, 100_000)
    assert trials.complete.mean() == pytest.approx(0.7, abs=0.005)
    weighted = fit(trials, own_estimator(scenario, method="ipw")).theta[0]
    assert weighted == pytest.approx(scenario.theta, abs=0.15)
    assert (fit(trials, Estimator(dropout="complete-cases")).theta < scenario.theta - 0.5).all()


@pytest.mark.parametrize("more", [{}, {"dropout": 0.4, "dropout_timing": "throughout"}])
def test_every_block_of_those_who_are_randomised_is_balanced(more):
    design = three_stage()
    trials = draw(realistic(design, block_size=[10, 5, 4], **more), 400, trials=20)
    for stage, size in enumerate([10, 5, 4]):
        for history, node in design.randomisations(stage).items():
            orders = set()
            for taken in design.choices[history][trials.place]:
                taken = taken[taken >= 0]
                blocks = taken[: len(taken) // size * size].reshape(-1, size)
                assert (blocks == 0).mean(axis=1) == pytest.approx(node.probabilities[0])
                orders |= set(map(tuple, blocks))
            assert len(orders) >= 5


def test_blocks_have_the_covariance_of_observed_shares():
    design = prototypical(end(9), end(0), end(3))
    scenario = realistic(design, block_size=4)
    spread = 400 * fit(draw(scenario, 400, 2000), Estimator(variance="sandwich")).theta.var(axis=0)
    assert spread == pytest.approx(true_cov(scenario).diagonal(), rel=0.1)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(designs)
def test_a_leaver_keeps_the_start_of_their_own_path(design):
    whole = draw(realistic(design, dropout=0), 200)
    trials = draw(realistic(design, dropout=0.5, dropout_timing="throughout"), 200)
    for kept, path in zip(trials.place[0], whole.place[0], strict=True):
        start = design.places[kept]
        assert start and design.places[path][: len(start)] == start
    assert (trials.outcome == whole.outcome)[trials.complete].all()
    assert not trials.complete[trials.place >= len(design.paths)].any()


@pytest.mark.parametrize(
    ("design", "table", "message"),
    [
        (BINARY, {"skewness": 1}, "A binary outcome has no other shape"),
        (BINARY, {"correlation": 0.7}, "more than 0.58"),
        ("design1", {"skew": 1}, "Did you mean 'skewness'"),
        ("design1", {"distribution": "count", "skewness": 1}, "cannot be chosen"),
        ("design1", {"zeros": 0.5}, "never negative"),
        (prototypical(end(-1), end(1), end(1)), {"distribution": "gamma"}, "above 0"),
        (prototypical(end(4), end(1), end(1)), {"distribution": "count"}, "at least 2"),
        ("prototypical", {"distribution": "gamma", "zeros": 0.5}, "at least 14"),
        ("design1", {"dropout": [0.1, 0.2, 0.3]}, "one for each option of A1"),
        ("design1", {"dropout": 1}, "below 1"),
        ("design1", {"dropout_slope": 1}, "needs the share who leave"),
        ("design1", {"correlation": 0.5, "covariates": 0}, "covariates is 0"),
        ("design2", {"block_size": 6}, "multiple of 4"),
        ("design2", {"block_size": [2, 4, 4]}, "one for each of A1, A2"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(design, table, message):
    with pytest.raises(smartsim.InputError, match=message):
        realistic(design, **table)


def test_the_settings_are_saved_and_changed_with_the_design():
    design = realistic("prototypical", dropout=[0.1, 0.2], block_size=4).design
    assert smartsim.load_design(tomllib.loads(smartsim.design_toml(design))) == design
    changed = smartsim.change_design(
        design, {"simulation.dropout.2": 0.3, "simulation.skewness": 1}
    )
    assert changed.simulation == Simulation(dropout=(0.1, 0.3), block_size=4, skewness=1)


def test_a_trial_is_the_same_alone_or_in_a_batch():
    table = {"correlation": 0.5, "dropout": 0.2, "dropout_timing": "throughout", "block_size": 4}
    scenario = realistic(SKEWED, distribution="count", **table)
    key = stream_key(0, scenario, 60)
    together = scenario.generate(60, Streams(key, range(1, 6))).to_frame(3)
    assert together.equals(scenario.generate(60, Streams(key, [4])).to_frame())
