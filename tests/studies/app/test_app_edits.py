"""An edit changes only what it names, says what else it must change, and can be undone."""

import json
import random
import tomllib
from pathlib import Path

import pytest
from drafts import after, downloaded, level, reloaded, size, solve, state_after

import smartsim
from studies.app.form import Form
from studies.app.question_fields import shown_fields
from studies.app.reading import parse
from studies.app.state import State
from studies.app.trial_fields import DESIGNS

LISTS = {
    f"mean.visits-{k}": f"6, {second}, {last - 1}, {last}"
    for k, second, last in [(2, 9, 14), (4, 7, 10), (5, 7, 12), (7, 8, 13), (9, 6, 8), (10, 6, 9)]
}


def paths(draft):
    return ["/".join(x for _, x in path.history) for path in parse(draft).design.paths]


def on_show(draft):
    return {name: field.text(draft) for name, field in shown_fields(draft).items()}


def random_edit(rng, draft):
    fields, levels = list(shown_fields(draft).values()), list(draft.levels())
    match rng.choice(["menu", "menu", "type", "type", "type", "shape", "shape", "design"]):
        case "menu":
            field = rng.choice([field for field in fields if field.choices])
            return ["set", field.name, rng.choice(list(field.choices))]
        case "type":
            field = rng.choice([field for field in fields if not field.choices])
            return ["set", field.name, rng.choice([field.text(draft)] * 8 + ["0,3", "x"])]
        case "shape":
            verbs = ["remove", "end", "end"] + ["add", "go-on", "go-on"] * (len(levels) < 13)
            return [rng.choice(verbs), rng.choice(levels).id]
    return ["design", rng.choice(["prototypical", "one-arm", "survival"])]


def answer(draft):
    found = solve(draft)
    return found.errors or found.answer.headline


@pytest.mark.parametrize("seed", range(12))
def test_random_edits_leave_every_other_entry_and_undo_restores_the_answer(seed):
    rng, state = random.Random(seed), state_after(aim="first-stage")
    drafts, first = [], answer(state.draft)
    for _ in range(20):
        before, edit = state.draft, random_edit(rng, state.draft)
        state.apply([edit])
        state = reloaded(state)
        draft, said = state.draft, " ".join(state.notes)
        named = edit[1] if edit[0] == "set" else None
        drafts += [before] * (draft != before)

        assert draft.typed.keys() - before.typed.keys() <= {named}
        for name in before.typed.keys() - {named}:
            if name in draft.typed:
                assert draft.typed[name] == before.typed[name]
            else:  # Only a level's entries may go, and only with their level.
                assert "-" in name
                assert name not in shown_fields(draft) or edit[0] == "design"
                assert {"remove": "was removed", "design": "were replaced"}[edit[0]] in said

        was, now = on_show(before), on_show(draft)
        moved = [x for x in was.keys() & now.keys() - {named} if was[x] != now[x]]
        assert not moved or "Also changed" in said or edit[0] == "design"
        own = set(draft.typed.values())
        for field in shown_fields(draft).values():
            if field.number and now[field.name] and not field.is_example(draft):
                assert now[field.name] in own
                assert field.typed_entry(draft).partition("-")[2] == field.name.partition("-")[2]

    for before in reversed(drafts):
        state = state_after(["undo"], state=state)
        assert state.draft == before
    assert answer(state.draft) == first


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
    assert paths(after(*edits)) == [f"therapy/{path}" for path in first_arm] + paths(after())[3:]


@pytest.mark.parametrize("seed", range(10))
def test_any_change_of_shape_leaves_a_sound_design(seed):
    rng = random.Random(seed)
    state = state_after(schedule=rng.choice(["once", "visits", "survival"]), aim="first-stage")
    for _ in range(5):
        verb = rng.choice(["add", "remove", "go-on", "end"])
        state.apply([[verb, rng.choice(list(state.draft.levels())).id]])
        assert parse(state.draft).errors == {}


def test_arms_come_and_go_but_two_stay():
    arms = parse(after("add medication", "remove therapy", "remove medication")).design.root
    assert [arm.level for arm in arms.branches] == ["medication", "arm 3"]


@pytest.mark.parametrize(
    "typed",
    [
        {"lower_is_better": "yes", "min_delta.continuous": "1", "power": "0.9", "mean-2": "15"},
        {
            "aim": "two-regimes",
            "regime": 2,
            "versus": 3,
            "family": "binary",
            "scale.binary": "risk",
        },
        {"aim": "second-stage", "among": 2, "schedule": "survival", "survival.loss": ""},
        {"family": "count", "outcome_name": "Falls", "outcome_unit": "falls", "aim": "first-stage"},
        {"schedule": "visits", "grouping": "clusters", "aim": "first-stage", **LISTS},
        {"aim": "first-stage", "test": "margin", "margin.continuous": "1"},
    ],
)
def test_a_download_is_a_design_file_that_opens_with_its_question(typed):
    draft = after(**typed)
    text = downloaded(draft)
    assert smartsim.load_design(tomllib.loads(text)) == parse(draft).design
    elsewhere = state_after("design everyone", aim="any-difference", power="0.5", alpha="0.2")
    opened = after(state=elsewhere, file=text)
    assert size(opened) == size(draft)
    looks = [[x.is_example(d) for x in shown_fields(d).values()] for d in (opened, draft)]
    assert looks[0] == looks[1]


def test_a_number_changed_in_a_download_is_the_users_own():
    text = downloaded(after()).replace("mean = 14.0", "mean = 15.0")
    draft = after(file=text)
    means = [shown_fields(draft)[f"mean-{end.id}"] for end in draft.ends()]
    assert [field.is_example(draft) for field in means] == [False] + [True] * 5


def test_damaged_comments_leave_the_question_and_say_so():
    text = downloaded(after(power="0.9")).replace('"0.9"', "")
    state = state_after(file=text, state=state_after(power="0.7"))
    assert on_show(state.draft)["power"] == "0.7"
    assert "damaged" in state.notes[1]


@pytest.mark.parametrize("edit", ["design extend", ["open", "a.toml", smartsim.design_toml(
    smartsim.load_design("everyone")
)]])  # fmt: skip
def test_another_design_keeps_the_question_and_undo_outlasts_a_reload(edit):
    typed = {"lower_is_better": "yes", "min_delta.continuous": "1"}
    before = state_after(**typed, **{"mean-2": "15"})
    state = state_after(edit, state=before)
    assert on_show(state.draft).items() >= typed.items()
    assert "replaced" in state.notes[0]
    assert after(["undo"], state=reloaded(state)) == before.draft


def test_lists_of_visits_outlast_another_schedule():
    visits = state_after(schedule="visits", **LISTS)
    once = state_after(state=visits, schedule="once")
    assert parse(once.draft).design.paths[0].mean == 14
    assert shown_fields(once.draft)["mean-2"].is_example(once.draft)
    assert (
        "Kept, but not in use now: Mean for therapy, response yes (6, 9, 13, 14)" in once.notes[0]
    )
    back = after(state=once, **{"mean-2": "20", "schedule": "visits"})
    assert parse(back).design == parse(visits.draft).design


def test_one_typed_mean_serves_either_schedule():
    for first, name, second in [("once", "mean-2", "visits"), ("visits", "mean.visits-2", "once")]:
        draft = after(["set", "schedule", first], ["set", name, "15"], schedule=second)
        assert parse(draft).design.paths[0].mean == 15


@pytest.mark.parametrize("edit", ["go-on therapy/no/intensify", "add therapy/no/augment"])
def test_the_regimes_compared_stay_the_same_regimes(edit):
    state = state_after(aim="two-regimes", regime=2)
    found = parse(after(edit, state=state))
    compared = [found.design.sentences[k - 1] for k in found.options["regimes"]]
    assert compared == list(parse(state.draft).design.sentences[1::2])


def test_a_regime_that_is_split_must_be_chosen_again():
    state = state_after(aim="two-regimes", regime=2, versus=4)
    split = state_after("go-on therapy/yes", state=state)
    assert set(parse(split.draft).errors) == {"regime"}
    assert ">Choose again</option>" in str(Form(split.draft, {}).html())
    assert size(after("end therapy/yes", state=split)) == size(state.draft)


@pytest.mark.parametrize("path", ["therapy", "therapy/no"])
def test_an_unticked_fork_comes_back_as_it_was(path):
    state = state_after(**{"name-4": "switch", "mean-4": "11", "mean-2": "15"})
    ended = state_after(f"end {path}", state=state)
    assert shown_fields(ended.draft)[f"mean-{level(ended.draft, path)}"].is_example(ended.draft)
    assert "Kept" in ended.notes[0]
    assert "Filled in as examples: Mean" in ended.notes[1]
    assert on_show(after(f"go-on {path}", state=ended)) == on_show(state.draft)


def test_min_delta_stays_wherever_its_units_do():
    state = state_after(**{"min_delta.continuous": "1"})
    assert (
        parse(after(state=state, schedule="visits", grouping="clusters")).options["min_delta"] == 1
    )
    binary = state_after(state=state, family="binary")
    assert binary.notes[0] == "Kept, but not in use now: Δ_min (1)."
    assert binary.notes[1].startswith("Filled in as examples: Δ_min (0.")
    months = state_after(schedule="survival", **{"min_delta.time": "2"})
    assert parse(after(state=months, **{"survival.summary": "survival"})).options["min_delta"] < 1


def test_a_change_of_units_never_drops_or_reinterprets_the_margin():
    state = state_after(aim="first-stage", test="margin", **{"margin.continuous": "1"})
    assert set(parse(after(state=state, family="binary")).errors) == {"margin.binary"}


def test_a_variable_cannot_take_the_place_of_a_number():
    draft = after(**{"probability-1": "0.7", "variable-r1": "probability"})
    assert set(parse(draft).errors) == {"variable-r1"}


def test_one_visit_to_a_field_is_one_step_of_undo():
    keys = [["set", "name-1", "CBT"[:k], 7] for k in (1, 2, 3)]
    state = state_after(*keys, ["set", "name-1", "CBT-I", 8], ["undo"])
    assert state.draft.text("name", "1") == "CBT"
    assert after(["undo"], state=state) == after()


def test_starting_again_can_be_undone():
    state = state_after(power="0.9")
    restarted = state_after(["restart"], state=state)
    assert restarted.draft.typed == {}
    assert "Power was 0.9, and is now 0.8" in restarted.notes[1]
    assert after(["undo"], state=restarted) == state.draft


@pytest.mark.parametrize("name", DESIGNS)
def test_a_standard_design_has_only_examples(name):
    assert after(f"design {name}").typed == {}


def test_a_draft_of_the_first_format_keeps_its_size():
    saved = json.loads((Path(__file__).parents[2] / "fixtures/page-draft-1.json").read_text())
    draft = State.from_json(saved).draft
    assert size(draft) == pytest.approx(151.358657753888)  # As the page that saved it answered.
    assert (draft.typed["name-1"], draft.examples["mean-4"]) == ("CBT", "10")


@pytest.mark.parametrize("saved", [None, [], {"values": {}}, {"draft": {"typed": 1}}])
def test_a_damaged_state_gives_way_to_the_first_example(saved):
    assert State.from_json(saved) == State()
