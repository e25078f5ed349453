"""Power and size from a published table of means and standard errors."""

import json

import numpy as np
import pytest
from builders import end, prototypical
from click.testing import CliRunner
from scipy import stats
from shared_files import expected

import smartsim
from studies.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::smartsim.Notice")

TABLE = {"theta": [2.9, 2.8, 3.5, 2.6], "se": [0.2, 0.1, 0.2, 0.3], "trial_size": 150}


def tree(*rates, both=True):
    def arm(rate, again):
        stated = {"probability": rate} if rate else {}
        return {"R": {"1": stated, "0": {"A2": {"-1": {}, "1": {}}} if again else {}}}

    return {"treatments": ["A1", "A2"], "A1": {"-1": arm(rates[0], both), "1": arm(rates[1], True)}}


def both_powers(trial, design, min_delta):
    fit = expected(trial)
    table = {"theta": fit["mean"], "se": fit["se"], "trial_size": fit["n"]}
    raw = smartsim.plan(cov=fit["n"] * np.array(fit["cov"]), theta=fit["mean"], min_delta=min_delta)
    return smartsim.plan(design, **table, min_delta=min_delta).power(), raw.power(fit["n"]).bound


@pytest.mark.parametrize("min_delta", [0.5, 0.7, 0.8])
def test_adhd_is_within_two_points_of_its_raw_data(min_delta):
    answer, raw = both_powers("adhd", tree(0.37, 0.31), min_delta)
    assert answer.bound == pytest.approx(raw, abs=0.02)


def test_autism_is_within_two_points_or_else_within_the_range():
    answer, raw = both_powers("autism", tree(0.73, 0.44, both=False), 2)
    assert answer.bound == pytest.approx(raw, abs=0.02)
    # Here the power rests on one pair, whose correlation is 0.38 where equal spreads give 0.28.
    answer, raw = both_powers("autism", tree(0.73, 0.44, both=False), 3.5)
    assert answer.bound < raw < answer.correlations.to_frame()["bound"].max()


def test_equal_spreads_give_the_closed_form_correlation():
    cov = smartsim.plan(tree(0.4, None), **TABLE, min_delta=0.5).model.cov
    np.testing.assert_allclose(cov.diagonal(), 150 * np.square(TABLE["se"]))
    assert cov[0, 1] == pytest.approx(150 * 0.2 * 0.1 * 0.4 / 1.6)
    assert cov[2, 3] == pytest.approx(150 * 0.2 * 0.3 * 0.5 / 1.5) and not cov[:2, 2:].any()
    with pytest.warns(smartsim.Notice, match="no response rates.*A1.1.R.1.probability"):
        smartsim.plan(tree(0.4, None), **TABLE, min_delta=0.5)


def test_stated_outcomes_are_used_and_an_examples_are_not():
    design = prototypical(end(5, 3), end(1), end(0, 2))
    true = smartsim.regime_moments(design)
    table = {"theta": true.theta, "se": np.sqrt(true.cov.diagonal() / 90), "trial_size": 90}
    np.testing.assert_allclose(smartsim.plan(design, **table, min_delta=0.5).model.cov, true.cov)
    example, bare = (
        smartsim.plan(x, **TABLE, min_delta=0.5) for x in ("prototypical", tree(0.4, 0.5))
    )
    np.testing.assert_allclose(example.model.cov, bare.model.cov)


def test_every_answer_moves_with_the_correlation_as_a_z_test_does():
    plan = smartsim.plan(theta=[0, 1], se=[0.3, 0.4], trial_size=100, aim="two-regimes")
    sd, z = np.sqrt(0.25 - 0.24 * np.array([0, 0.25, 0.5])), stats.norm.ppf([0.975, 0.8])
    for answer, wanted in (
        (plan.power(), stats.norm.cdf(1 / sd - z[0])),
        (plan.size(), np.ceil(100 * (z.sum() * sd) ** 2)),
        (plan.effect(), z.sum() * sd),
    ):
        np.testing.assert_allclose(answer.correlations.to_frame()["bound"], wanted)
        assert "With other correlations" in str(answer) and "lucky" in answer.protocol


def test_the_global_test_keeps_the_designs_degrees_of_freedom():
    theta = smartsim.regime_moments("everyone").theta
    table = {"theta": theta, "se": np.linspace(0.5, 0.9, 8), "trial_size": 200}
    planned = smartsim.plan("everyone", **table, aim="any-difference")
    assert planned.aim.curves.critical_values == pytest.approx(stats.chi2.ppf(0.95, 5))


def test_the_command_reproduces_the_answer():
    answer = smartsim.plan("prototypical", **TABLE, min_delta=0.5).size()
    printed = json.loads(CliRunner().invoke(main, answer.command[9:] + " --json").stdout)
    assert printed["n_recommended"] == answer.n_bound < printed["n_at_min_delta"]
    assert printed["correlations"]["rows"][0]["bound"] == answer.n_bound


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trial_size": None}, "trial_size is missing"),
        ({"theta": None}, "theta is missing"),
        ({"se": [0.2, 0.2]}, "se"),
        ({"se": [0.2, 0, 0.2, 0.2]}, "se is 0 for regime 2"),
        ({"design": "one-arm"}, "the design has 3 regimes"),
        ({"design": "visits", "correlation": 0.5}, "Leave out correlation"),
        ({"cov": np.eye(4)}, "no place for cov"),
        ({"design": "prototypical", "aim": "first-stage", "min_delta": None}, "no use of se"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused(change, message):
    with pytest.raises(smartsim.InputError, match=message):
        smartsim.plan(**TABLE | {"min_delta": 0.5} | change)
