"""The allocation that needs the fewest people, whichever regime is best."""

import json

import numpy as np
import pytest
from builders import designs, end, prototypical, three_stage
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import smartsim
from smartsim.design.file import design_table
from studies.cli import main
from studies.planning.allocation.alternative_best import with_best
from studies.planning.allocation.search import Shares, linear_covariance

pytestmark = pytest.mark.filterwarnings("ignore::smartsim.Notice")


def arms(*ends, **tables):
    return {"treatments": ["A"], "A": dict(zip("abcd", ends, strict=False)), **tables}


def optimum(design, floor=None, **options):
    answer = smartsim.plan(design, **options).size(optimize_allocation=True, allocation_floor=floor)
    return answer.allocation


def shares(allocation):
    return [row["optimized"] for row in allocation.probabilities]


@settings(max_examples=15)
@given(designs, st.booleans(), st.integers(0, 10**6))
def test_any_regime_can_be_made_as_good_as_the_best(design, lower, pick):
    stated, k = smartsim.regime_moments(design).theta, pick % len(design.regimes)
    rival, best = with_best(design, k, lower), min if lower else max
    theta = smartsim.regime_moments(rival).theta
    assert theta[k] == pytest.approx(best(stated)) and theta[k] == pytest.approx(best(theta))
    assert [(p.sd, p.probability) for p in rival.paths] == [
        (p.sd, p.probability) for p in design.paths
    ]
    assert with_best(design, list(stated).index(best(stated)), lower) == design


def listed_visits():
    table = design_table(prototypical(end(0), end(0), end(0)))
    for arm, early in zip(table["A1"].values(), (1, 2), strict=True):
        arm["R"]["yes"]["mean"] = [0, early + 1, 5]
        for late, level in enumerate(arm["R"]["no"]["A2"].values()):
            level["mean"] = [0, early, early * late]
    visits = {"times": [0, 1, 3], "randomized_at": [0, 1], "correlation": 0.4, "summary": "auc"}
    return smartsim.load_design(table | {"visits": visits})


@pytest.mark.parametrize(
    "design",
    [
        *map(smartsim.load_design, ("clustered", "survival")),
        smartsim.change_design("survival", {"survival.summary": "survival"}),
        smartsim.change_design("visits", {"visits.summary": "auc"}),
        listed_visits(),
    ],
    ids=["clusters", "rmst", "survival", "auc", "listed visits"],
)
def test_every_kind_of_outcome_can_have_any_best(design):
    top = smartsim.regime_moments(design).theta.max()
    for k in range(4):
        rival = smartsim.load_design(design_table(with_best(design, k, False)))
        theta = smartsim.regime_moments(rival).theta
        assert (theta[k], theta.max()) == pytest.approx((top, top), rel=1e-5)


def test_a_risk_stays_a_probability_and_takes_its_variance_along():
    design = prototypical({"success": 0.95}, {"success": 0.1}, {"success": 0.3}, rates=(0.2, 0.7))
    rival = with_best(design, 0, False)
    assert smartsim.regime_moments(rival).theta[0] == pytest.approx(0.7 * 0.95 + 0.3 * 0.3)
    assert rival.paths[0].mean == 1 and rival.paths[0].sd == 0


@pytest.mark.parametrize("probabilities", ["design", "observed"])
def test_the_covariance_is_linear_in_the_weights(probabilities):
    design = three_stage()
    free = Shares(design, tuple(at for s in range(3) for at in design.randomisations(s)))

    def cov(x):
        return smartsim.regime_moments(free.put(design, x), probabilities=probabilities).cov

    np.testing.assert_allclose(
        linear_covariance(free, cov)(free.stated), cov(free.stated), atol=1e-8
    )


@pytest.mark.parametrize(
    "options", [{"min_delta": 0.1}, {"aim": "first-stage"}, {"aim": "best-estimate"}]
)
def test_two_arms_get_neymans_allocation(options):
    found = optimum(arms(end(0, 1), end(0.1, 2)), **options)
    assert shares(found) == pytest.approx([1 / 3, 2 / 3], abs=0.01)
    assert found.saving == pytest.approx(1 - 9 / 10, abs=0.005)


def test_the_floor_holds_and_a_stated_allocation_below_it_is_said_to_be_better():
    found = optimum(arms(end(0, 1, probability=0.1), end(0.1, 9)), 0.6, min_delta=0.1)
    assert shares(found) == [0.3, 0.7] and found.saving < 0
    assert "going below that floor" in " ".join(str(found).split())
    assert shares(optimum(arms(end(0), end(1, 9), end(1)), 1, min_delta=1)) == [1 / 3] * 3


def test_the_assumed_best_does_not_starve_its_rivals():
    found = optimum(arms(end(1), end(0), end(0), end(0)), min_delta=1)
    assert shares(found) == [0.25] * 4 and found.design == found.stated


@pytest.mark.parametrize("seed", range(3))
def test_a_small_trial_is_never_worse_than_equal(seed):
    means, spreads = np.random.default_rng(seed).uniform(0.2, 3, (2, 3)).tolist()
    found = optimum(prototypical(*map(end, means, spreads), rates=(0.3, 0.85)), min_delta=0.2)
    assert max(filter(None, found.n)) <= max(filter(None, found.n_equal))


def test_a_case_with_no_inferior_regime_has_no_size():
    tree = {"a": end(2), "b": {"B": {"c": end(1), "d": end(0)}}}
    found = optimum({"treatments": ["A", "B"], "A": tree}, min_delta=1.5)
    assert found.n[0] and found.n[1:] == (None, None) and "A dash" in str(found)
    assert found.to_frame()["n_optimized"].isna().sum() == 2 and found.plot().axes


def test_a_stage_effect_keeps_the_probabilities_that_define_it():
    found = optimum("prototypical", aim="first-stage", change={"A1.therapy.R.yes.sd": 12})
    assert shares(found)[0] > 0.55 and shares(found)[2:] == [0.5] * 4


def test_blocks_that_no_longer_fit_are_dropped_with_a_notice():
    design = arms(end(0, 1), end(0.1, 2), simulation={"block_size": 4, "skewness": 1})
    with pytest.warns(smartsim.Notice, match="without permuted blocks"):
        kept = optimum(design, min_delta=0.1).design.simulation
    assert (kept.block_size, kept.skewness) == (None, 1)


def test_design_2_saves_two_fifths_and_the_saved_design_has_that_size(tmp_path):
    file, plan = tmp_path / "best.toml", "size --min-delta 0.5 --json --design"
    more = f"--optimize-allocation --save-design {file} --plot {tmp_path / 'a.png'}"
    answer = json.loads(CliRunner().invoke(main, f"{plan} design2 {more}").stdout)
    found, assumed = answer["allocation"], answer["allocation"]["sizes"][3]
    assert found["worst_n_optimized"] <= 0.6 * found["worst_n_equal"]
    assert assumed["n_stated"] == answer["n_recommended"]
    saved = json.loads(CliRunner().invoke(main, f"{plan} {file}").stdout)
    assert saved["n_recommended"] == assumed["n_optimized"]
    assert smartsim.load_design(found["design"]) == smartsim.load_design(file)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--cov extend-ipw --optimize-allocation", "needs a design"),
        ("--design design2 --save-design x.toml", "only goes with --optimize-allocation"),
        ("--design design2 --optimize-allocation --allocation-floor 2", "--allocation-floor"),
        ("--design design2 --optimize-allocation --sweep alpha=0.1", "Leave out --sweep"),
    ],
)
def test_what_cannot_be_optimised_is_refused(line, message):
    result = CliRunner().invoke(main, f"size --min-delta 2 {line}")
    assert result.exit_code and message in result.stderr
