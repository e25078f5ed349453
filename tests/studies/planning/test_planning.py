"""Plans: their answers, refusals and warnings; sweeps; changed designs; pilots."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from shared_files import reference, shared

import smartsim
from smartsim import InputError, change_design, pilot_size, plan, sweep
from smartsim.design.changes import design_numbers
from smartsim.errors import collect_notices
from studies.planning.small_samples import small_sample_warning


@pytest.mark.parametrize("probabilities", ["design", "observed"])
def test_the_reference_design(probabilities):
    truth = reference(f"prototypical_{probabilities}_probabilities")
    file = shared("reference/prototypical.toml")
    planned = plan(file, min_delta=truth["min_delta"], probabilities=probabilities)
    power, size = planned.power(truth["n"]), planned.size()
    assert planned.model.theta == pytest.approx(truth["theta"])
    assert planned.model.cov == pytest.approx(np.array(truth["cov"]))
    assert [power.bound, power.exact] == pytest.approx([truth["bound"], truth["exact"]], abs=0.002)
    assert size.n_bound_unrounded == pytest.approx(truth["n_bound"], rel=0.005)
    assert size.n_exact_unrounded == pytest.approx(truth["n_exact"], rel=0.005)


@given(power=st.floats(0.5, 0.99), attrition=st.floats(0, 0.5))
def test_the_size_is_the_first_to_reach_the_power(aim, power, attrition):
    curves = plan("prototypical", **aim).aim.curves
    n = curves.size(power, attrition).n_exact
    below, at = curves.power([n - 1, n], attrition).exact
    assert below <= power + 1e-9 <= at + 2e-9


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_does_not_matter(aim, unit):
    numbers = design_numbers("prototypical")
    change = {key: x * unit for key, x in numbers.items() if "probability" not in key}
    scaled = {key: x * unit if key == "min_delta" else x for key, x in aim.items()}
    n = plan("prototypical", change=change, **scaled).size().n_exact_unrounded
    assert n == pytest.approx(plan("prototypical", **aim).size().n_exact_unrounded, rel=1e-4)


def test_the_detectable_effect_has_the_power():
    planned = plan(cov="extend-aipw", min_delta=2, attrition=0.1)
    found, model = planned.effect(300, 0.9), planned.model
    for kind in ("bound", "exact"):
        scale, effect = getattr(found, f"scale_{kind}"), getattr(found, f"effect_{kind}")
        power = smartsim.power(model.cov, scale * model.delta, effect, 270)
        assert getattr(power, kind) == pytest.approx(0.9, abs=1e-3)
        assert effect == pytest.approx(2.2 * scale)  # The nearest inferior regime, not min_delta.
    first = plan("one-arm", aim="first-stage", effect_size=0.1, response_rate=0.4)
    assert first.effect(126).effect_exact == pytest.approx(0.5, abs=1e-3)


def test_lower_is_better_mirrors_the_means():
    theta = np.array([1.0, 1.4, 2.0])
    low = plan(cov=np.eye(3), theta=theta, lower_is_better=True, min_delta=0.4)
    assert low.size().n_exact == plan(cov=np.eye(3), theta=-theta, min_delta=0.4).size().n_exact
    assert low.aim.inferior == (2, 3)


PROTOTYPICAL = {"design": "prototypical", "min_delta": 1.5}
IDENTITY = {"cov": np.eye(3), "delta": [0, 1, 1]}
EFFECT = {"design": "one-arm", "effect_size": 0.3, "response_rate": 0.4}


@pytest.mark.parametrize(
    ("assumptions", "reason"),
    [
        ({}, "Nothing is assumed"),
        ({"design": "prototypical"}, "needs min_delta"),
        (PROTOTYPICAL | {"min_delta": 9}, "No regime is inferior"),
        (PROTOTYPICAL | {"aim": "first-stage"}, "no use of min_delta"),
        (PROTOTYPICAL | {"regimes": (1, 2)}, "no use of regimes"),
        (PROTOTYPICAL | {"atrition": 0.1}, "Did you mean 'attrition'"),
        (PROTOTYPICAL | {"attrition": 1}, "attrition is 1"),
        (PROTOTYPICAL | {"correlation": 1}, "correlation is 1"),
        (PROTOTYPICAL | {"draws": 50_000}, "monte-carlo"),
        (PROTOTYPICAL | {"blocks": [1, 1, 2, 2]}, "exchangeable"),
        (PROTOTYPICAL | {"cov": np.eye(4)}, "only one"),
        (PROTOTYPICAL | {"response_rate": 0.3}, "only goes with effect_size"),
        (PROTOTYPICAL | {"change": {"A1.therapy.R.*s.probability": 2}}, "at most 1"),
        (PROTOTYPICAL | {"change": {"A1.therapy.R.*.probability": 0.3}}, "sum to"),
        (PROTOTYPICAL | {"change": {"A1.therapy.R.yes.meen": 3}}, "Did you mean"),
        (PROTOTYPICAL | {"change": {"A1.therapy.R.yes.*": 0.3}}, "at once"),
        ({"cov": np.eye(3), "min_delta": 1}, "needs the effects"),
        (IDENTITY | {"aim": "second-stage"}, "Give a design"),
        (IDENTITY | {"aim": "best-estimate", "alpha": 0.1}, "no use of alpha"),
        (IDENTITY | {"min_delta": 1, "lower_is_better": True}, "only one"),
        (IDENTITY | {"aim": "two-regimes"}, "needs regimes"),
        (IDENTITY | {"aim": "two-regimes", "regimes": (1, 4)}, "at most 3"),
        (IDENTITY | {"aim": "two-regimes", "regimes": (2, 3)}, "nothing to power for"),
        (IDENTITY | {"aim": "any-difference", "cov": np.ones((3, 3))}, "no variance"),
        (
            IDENTITY | {"aim": "any-difference", "cov": np.diag([1, 0, 0]), "delta": [1, 0, 2]},
            "no var",
        ),
        (EFFECT | {"effect_size": 0}, "effect_size is 0"),
        (EFFECT | {"response_rate": None}, "needs response_rate"),
        (EFFECT | {"response_rate": 1}, "below 1"),
        (EFFECT | {"design": "extend"}, "one of everyone"),
    ],
)
def test_a_question_with_no_answer_is_refused(assumptions, reason):
    with pytest.raises(InputError, match=reason):
        plan(**assumptions)


@pytest.mark.parametrize("power", [1, 0.04, float("nan")])
def test_an_impossible_power_is_refused(aim, power):
    with pytest.raises(InputError, match="power is"):
        plan("prototypical", **aim).size(power)


def test_small_trials_are_warned_of():
    assert small_sample_warning("prototypical", 80) is None  # The rarest path has 1/8.
    assert "only 9.8 are expected" in small_sample_warning("prototypical", 79)
    assert small_sample_warning(8, 160) is None
    assert "size --simulate" in small_sample_warning(8, 159)
    rare = {"treatments": ["A"], "A": {"x": {"success": 0.5}, "y": {"success": 0.98}}}
    assert "only 5 outcomes of 0 are expected under “y”" in small_sample_warning(rare, 500)
    with collect_notices() as notices:
        answer = plan("prototypical", min_delta=1.5, attrition=0.5).power([100, 400])
    assert "only examples" in notices[0]
    assert notices[1] == answer.warning
    assert "With 50 analysed" in answer.protocol


def test_a_changed_probability_takes_from_its_siblings_in_proportion():
    levels = {"a": {"probability": 0.5}, "b": {"probability": 0.3}, "c.d": {"probability": 0.2}}
    design = smartsim.load_design({"treatments": ["A"], "A": levels})
    assert change_design(design, {'A."c.d".probability': 0.6}).root.probabilities == pytest.approx(
        (0.25, 0.15, 0.6)
    )
    assert design.root.probabilities == (0.5, 0.3, 0.2)


@pytest.mark.parametrize("name", ["everyone", "design1", "extend"])
def test_a_designs_own_numbers_change_nothing(name):
    assert change_design(name, design_numbers(name)) == smartsim.load_design(name)


def test_a_sweep_is_the_plan_at_each_value():
    key = "A1.*.R.yes.probability"
    result = sweep(key, [0.6, 0.2, 1], "prototypical", power=0.8, min_delta=1.5)
    for row in result.rows[:2]:
        size = plan(change_design("prototypical", {key: row.value}), min_delta=1.5).size()
        assert (row.bound, row.exact) == (size.n_bound, size.n_exact)
    assert result.worst.value == 0.2
    assert result.rows[2].bound is None
    assert "No answer at 1. No regime is inferior" in repr(result)


CLUSTERS = {"cluster_size": 10, "icc": 0.1}
VISITS = {"times": [0, 8, 16, 24], "randomized_at": [0, 8], "correlation": 0.5, "summary": "auc"}
TWINS = [
    ("clustered", {"icc": 0.1}, "clusters.icc", 0.3, {"icc": 0.3}),
    ("clustered", {"cluster_size": 5}, "clusters.size", 20, {"cluster_size": 20}),
    ("clustered", {"size_cv": 0}, "clusters.size_cv", 1, {"size_cv": 1}),
    ("visits", {"correlation": 0}, "visits.correlation", 0.8, {"correlation": 0.8}),
    ("visits", VISITS, "visits.times.3", 10, {"times": [0, 8, 10, 24]}),
    ("visits", VISITS, "visits.randomized_at.2", 16, {"randomized_at": [0, 16]}),
    ("survival", {"horizon": 12}, "survival.horizon", 6, {"horizon": 6}),
    ("prototypical", {"correlation": 0.2}, "simulation.correlation", 0.7, {"correlation": 0.7}),
    ("prototypical", CLUSTERS, "clusters.icc", 0.3, {"icc": 0.3}),
    ("prototypical", VISITS, "visits.correlation", 0.8, {"correlation": 0.8}),
]


@pytest.mark.parametrize(
    ("design", "stated", "key", "value", "meant"),
    [
        *TWINS,
        ("prototypical", CLUSTERS, "clusters.size_cv", 1, {"size_cv": 1}),
        ("one-arm", CLUSTERS | {"effect_size": 0.3, "response_rate": 0.4}, *TWINS[0][2:]),
    ],
)
def test_a_swept_key_replaces_its_keyword(design, stated, key, value, meant):
    stated = stated | {"aim": "first-stage"}
    swept = sweep(key, [value], design, n=60, **stated).worst.exact
    assert swept == plan(design, **stated | meant).power(60).exact
    assert swept != pytest.approx(plan(design, **stated).power(60).exact)


@pytest.mark.parametrize("name", ["icc", "clusters.icc"])
@pytest.mark.parametrize("stated", [{}, {"icc": 0.1}, {"change": {"clusters.icc": 0.1}}])
def test_a_swept_icc_wins_however_it_was_stated(name, stated):
    result = sweep(name, [0.01, 0.3], "clustered", power=0.8, aim="first-stage", **stated)
    assert [row.recommended for row in result.rows] == [21, 78]
    assert "icc = 0.1" not in result.worst_answer.protocol


@pytest.mark.parametrize(("design", "stated", "key", "value", "meant"), TWINS)
def test_a_change_of_what_a_keyword_sets_is_refused(design, stated, key, value, meant):
    with pytest.raises(InputError, match=f"change sets {key}, and so does {next(iter(meant))}"):
        plan(design, aim="first-stage", change={key: value}, **stated)


def test_a_change_goes_with_the_keyword_of_another_setting():
    change = {"simulation.correlation": 0.3, "visits.baseline": 5}
    design = plan("visits", aim="first-stage", change=change, correlation=0.6).model.design
    assert (design.simulation.correlation, design.kind.schedule.correlation) == (0.3, 0.6)


@pytest.mark.parametrize("question", [{"n": 300}, {"power": 0.8}, {"n": 300, "power": 0.8}])
def test_the_worst_case_is_the_most_attrition(question):
    result = sweep("attrition", [0.1, 0.3, 0], "prototypical", aim="first-stage", **question)
    assert result.worst.value == result.worst_answer.plan.assumptions.attrition == 0.3


def test_a_sweep_warns_once_and_refuses_when_nothing_has_an_answer():
    with collect_notices() as notices:
        sweep("effect-size", [0.3, 1, 2], "one-arm", power=0.8, response_rate=0.4)
    assert len(notices) == 1
    assert "2. At the first" in notices[0]
    with pytest.raises(InputError, match="No value of min_delta has an answer"):
        sweep("min-delta", [8, 9], "prototypical", power=0.8)


def test_published_pilot_sizes():
    designs = (change_design("prototypical", {"*.R.no.probability": q / 10}) for q in range(2, 9))
    assert [pilot_size(design, 3, 0.8) for design in designs] == [88, 58, 42, 34, 28, 32, 50]


def test_pilot_size_against_enumeration():
    """Three tailoring levels, of which one is re-randomised, and allocation of 1 to 3."""
    levels = {"a": {"probability": 0.2}, "b": {"probability": 0.3}, "c": {"B": {"u": {}, "v": {}}}}
    design = {"treatments": ["A", "B"], "A": {"x": {"probability": 0.25}, "y": {"R": levels}}}

    def chance(n):
        m = 3 * n // 4
        pairs = itertools.product(range(2, m), repeat=2)
        counts = [(a, b, m - a - b) for a, b in pairs if m - a - b >= 4]
        return stats.multinomial.pmf(counts, m, [0.2, 0.3, 0.5]).sum()

    n = pilot_size(design, per_path=2, probability=0.9)
    assert chance(n - 1) <= 0.9 < chance(n)


def test_a_pilot_needs_rates_and_reachable_paths():
    bare = {"treatments": ["A"], "A": {"x": {}, "y": {"R": {"yes": {}, "no": {}}}}}
    with pytest.raises(InputError, match="no probabilities"):
        pilot_size(bare)
    with pytest.raises(InputError, match="y, responders has probability 0"):
        pilot_size(change_design(bare, {"A.y.R.yes.probability": 0}))


def test_the_warning_counts_the_events_of_every_person_and_those_who_reach_a_path():
    arms = {"A": {"x": {"success": 0.1}, "y": {"success": 0.15}}}
    clusters = {"format": 2, "treatments": ["A"], "clusters": {"size": 100, "icc": 0.01}}
    assert small_sample_warning(clusters | arms, 60) is None
    visits = {"times": [0, 1], "randomized_at": [0], "summary": "change", "correlation": 0.3}
    design = {"format": 2, "treatments": ["A"], "visits": visits | {"baseline": 0.5}} | arms
    assert small_sample_warning(design, 300) is None
    assert "only 5 outcomes of 1" in small_sample_warning(design, 100)
    quick = smartsim.change_design("survival", {"A1.intensive.median": 1, "A1.standard.median": 1})
    assert small_sample_warning("survival", 110) is None
    assert "expected on one path" in small_sample_warning(quick, 110)
