"""The recommended size: what it is made of, what agrees with it, and how it is told."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from shared_files import shared

import smartsim
from smartsim import InputError, plan
from smartsim.display import Table
from smartsim.errors import Caution, Notice, collect_notices
from smartsim.mcb.covariance import pair_sd
from studies.planning.implied_moments import as_analysed
from studies.truth import own_estimator, true_moments


def binary(first=0.4, second=0.1, rate=0.4):
    def arm(risk):
        rescue = {"c": {"success": risk, "probability": 0.3}, "d": {"success": 1.2 * risk}}
        return {"R": {"yes": {"probability": rate, "success": 1.5 * risk}, "no": {"A2": rescue}}}

    return smartsim.load_design(
        {"treatments": ["A1", "A2"], "A1": {"a": arm(first), "b": arm(second)}}
    )


def test_power_and_effect_agree_with_the_size(aim):
    planned = plan("prototypical", change={"*.sd": 2.5}, attrition=0.15, **aim)
    size = planned.size(0.85)
    n = size.n_recommended
    below, at = planned.power([n - 1, n]).recommended
    assert size.n_bound <= n and below < 0.85 <= at
    assert planned.effect(n, 0.85).scale_recommended == pytest.approx(1, abs=1 / n)
    assert (size.n_at_min_delta is None) == ("aim" in aim)


def test_two_equal_arms_need_about_what_a_t_test_does():
    """Student's test needs 52 for 0.8 SD, where the formula says 50. The arms' sizes vary too."""
    arms = {"a": {"mean": 0.8, "sd": 1}, "b": {"mean": 0, "sd": 1}}
    size = plan({"treatments": ["A"], "A": arms}, aim="first-stage").size()
    assert size.n_bound == 50 and 53 <= size.n_recommended <= 56


def test_the_unit_does_not_change_it():
    def size(unit):
        arms = {"a": {"mean": 7.8 * unit, "sd": unit}, "b": {"mean": 7 * unit, "sd": 2 * unit}}
        return plan({"treatments": ["A"], "A": arms}, min_delta=unit / 2).size().n_recommended

    assert size(1e-9) == size(1) == size(1e9)


def test_a_rare_path_sets_the_size_and_can_put_any_effect_out_of_reach():
    change = {"A1.medication.R.yes.probability": 0.004, "*.sd": 1}
    planned = plan("prototypical", change=change, aim="two-regimes", regimes=(2, 3))
    assert planned.size().n_recommended == pytest.approx(np.log(0.2) / np.log(0.998), abs=1)
    assert planned.effect(100).effect_recommended is None
    assert "no effect is detectable" in repr(planned.effect(100))


@pytest.mark.parametrize("rate", [0.0013, 0.00026, 0.00002])
@pytest.mark.parametrize("aim", [{"aim": "two-regimes", "regimes": (2, 3)}, {"min_delta": 1.5}])
def test_a_path_too_rare_to_simulate_is_filled_with_the_promised_chance(rate, aim):
    change = {"A1.therapy.R.yes.probability": rate, "*.sd": 1}
    n = plan("prototypical", change=change, **aim).recommended_size(0.8)
    assert 1 - (1 - rate / 2) ** n == pytest.approx(0.8, abs=0.001)


def test_a_rare_path_that_the_aim_can_do_without_does_not_set_the_size():
    change = {"A1.medication.R.yes.probability": 0.002, "*.sd": 2}
    assert plan("prototypical", change=change, aim="best-estimate").recommended_size(0.8) < 30


def test_from_a_covariance_it_is_the_bound():
    planned = plan(cov="extend-aipw", min_delta=2)
    size, model, effect = planned.size(), planned.model, planned.effect()
    assert size.n_recommended == size.n_bound
    assert planned.power().recommended == planned.power().bound
    assert effect.effect_recommended == effect.effect_bound
    assert (
        size.n_at_min_delta == smartsim.sample_size(model.cov, model.delta.clip(max=2), 2).n_bound
    )


def test_a_stated_direction_overrules_that_of_the_published_trial():
    def delta(**direction):
        return plan(cov="extend-aipw", theta=range(8), min_delta=2, **direction).model.delta

    assert delta().tolist() == [0, 1, 2, 3, 4, 5, 6, 7]
    assert delta(lower_is_better=False).tolist() == [7, 6, 5, 4, 3, 2, 1, 0]


def test_the_size_at_min_delta_is_the_large_sample_one_with_its_allowance():
    assert 768 <= plan("prototypical", min_delta=1.5).size().n_at_min_delta <= 785


def test_a_baseline_shrinks_only_the_variances_within_paths():
    file = shared("error-rates/correlation.toml")
    size = plan(file, aim="first-stage", correlation=0.8).size()
    assert size.n_exact == plan(file, aim="first-stage", change={"*.sd": 0.6}).size().n_exact == 237
    assert "within each path" in size.protocol


def test_the_scale_is_planned_for_and_named():
    sizes = {
        scale: plan(binary(), aim="first-stage", scale=scale).size()
        for scale in (None, "risk", "log-odds")
    }
    assert sizes[None].n_bound == sizes["log-odds"].n_bound != sizes["risk"].n_bound
    assert sizes[None].n_recommended == max(x.n_recommended for x in sizes.values())
    assert "log odds ratio" in sizes[None].protocol and "--scale log-odds" in sizes[None].protocol
    assert "risk difference" in sizes["risk"].protocol and "odds" not in sizes["risk"].protocol


def test_the_protocol_leads_with_the_size_and_ends_with_the_software():
    size = plan("one-arm", min_delta=1.5, attrition=0.1).size()
    first, design, analysis, _, paths, _, note = size.protocol_blocks()
    assert first.startswith(f"The recommended size is {size.n_recommended} people")
    assert "Non-responders to therapy are then randomised to intensify or" in design
    assert "The primary aim" in first and "inverse probability weighting" in analysis
    assert "complete-case" in analysis and "--dropout complete-cases" in note
    sentences = " ".join(x for x in size.protocol_blocks() if isinstance(x, str)).split(". ")
    assert len(set(sentences)) == len(sentences)
    assert isinstance(paths, Table) and len(paths.rows) == 5
    assert ["medication, non-responders (50%)", "25.0%", "mean 8, SD 5"] in paths.rows
    assert note.endswith(size.command) and "smartsim" not in size.protocol.removesuffix(note)


def test_squared_standard_errors_are_doubted_before_the_answer():
    question = {"delta": [0, 0.5, 0.5, 0.5], "min_delta": 0.5}
    with collect_notices() as notices:
        first = plan(cov=np.eye(4) / 25, **question).size().blocks()[0]
    assert isinstance(first, Caution) and "too small by the factor n" in first and first in notices
    with collect_notices() as notices:
        plan(cov=np.eye(4) * 300 / 25, **question).size()
    assert notices == []


def test_too_many_draws_are_refused_at_once():
    with pytest.raises(InputError, match="the limit is 781,250"):
        smartsim.power(np.eye(256), np.arange(256), 1, 100, method="monte-carlo", draws=10**7)


def test_the_advice_on_among_names_a_group_that_works():
    def arm(*options):
        rescue = {name: {"mean": k, "sd": 3} for k, name in enumerate(options)}
        return {"R": {"yes": {"probability": 0.4, "mean": 1, "sd": 3}, "no": {"A2": rescue}}}

    design = {"treatments": ["A1", "A2"], "A1": {"a": arm("c", "d"), "b": arm("e", "f")}}
    with pytest.raises(InputError, match="several effects") as refusal:
        plan(design, aim="second-stage", among="R=no")
    (advice,) = str(refusal.value).split('"')[1::2]
    assert "e and f" in plan(design, aim="second-stage", among=advice).aim.goal


def thin_third_stage():
    def end(mean):
        return {"mean": mean, "sd": 3}

    again = {
        "R2": {"yes": {"probability": 0.5, **end(11)}, "no": {"A3": {"p": end(10), "q": end(5)}}}
    }
    first = {"yes": {"probability": 0.4, **end(12)}, "no": {"A2": {"x": again, "y": end(7)}}}
    second = {"yes": {"probability": 0.4, **end(10)}, "no": {"A2": {"x": end(9), "y": end(7)}}}
    return {"treatments": ["A1", "A2", "A3"], "A1": {"a": {"R1": first}, "b": {"R1": second}}}


VISITS = {"times": [0, 1, 2, 4], "randomized_at": [0, 1, 2], "correlation": 0.5}


@pytest.mark.parametrize(
    "assumed",
    [
        {"aim": "best-estimate", "correlation": 0.7},
        {"aim": "best-estimate", **VISITS},
        {"aim": "two-regimes", "regimes": (1, 3), **VISITS},
    ],
)
def test_the_size_allows_for_a_working_model_that_few_people_reach(assumed):
    planned = plan(thin_third_stage(), **assumed)
    with collect_notices():
        n = planned.size().n_recommended
        assert 0.78 < planned.power(n, simulate=True, reps=3000, jobs=1).simulated < 0.86


@pytest.mark.parametrize(("icc", "size"), [(0.01, 30), (0.02, 20), (0.1, 20)])
def test_the_size_for_a_few_clusters_is_neither_short_nor_lavish(icc, size):
    planned = plan("clustered", min_delta=2, icc=icc, cluster_size=size)
    with collect_notices():
        found = planned.size()
        checked = planned.power(found.n_recommended, simulate=True, reps=5000, jobs=1)
    error = 2 * checked.simulated_mcse
    assert found.n_bound < found.n_recommended
    assert 0.8 - error < checked.simulated < 0.85 + error


def test_a_check_says_when_its_trials_depart_from_the_plan():
    def checked(change):
        planned = plan("prototypical", aim="first-stage", attrition=0.4, change=change)
        return planned.power(300, simulate=True, reps=100, jobs=1).protocol

    assert "Those trials" not in checked({"*.sd": 5})
    told = checked({"simulation.dropout": 0.1, "simulation.skewness": 2})
    assert "(skewness = 2; dropout = 0.1). Their dropout takes the place of the attrition." in told


def test_the_protocol_says_which_allocation_its_size_is_for():
    size = plan("prototypical", aim="first-stage").size(optimize_allocation=True)
    assert f"with the stated allocation. {size.allocation.finding}" in size.protocol


@pytest.mark.parametrize("aim", [{"aim": "any-difference"}, {"aim": "first-stage"}])
def test_the_size_allows_for_one_slope_on_paths_of_unequal_spread(aim):
    change = {"A1.a.R1.yes.sd": 1, "A1.b.R1.no.A2.x.sd": 9, "*.A3.p.sd": 6}
    design = smartsim.change_design(thin_third_stage(), change)
    planned = plan(design, correlation=0.8, **aim)
    scenario = smartsim.load_scenario(
        smartsim.change_design(design, {"simulation.correlation": 0.8})
    )
    targets = planned.aim.criterion.targets
    model = as_analysed(planned.model, targets)
    true = true_moments(scenario, own_estimator(scenario), targets)[1]
    found = model.cov if targets.regimes else model.moments(targets)[1]
    assert pair_sd(found) == pytest.approx(pair_sd(true), rel=0.01)
    assert planned.recommended_power(900) < planned.power(900).bound


def test_an_optimised_allocation_is_sized_for_the_stated_shape():
    aim = {"aim": "two-regimes", "regimes": (2, 3)}
    planned = plan("prototypical", change={"simulation.skewness": 4}, **aim)
    size = planned.size(optimize_allocation=True)
    assert size.n_recommended != plan("prototypical", **aim).size().n_recommended
    assert size.allocation.n_stated == (size.n_recommended,)
    assert size.allocation.n == (plan(size.allocation.design, **aim).size().n_recommended,)


def test_a_baseline_may_leave_less_spread_than_a_count_can_have():
    counts = {"*.sd": 4, "simulation.distribution": "count"}
    with pytest.raises(InputError, match=r"simulation\.distribution has something else"):
        plan("prototypical", change=counts, min_delta=1.5)
    design = smartsim.change_design("prototypical", counts)
    sizes = [plan(design, min_delta=1.5, correlation=x) for x in (0.7, 0)]
    assert sizes[0].size().n_recommended < 0.7 * sizes[1].size().n_recommended


def test_the_figure_shows_what_was_simulated():
    answer = plan("prototypical", aim="first-stage").power([100, 300], simulate=True, reps=100)
    (bars,) = answer.plot().axes[0].containers
    assert bars.lines[0].get_xydata() == pytest.approx(np.c_[answer.n, answer.simulated])


def test_it_is_the_same_on_every_run_and_smooth_along_a_sweep():
    def sizes():
        spreads = np.linspace(2, 4, 21)  # The sizes cross three rungs of the ladder.
        rows = smartsim.sweep("*.sd", spreads, "prototypical", power=0.8, aim="first-stage").rows
        return np.array([[row.recommended, row.bound] for row in rows]).T

    recommended, bound = sizes()
    assert (sizes()[0] == recommended).all() and (np.diff(recommended) > 0).all()
    assert np.abs(np.diff(recommended - bound)).max() <= 2


def test_power_rises_with_n_from_the_smallest_trial_to_past_the_ladder():
    n = np.unique(np.geomspace(1, 30_000, 60).round())
    found = plan("prototypical", aim="first-stage", change={"*.sd": 25}).power(n)
    assert found.recommended[0] == 0 and (found.recommended <= found.bound).all()
    assert np.diff(found.recommended).min() > -0.005
    assert found.recommended[-1] == pytest.approx(found.bound[-1], abs=0.002)


@pytest.mark.parametrize(
    ("design", "assumed"),
    [
        ("prototypical", {"aim": "first-stage", "family": "count", "scale": "log"}),
        (
            "one-arm",
            {"min_delta": 0.15, "family": "count", "scale": "log", "lower_is_better": True},
        ),
        ("visits", {"aim": "first-stage", "cluster_size": 5, "icc": 0.05}),
        ("survival", {"aim": "first-stage", "cluster_size": 5, "icc": 0.05}),
        (binary(), {"aim": "first-stage", "correlation": 0.3, "scale": "risk"}),
        (binary(0.3, 0.25), {"aim": "first-stage", "margin": 0.25, "lower_is_better": True}),
    ],
)
def test_other_outcomes_and_scales_have_the_promised_power(design, assumed):
    planned = plan(design, **assumed)
    found = planned.power(planned.recommended_size(0.8), simulate=True, reps=1500, jobs=1)
    assert 0.77 < found.simulated < 0.85


@given(st.floats(0, 0.4), st.floats(0.05, 0.6), st.floats(0, 0.8), st.sampled_from([0.025, 0.05]))
@settings(max_examples=25, deadline=None, derandomize=True)
def test_non_inferiority_has_its_closed_form(effect, margin, rate, alpha):
    planned = plan(
        "prototypical", aim="two-regimes", effect_size=effect, response_rate=rate, margin=margin,
        alpha=alpha,
    )  # fmt: skip
    z = special.ndtri(1 - alpha) + special.ndtri(0.8)
    expected = 4 * (2 - rate) * z**2 / (effect + margin) ** 2
    assert planned.aim.curves.size(0.8).n_bound_unrounded == pytest.approx(expected)


def test_a_margin_in_percent_is_refused_and_a_ratio_in_place_of_its_log_draws_a_caution():
    arms = {"treatments": ["A"], "A": {"x": {"success": 0.5}, "y": {"success": 0.5}}}
    with pytest.raises(InputError, match="anything would be non-inferior"):
        plan(arms, aim="first-stage", margin=10)
    with pytest.warns(Notice, match="margin=0.223"):
        plan(arms, aim="first-stage", margin=1.25, scale="log-odds")


def test_a_margin_follows_the_direction_and_needs_one_comparison_that_can_succeed():
    pair = {"aim": "two-regimes", "regimes": (1, 2), "margin": 1}  # The first is lower by 1.2.
    goal = plan("prototypical", lower_is_better=True, **pair).aim.goal
    assert "not inferior to “therapy, then augment for non-responders”" in goal
    for ask, reason in [
        (lambda: plan("prototypical", **pair), "worse by 1.2"),
        (lambda: plan("prototypical", min_delta=1, margin=1), "no use of margin"),
        (lambda: plan("design2", aim="second-stage", margin=1), "4 options"),
        (lambda: plan("one-arm", aim="first-stage", margin=1).effect(99), "no smallest"),
        (lambda: plan("one-arm", effect_size=0, response_rate=0.4), "unless margin"),
    ]:
        with pytest.raises(InputError, match=reason):
            ask()


def test_the_headline_counts_people_and_events_and_the_text_has_units():
    size = plan("clustered", aim="first-stage").size()
    assert f"clusters (about {20 * size.n_recommended} people)" in size.headline
    size = plan("survival", aim="first-stage", time_unit="months").size()
    data = smartsim.simulate("survival", 20_000, seed=1)
    share = ((data["event"] == 1) & (data["time"] <= 24)).mean()
    assert size.expected_events / size.n_recommended == pytest.approx(share, abs=0.01)
    assert f"About {size.expected_events:.0f} events" in size.headline
    assert "restricted mean survival time, assumed to be 2.792 months" in size.protocol
