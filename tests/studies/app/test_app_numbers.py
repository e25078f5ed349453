"""Numbers and shares, as people type them."""

import pytest
from drafts import after, state_after
from hypothesis import given
from hypothesis import strategies as st

from smartsim.errors import InputError
from smartsim.options.values import Number, Numbers, Whole
from studies.app.draft import Draft, as_typed
from studies.app.field import Field
from studies.app.reading import parse
from studies.app.trial_fields import share_field

MEAN, PEOPLE, RATE = Number(), Whole(), Number(0, 1, "[)")
TIMES, RATES = Numbers(rising=True), Numbers(RATE, or_one=True)


def read(kind, text):
    return Field("x", "It", kind).read(Draft({"x": text}))


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        *((MEAN, text, 0.4) for text in ("0,4", ".4", "2/5", " 2 / 5", "4e-1", "０．４")),
        *((MEAN, text, 1250.5) for text in ("1,250.5", "1.250,5", "1 250,5", "1'250.5")),
        (MEAN, "1.250", 1.25),
        (MEAN, "0,125", 0.125),
        (MEAN, "−1,5", -1.5),
        *((PEOPLE, text, 1250) for text in ("1,250", "1.250", "1 250", "1\u202f250")),
        (PEOPLE, "1,000", 1000),
        (RATE, "7%", 0.07),
        *((TIMES, text, (0, 8, 16)) for text in ("0, 8, 16", "0,8,16", "0 8 16", "0;8;16")),
        (TIMES, "0,5; 8; 16", (0.5, 8, 16)),
        (TIMES, "90,180,365", (90, 180, 365)),
        (RATES, "0,4", 0.4),
        (RATES, "0,4, 0,5", (0.4, 0.5)),
        (RATES, "40 %, 1/2", (0.4, 0.5)),
    ],
)
def test_a_text_with_one_reading_is_read(kind, text, value):
    assert read(kind, text) == value


@pytest.mark.parametrize(
    ("kind", "text", "words"),
    [
        (MEAN, "1,250", "comma has more than one meaning. Write “1250” or “1.25”"),
        (PEOPLE, "1.000", "point has more than one meaning. Write “1000” or “1”"),
        (TIMES, "0,4", "Write “0.4” or “0, 4”"),
        (TIMES, "0,5, 8, 16", "Write “0.5, 8, 16” or “0, 5, 8, 16”"),
        (RATE, "40", "write 40%"),
        (PEOPLE, "1,5", "whole number"),
        (MEAN, "1e999", "finite"),
        *((MEAN, text, "must be a number") for text in ("10²", "1½", "1/0", "4%", "1 2", "1,2,3")),
    ],
)
def test_any_other_is_refused_with_its_cause(kind, text, words):
    with pytest.raises(InputError, match=words):
        read(kind, text)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=4))
def test_what_the_page_writes_it_reads_back(values):
    assert read(Numbers(), as_typed(values)) == tuple(values)
    assert read(MEAN, as_typed(values[0])) == values[0]
    assert as_typed(1 / 3) == "1/3"


def three_arms(*shares):
    state = state_after("add medication")
    arms = state.draft.forks["0"].levels
    typed = {f"probability-{k}": x for k, x in zip(arms, shares, strict=True)}
    return state_after(state=state, **typed)


@pytest.mark.parametrize(
    "shares",
    [
        ("2", "2", "1"),
        ("40", "40", "20"),
        ("2/5", "0,4", "20%"),
        ("0.4", "0.4", ""),
        ("2:2:1", "", ""),
        ("", "2, 2, 1", ""),
    ],
)
def test_shares_are_probabilities_or_a_ratio(shares):
    root = parse(three_arms(*shares).draft).design.root
    assert root.probabilities == pytest.approx([0.4, 0.4, 0.2])


@pytest.mark.parametrize(
    ("shares", "words"),
    [
        (("0.4", "0.4", "0.3"), "add up to 1.1, not 1"),
        (("0.6", "0.4", ""), "nothing for arm 3"),
        (("2", "2", ""), "its part of a ratio"),
        (("2", "0.5", "1"), "its part of a ratio"),
        (("2:1", "", ""), "each of the 3 treatments"),
    ],
)
def test_shares_are_never_rescaled(shares, words):
    errors = parse(three_arms(*shares).draft).errors
    assert errors
    assert all(words in message for message in errors.values())


def test_removing_an_arm_leaves_the_other_shares_as_typed():
    draft = after("remove therapy", state=three_arms("0.4", "0.4", "0.2"))
    assert [share_field(draft, arm).text(draft) for arm in draft.below(None)] == ["0.4", "0.2"]
    assert all("add up to 0.6" in message for message in parse(draft).errors.values())
    assert parse(draft).design is None


def test_an_empty_share_says_what_it_takes_and_when_that_changes():
    state = state_after("remove therapy", state=three_arms("0.4", "0.4", ""))
    assert share_field(state.draft, state.draft.below(None)[1]).blank == "rest: 0.6"
    assert "Allocation for arm 3 was “rest: 0.2”, and is now “rest: 0.6”" in " ".join(state.notes)
