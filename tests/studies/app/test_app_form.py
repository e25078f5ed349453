"""The planner's drafts, edited and read without a browser, and the command that serves them."""

import json
import shlex
import socket
import sys
import tomllib
from dataclasses import asdict

import pytest
from builders import end, prototypical, three_stage
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import smartsim
from smartsim.design.file import BUILT_IN
from smartsim.design.moments import regime_moments
from studies.app.check import Check
from studies.app.draft import Draft
from studies.app.edits import edited
from studies.app.examples import file_draft, first_draft
from studies.app.fields import DESIGNS, level_fields, question_fields
from studies.app.form import Form
from studies.app.outcomes import OUTCOMES
from studies.app.reading import parse, solve
from studies.app.stating import bare_design
from studies.cli import main

PROTOTYPICAL = smartsim.load_design("prototypical")
THIRDS = smartsim.load_design({"treatments": ["A"], "A": {"x": end(0), "y": end(1), "z": end(2)}})
BINARY = prototypical({"success": 0.7}, {"success": 0.2}, {"success": 0.5})


def level(draft, path):
    """The id of the level at a path of names, as in ``therapy/no``."""
    return next(p.id for p in draft.places() if "/".join(x for _, x in p.history) == path)


def after(*edits, design=None, **typed):
    """The draft after edits such as ``add therapy``, each through JSON as in the browser."""
    draft = first_draft()
    if design:
        draft, _ = edited(draft, ["open", asdict(file_draft(smartsim.load_design(design)))])
    for edit in [*edits, *(["set", name, text] for name, text in typed.items())]:
        if isinstance(edit, str):
            verb, path = edit.split(" ", 1)
            edit = [verb, level(draft, path)]
        draft = Draft.from_json(json.loads(json.dumps(asdict(edited(draft, edit)[0]))))
    return draft


def paths(draft):
    return ["/".join(x for _, x in path.history) for path in parse(draft).design.paths]


@pytest.mark.parametrize("design", [*BUILT_IN, three_stage(), THIRDS, BINARY], ids=lambda _: "")
def test_an_untouched_draft_is_its_design(design):
    design, found = smartsim.load_design(design), parse(after(design=design)).design
    assert (found.sentences, found.kind) == (design.sentences, design.kind)
    mine, theirs = regime_moments(found), regime_moments(design)
    assert mine.theta == pytest.approx(theirs.theta)
    assert mine.cov == pytest.approx(theirs.cov)


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_a_change_of_design_or_outcome_leaves_a_working_example(outcome):
    for name in DESIGNS:
        for draft in (after(example=name, outcome=outcome), after(outcome=outcome, example=name)):
            found = parse(draft)
            assert not found.errors
            assert smartsim.plan(found.design, min_delta=found.options["min_delta"]).aim.inferior
    assert solve(after(outcome=outcome)).answer


def test_a_look_at_another_outcome_loses_nothing():
    draft = after(**{"mean-2": "15", "min_delta.continuous": "2"})
    before = parse(draft)
    for outcome in [*OUTCOMES, "continuous"]:
        draft, _ = edited(draft, ["set", "outcome", outcome])
    assert (parse(draft).design, parse(draft).options) == (before.design, before.options)


@pytest.mark.parametrize(
    ("edits", "first_arm"),
    [
        (["add therapy/no/augment"], ["yes", "no/intensify", "no/augment", "no/option 3"]),
        (["end therapy/no"], ["yes", "no"]),
        (["remove therapy/no/augment"], ["yes", "no"]),
        (["end therapy/no", "go-on therapy/yes"], ["yes/option 1", "yes/option 2", "no"]),
        (["end therapy/no", "add therapy/no"], ["yes", "no", "level 3"]),
        (["remove therapy/yes"], ["intensify", "augment"]),
    ],
)
def test_edits_shape_one_arm_and_leave_the_other(edits, first_arm):
    expected = [f"therapy/{path}" for path in first_arm] + paths(first_draft())[3:]
    assert paths(after(*edits)) == expected


def test_a_copied_number_counts_as_an_example_until_it_is_typed():
    draft = after(["set", "mean-5", "11"], "add therapy/no/augment")
    copy = f"mean-{level(draft, 'therapy/no/option 3')}"
    assert (draft.is_example("mean-5"), draft.is_example(copy)) == (False, True)
    assert not edited(draft, ["set", copy, "11"])[0].is_example(copy)


def test_arms_come_and_go_but_two_stay():
    arms = parse(after("add medication", "remove therapy", "remove medication")).design.root
    assert [arm.level for arm in arms.branches] == ["medication", "arm 3"]


@given(
    st.lists(
        st.tuples(st.sampled_from(["add", "remove", "go-on", "end"]), st.integers(0, 99)),
        max_size=5,
    ),
    st.sampled_from(list(OUTCOMES)),
)
def test_any_change_of_shape_leaves_a_sound_design(edits, outcome):
    draft = after(outcome=outcome)
    for verb, k in edits:
        places = list(draft.places())
        draft, _ = edited(draft, [verb, places[k % len(places)].id])
    assert parse(draft).errors == {}


@pytest.mark.parametrize(
    ("typed", "options"),
    [
        ({"aim": "first-stage", "min_delta.continuous": "unused", "lower_is_better": "yes"}, {}),
        ({"aim": "second-stage", "among": "A1=therapy"}, {"among": "A1=therapy"}),
        ({"aim": "two-regimes", "regime": "2", "versus": "3"}, {"regimes": (2, 3)}),
        ({"aim": "any-difference", "probabilities": "observed"}, {"probabilities": "observed"}),
        ({"aim": "first-stage", "correlation": "0.5"}, {"correlation": 0.5}),
        (
            {"aim": "best-estimate", "alpha": "", "lower_is_better": "yes"},
            {"lower_is_better": True},
        ),
    ],
)
def test_each_aim_reads_just_its_own_fields(typed, options):
    expected = smartsim.plan(PROTOTYPICAL, aim=typed["aim"], **options).size()
    assert solve(after(**typed)).answer.n_exact_unrounded == expected.n_exact_unrounded


def test_the_groups_on_offer_are_those_with_one_set_of_options():
    draft = after(example="everyone", aim="second-stage")
    offered = question_fields(draft, bare_design(draft))["among"].choices
    assert list(offered)[:3] == ["response=yes", "response=no", "A1=therapy, response=yes"]
    assert solve(draft).answer.plan.assumptions.among == "response=yes"


@pytest.mark.parametrize(
    ("outcome", "typed"),
    [
        ("binary_clusters", {"size": 12, "icc": 0.1, "size_cv": 0.3, "weight_by": "clusters"}),
        ("visits", {"times": (0, 3, 9), "randomized_at": (0, 3), "summary": "auc", "baseline": 2}),
        ("survival", {"horizon": 12, "summary": "survival", "follow_up": 6, "loss": 0.01}),
    ],
)
def test_a_kinds_settings_reach_the_design_and_the_plan(outcome, typed):
    (table,) = OUTCOMES[outcome].kind.tables()
    fields = {f"{table}.{key}": str(x).strip("()") for key, x in typed.items()}
    found = solve(after(outcome=outcome, **fields))
    assert (
        found.design.kind.schedule.settings() | found.design.kind.grouping.settings()
    ).items() >= typed.items()
    file = tomllib.loads(smartsim.design_toml(found.design))
    expected = smartsim.plan(file, min_delta=found.options["min_delta"]).size()
    assert found.answer.n_recommended == expected.n_recommended


def test_a_list_of_visits_leaves_its_last_to_an_outcome_measured_once():
    draft = after(outcome="visits", **{"mean-2": "6, 9, 12, 15"})
    assert parse(edited(draft, ["set", "outcome", "clusters"])[0]).design.paths[0].mean == 15


def test_the_check_simulates_the_plan_for_any_aim():
    typed = {"aim": "first-stage", "attrition": "0.5", "alpha": "0.1"}
    check = Check(*solve(after(**typed)).trial, 200)
    check.run()
    twin = smartsim.plan(PROTOTYPICAL, aim="first-stage", attrition=0.5, alpha=0.1)
    found = twin.power(twin.size().n_recommended, simulate=True, reps=200, jobs=1)
    assert check.blocks == found.simulation.blocks()
    assert found.simulated == pytest.approx(0.8, abs=0.11)  # Four Monte Carlo errors.
    assert check.done == check.planned > 0
    assert solve(after(solve="effect")).trial is None


def test_a_check_that_is_stopped_or_refused_has_no_table():
    plan, n = solve(first_draft()).trial
    stopped, huge = Check(plan, n, 1000), Check(plan, 10**10, 1000)
    stopped.stopped = True
    stopped.run()
    huge.run()
    assert stopped.blocks == []
    assert huge.blocks[0].startswith("This plan cannot be simulated.")


def test_it_solves_for_power_or_effect():
    plan, typed = smartsim.plan(PROTOTYPICAL, min_delta=1.5), {"n.people": "250", "power": "0.9"}
    assert solve(after(solve="power", **typed)).answer.exact == plan.power(250).exact
    assert (
        solve(after(solve="effect", **typed)).answer.effect_exact
        == plan.effect(250, 0.9).effect_exact
    )


@pytest.mark.parametrize("outcome", ["continuous", "clusters", "visits"])
def test_an_effect_sizes_command_and_its_unfolded_trial_give_its_size(outcome):
    draft = after(basis="effect", standard_outcome=outcome, aim="second-stage")
    answer = solve(draft).answer
    printed = CliRunner().invoke(main, [*shlex.split(answer.command)[1:], "--json"]).stdout
    assert json.loads(printed)["n_recommended"] == answer.n_recommended
    unfolded = solve(edited(draft, ["unfold"])[0]).answer
    assert unfolded.plan.model.design.kind == answer.plan.model.design.kind
    assert unfolded.n_recommended == answer.n_recommended


def test_an_effect_size_gives_the_published_size_and_unfolds_to_the_same_trial():
    draft = after(basis="effect", aim="two-regimes")
    assert solve(draft).answer.n_exact == 559  # 4 (1.96 + 0.8416)² (2 − 0.4) / 0.3².
    unfolded, _ = edited(draft, ["unfold"])
    assert parse(unfolded).design
    assert solve(unfolded).answer.n_exact == 559


@pytest.mark.parametrize(
    ("design", "typed", "blamed", "words"),
    [
        (None, {"mean-2": "1,5", "sd-4": ""}, {"mean-2", "sd-4"}, "number"),
        (None, {"alpha": "nan"}, {"alpha"}, "'nan'"),
        (None, {"probability-2": "40"}, {"probability-2"}, "at most 1"),
        (None, {"power": "0.01"}, {"power"}, "above 0.05"),
        (None, {"name-1": "Medication "}, {"name-6"}, "is taken"),
        (None, {"name-1": " "}, {"name-1"}, "needs a name"),
        (None, {"variable-r1": "A2"}, {"variable-r1"}, "is taken"),
        (None, {"min_delta.continuous": "9"}, {"min_delta.continuous"}, "distance is 2.3"),
        (None, {"aim": "two-regimes", "versus": "1"}, {"versus"}, "two different"),
        (None, {"outcome": "visits", "visits.times": "0, 9, 5"}, {"visits.times"}, "9"),
        (None, {"outcome": "visits", "visits.randomized_at": "0"}, {"visits.randomized_at"}, "A2"),
        (None, {"outcome": "survival", "survival.horizon": "2"}, {"survival.horizon"}, "later"),
        (THIRDS, {"aim": "second-stage"}, {"aim"}, "nobody at stage 2"),
        (THIRDS, {"sd-1": "0", "sd-2": "0", "sd-3": "0"}, {""}, "never varies"),
        (
            THIRDS,
            {"probability-1": "0.6", "probability-2": "0.4"},
            {"probability-1", "probability-2"},
            "nothing for z",
        ),
    ],
)
def test_bad_input_is_blamed_on_its_field(design, typed, blamed, words):
    found = solve(after(design=design, **typed))
    assert found.answer is None
    assert set(found.errors) == blamed
    assert all(words in message for message in found.errors.values())


_FIRST = first_draft()
_NAMES = [one.name for at in _FIRST.places() for one in level_fields(_FIRST, at).values()]


@given(
    st.dictionaries(
        st.sampled_from([*_NAMES, "power", "alpha", "attrition", "variable-a1", "variable-r1"]),
        st.text(max_size=4) | st.floats().map(str) | st.sampled_from(["0", "1", "1e99", "mean"]),
        max_size=2,
    )
)
def test_anything_typed_gives_a_size_or_a_reason(typed):
    found = solve(draft := after(**typed))
    assert (found.answer is None) == bool(found.errors)
    html = str(Form(draft, found.errors).html())
    assert html.count('aria-invalid="true"') == len(found.errors.keys() - {""})


@pytest.mark.parametrize("saved", [None, [], {"values": {}, "forks": {}, "kept": {}}])
def test_a_damaged_draft_is_refused(saved):
    with pytest.raises(ValueError, match="Not a draft"):
        Draft.from_json(saved)


def test_a_port_in_use_exits_with_the_remedy():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        result = CliRunner().invoke(main, ["app", "--no-browser", "--port", port])
    assert result.exit_code == 2
    assert port in result.stderr
    assert "leave --port out" in result.stderr


def test_a_missing_extra_exits_with_the_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "shiny", None)
    result = CliRunner().invoke(main, ["app"])
    assert result.exit_code == 2
    assert "pip install '.[app]'" in result.stderr
