"""The planner's drafts, edited and read without a browser, and the command that serves them."""

import itertools
import json
import shlex
import socket
import sys
import tomllib
from dataclasses import dataclass
from typing import ClassVar

import pytest
from builders import end, prototypical, three_stage
from click.testing import CliRunner
from drafts import after, downloaded, solve, state_after
from hypothesis import given
from hypothesis import strategies as st

import smartsim
from smartsim.design.file import BUILT_IN
from smartsim.design.moments import regime_moments
from smartsim.options.outcome import FAMILY
from smartsim.options.values import Number
from smartsim.outcomes import FAMILIES
from smartsim.outcomes.families.continuous import Continuous
from smartsim.tree.parts import LevelNumber
from studies.app.check import Check
from studies.app.form import Form
from studies.app.question_fields import question_fields, shown_fields
from studies.app.reading import parse
from studies.app.results import parts
from studies.app.saving import file_text
from studies.app.trial_fields import DESIGNS
from studies.cli import main

PROTOTYPICAL = smartsim.load_design("prototypical")
THIRDS = smartsim.load_design({"treatments": ["A"], "A": {"x": end(0), "y": end(1), "z": end(2)}})
BINARY = prototypical({"success": 0.7}, {"success": 0.2}, {"success": 0.5})
MEASURES = [*itertools.product(FAMILIES, ["once", "visits"]), ("continuous", "survival")]


@pytest.mark.parametrize("design", [*BUILT_IN, three_stage(), THIRDS, BINARY], ids=lambda _: "")
def test_an_untouched_draft_is_its_design(design):
    design = smartsim.load_design(design)
    found = parse(after(file=design)).design
    assert (found.sentences, found.kind) == (design.sentences, design.kind)
    mine, theirs = regime_moments(found), regime_moments(design)
    assert mine.theta == pytest.approx(theirs.theta)
    assert mine.cov == pytest.approx(theirs.cov)


@pytest.mark.parametrize("grouping", ["people", "clusters"])
@pytest.mark.parametrize(("family", "schedule"), MEASURES)
def test_every_combination_of_outcome_starts_from_a_sound_plan(family, schedule, grouping):
    state = state_after(family=family, schedule=schedule, grouping=grouping)
    found = parse(state.draft)
    kind = found.design.kind
    assert (kind.family.name, kind.schedule.table or "once", kind.unit) == (
        (family, schedule, grouping)
    )
    twin = smartsim.plan(
        tomllib.loads(downloaded(state.draft)), min_delta=found.options["min_delta"]
    )
    assert twin.model.design == found.design
    assert twin.aim.inferior
    for name in DESIGNS:
        other = parse(after(f"design {name}", state=state))
        assert not other.errors
        assert other.design.kind.family == kind.family


@pytest.mark.parametrize(
    ("typed", "options"),
    [
        ({"aim": "first-stage", "min_delta.continuous": "unused", "lower_is_better": "yes"}, {}),
        ({"aim": "second-stage", "among": 2}, {"among": "A1=therapy"}),
        ({"aim": "two-regimes", "regime": 2, "versus": 3}, {"regimes": (2, 3)}),
        ({"aim": "any-difference", "probabilities": "observed"}, {"probabilities": "observed"}),
        ({"aim": "first-stage", "test": "margin", "margin.continuous": "1/2"}, {"margin": 0.5}),
        ({"aim": "first-stage", "margin.continuous": "unused"}, {}),
        (
            {"aim": "best-set", "scale.continuous": "log", "min_delta.continuous.log": "0.1"},
            {"scale": "log", "min_delta": 0.1},
        ),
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
    draft = after("design everyone", aim="second-stage")
    assert list(question_fields(draft)["among"].choices.values())[:3] == [
        "Those with response yes",
        "Those with response no",
        "Those given therapy, with response yes",
    ]
    assert solve(draft).answer.plan.assumptions.among == "response=yes"


@pytest.mark.parametrize(
    ("table", "typed"),
    [
        ("clusters", {"size": 12, "icc": 0.1, "size_cv": 0.3, "weight_by": "clusters"}),
        ("visits", {"times": (0, 3, 9), "randomized_at": (0, 3), "summary": "auc"}),
        ("survival", {"horizon": 12, "summary": "survival", "follow_up": 6, "loss": 0.01}),
    ],
)
def test_an_outcomes_settings_reach_the_design_and_the_plan(table, typed):
    fields = {f"{table}.{key}": str(x).strip("()") for key, x in typed.items()}
    found = solve(
        after(["set", "grouping" if table == "clusters" else "schedule", table], **fields)
    )
    assert found.design.kind.tables()[table].items() >= typed.items()
    file = tomllib.loads(smartsim.design_toml(found.design))
    expected = smartsim.plan(file, min_delta=found.options["min_delta"]).size()
    assert found.answer.n_recommended == expected.n_recommended


def test_the_check_simulates_the_plan_for_any_aim():
    typed = {"aim": "first-stage", "attrition": "0.5", "alpha": "0.1"}
    check = Check(solve(after(**typed)).answer, 200)
    check.run()
    twin = smartsim.plan(PROTOTYPICAL, aim="first-stage", attrition=0.5, alpha=0.1)
    found = twin.power(twin.size().n_recommended, simulate=True, reps=200, jobs=1)
    assert check.blocks == found.simulation.blocks()
    assert found.simulated == pytest.approx(0.8, abs=0.11)  # Four Monte Carlo errors.
    assert check.done == check.planned > 0


@pytest.mark.parametrize("solved", ["power", "effect"])
def test_the_check_simulates_the_other_two_answers(solved):
    answer = solve(after(aim="first-stage", solve=solved, **{"n.people": "100"})).answer
    check = Check(answer, 400)
    check.run()
    found = smartsim.simulate_plan(answer, reps=400, jobs=1).simulation
    assert check.blocks == found.blocks()
    promised = answer.recommended if solved == "power" else 0.8
    assert found.rows[0].power == pytest.approx(promised, abs=0.1)  # Four Monte Carlo errors.


def test_a_check_that_is_stopped_or_refused_has_no_table():
    stopped = Check(solve(after()).answer, 1000)
    huge = Check(solve(after(solve="power", **{"n.people": "10,000,000,000"})).answer, 1000)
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


@pytest.mark.parametrize(
    "outcome",
    [
        {"design": "everyone", "rename.therapy": "CBT"},
        {"effect_size": "0", "test": "margin", "margin.sd": "0.3"},
        {"design": "one-arm", "grouping": "clusters"},
        {"schedule": "visits", "outcome_name": "PHQ-9"},
    ],
)
def test_an_effect_sizes_command_and_its_unfolded_trial_give_its_size(outcome):
    state = state_after(basis="effect", aim="second-stage", **outcome)
    answer = solve(state.draft).answer
    printed = CliRunner().invoke(main, [*shlex.split(answer.command)[1:], "--json"]).stdout
    assert json.loads(printed)["n_recommended"] == answer.n_recommended
    unfolded = solve(after(["unfold"], state=state)).answer
    assert unfolded.plan.model.design.kind == answer.plan.model.design.kind
    assert unfolded.n_recommended == answer.n_recommended
    assert ("CBT" in answer.protocol) == ("CBT" in unfolded.protocol) == ("CBT" in outcome.values())
    reopened = solve(after(file=file_text(state.draft, answer.plan.model.design))).answer
    assert reopened.command == answer.command


def test_the_regimes_on_show_have_the_detectable_effect():
    found = solve(after(basis="effect", aim="first-stage", solve="effect"))
    table = str(parts(found)["evidence"])
    assert f"{found.answer.effect_recommended:.4f}" in table
    assert "0.3000" not in table


def test_an_effect_size_gives_the_published_size_and_unfolds_to_the_same_trial():
    state = state_after(basis="effect", aim="two-regimes")
    assert solve(state.draft).answer.n_exact == 559  # 4 (1.96 + 0.8416)² (2 − 0.4) / 0.3².
    unfolded = after(["unfold"], state=state)
    assert parse(unfolded).design
    assert solve(unfolded).answer.n_exact == 559


@pytest.mark.parametrize(
    ("design", "typed", "blamed", "words"),
    [
        (None, {"mean-2": "1-5", "sd-4": ""}, {"mean-2", "sd-4"}, "number"),
        (None, {"family": "count", "count_sd-2": "1"}, {"count_sd-2"}, "(therapy, response yes)"),
        (None, {"schedule": "visits", "mean.visits-2": "1, 2"}, {"mean.visits-2"}, "4 visits"),
        (None, {"schedule": "visits", "mean.visits-4": "1, 2, 3, 4"}, {""}, "Do the same on all"),
        (
            None,
            {"schedule": "survival", "survival.follow_up": ""},
            {"survival.follow_up"},
            "Accrual (months) needs Follow-up (months) too",
        ),
        (None, {"alpha": "nan"}, {"alpha"}, "'nan'"),
        (None, {"probability-2": "40"}, {"probability-2"}, "at most 1"),
        (None, {"power": "0.01"}, {"power"}, "above 0.05"),
        (None, {"name-1": "Medication "}, {"name-6"}, "is taken"),
        (None, {"name-1": " "}, {"name-1"}, "needs a name"),
        (None, {"variable-r1": "A2"}, {"variable-r1"}, "is taken"),
        (None, {"min_delta.continuous": "9"}, {"min_delta.continuous"}, "distance is 2.3"),
        (None, {"aim": "two-regimes", "versus": 1}, {"versus"}, "two different"),
        (None, {"schedule": "visits", "visits.times": "0, 9, 5"}, {"visits.times"}, "9"),
        (None, {"schedule": "visits", "visits.randomized_at": "0"}, {"visits.randomized_at"}, "A2"),
        (None, {"schedule": "survival", "survival.horizon": "2"}, {"survival.horizon"}, "later"),
        (THIRDS, {"aim": "second-stage"}, {"aim"}, "nobody at stage 2"),
        (THIRDS, {"sd-11": "0", "sd-12": "0", "sd-13": "0"}, {""}, "never varies"),
        (THIRDS, {"mean-12": "0", "mean-13": "0", "aim": "first-stage"}, {""}, "same"),
    ],
)
def test_bad_input_is_blamed_on_its_field(design, typed, blamed, words):
    found = solve(after(file=design, **typed))
    assert found.answer is None
    assert set(found.errors) == blamed
    assert all(words in message for message in found.errors.values())


_NAMES = [name for name, field in shown_fields(after()).items() if not field.choices]


@given(
    st.dictionaries(
        st.sampled_from(_NAMES),
        st.text(max_size=4) | st.floats().map(str) | st.sampled_from(["0", "1", "1e99", "mean"]),
        max_size=2,
    )
)
def test_anything_typed_gives_a_size_or_a_reason(typed):
    found = solve(draft := after(**typed))
    assert (found.answer is None) == bool(found.errors)
    html = str(Form(draft, found.errors).html())
    assert html.count('aria-invalid="true"') == len(found.errors.keys() - {""})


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


@dataclass(frozen=True)
class Score(Continuous):
    """A family that the page has never heard of."""

    name: ClassVar[str] = "score"
    numbers: ClassVar[tuple[LevelNumber, ...]] = (
        LevelNumber("mean", "Mean score", "score", Number(0, 100), (40, 60), name="score"),
        LevelNumber("sd", "SD of the score", "spread", Number(0, 50), (20, 20), name="score_sd"),
    )
    hint: ClassVar[str] = "Give the scores out of 100."

    def difference(self, unit):
        return "A difference in the score."


@pytest.mark.parametrize("grouping", ["people", "clusters"])
@pytest.mark.parametrize("schedule", ["once", "visits"])
def test_a_new_family_is_served_with_no_edit_to_the_page(monkeypatch, schedule, grouping):
    monkeypatch.setitem(FAMILIES, "score", Score())
    monkeypatch.setitem(FAMILY.type.labels, "score", "A score")
    assert ">A score</option>" in str(Form(after(), {}).html())

    state = state_after(family="score", schedule=schedule, grouping=grouping)
    html = str(Form(state.draft, {}).html())
    for words in ("Mean score for therapy", ">spread<", Score.hint, "A difference in the score."):
        assert words in html
    found = solve(state.draft)
    assert found.design.kind.family == Score()
    means = [path.mean for path in found.design.paths]
    assert (min(means), max(means)) == (40, 60)
    text = downloaded(state.draft)
    twin = smartsim.plan(tomllib.loads(text), min_delta=found.options["min_delta"])
    assert found.answer.n_recommended == twin.size().n_recommended
    assert parse(after(file=text)).design == found.design
    too_wide = parse(after(state=state, **{"score_sd-2": "70"}))
    assert too_wide.errors == {
        "score_sd-2": "SD of the score is 70, but must be above 0 and below 50."
    }
