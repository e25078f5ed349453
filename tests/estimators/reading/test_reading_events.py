"""Codes and times of events, each checked against a file tidied by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.reading.events import without_round_off
from smartsim import InputError, analyze
from tests.estimators.reading.twins import EVENTS, assert_same, events, shown


@pytest.mark.parametrize(
    ("name", "codes", "value"),
    [
        ("CNSR", {1: 0, 0: 1}, "0"),
        ("status", {1: 2, 0: 1}, "2"),
        ("vital", {1: "Dead", 0: "Alive"}, "dead"),
        ("status (1=alive)", {1: False, 0: True}, "false"),
    ],
)
def test_the_value_that_is_the_event(name, codes, value):
    data = events.drop(columns="event").assign(**{name: events.event.map(codes)})
    ours = analyze(data, **EVENTS | {"event": f"{name}={value}"})
    assert_same(ours, analyze(events, **EVENTS))
    assert f"Events {events.event.sum()}, where {name} is {codes[1]} " in shown(ours)
    assert f"Censored {(1 - events.event).sum()}, where {name} is {codes[0]} " in shown(ours)


def test_several_other_codes_are_listed():
    reasons = events.assign(event=(1 - events.event) * (1 + events.index % 2))
    ours = analyze(reasons, **EVENTS | {"event": "event=0"})
    assert_same(ours, analyze(events, **EVENTS))
    assert [code.count for code in ours.data_summary.events] == np.bincount(reasons.event).tolist()
    causes = events.assign(event=events.event * (1 + events.index % 2))
    assert "Competing events" in analyze(causes, **EVENTS | {"event": "event=1"}).notices[0]


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ({"event": ["event=1", "event=0"]}, "Competing events are not supported"),
        ({"event": "event=2"}, "event is never '2'"),
        ({"outcome": "id,time"}, "Late entry"),
        ({"randomized_at": ["id", 400]}, "Late entry"),
        ({"randomized_at": [3, 0]}, "later stage before an earlier"),
        ({"randomized_at": [0]}, "for each of A1, A2"),
        ({"outcome": ["id", "time"]}, "Late entry"),
    ],
)
def test_events_that_are_not_supported(how, words):
    with pytest.raises(InputError, match=words):
        analyze(events, **EVENTS | how)


def test_times_of_randomisation_may_be_a_column():
    data = events.assign(decided=np.where(events.R.isna(), np.nan, 3), age=events.id % 40)
    how = EVENTS | {"censoring": "weight", "dropout_covariates": [["age"]]}
    ours = analyze(data, **how, randomized_at=[0, "decided"])
    assert_same(ours, analyze(data, **how, randomized_at=[0, 3]), quiet=False)
    assert "time 0, decided" in shown(ours) and "only in the model of dropout" in shown(ours)


def test_times_that_differ_by_round_off_are_tied():
    data = events.assign(time=np.ceil(events.time) / 10)
    start = np.random.default_rng(0).uniform(1990, 2020, len(data))
    how = EVENTS | {"horizon": 1.2, "summary": "survival"}
    for time in ((start + data.time) - start, data.time.astype("float32")):
        assert (time != data.time).any()
        assert_same(analyze(data.assign(time=time), **how), analyze(data, **how))


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.integers(1, 10**5), min_size=1, max_size=30), st.integers(-6, 6))
def test_round_off_ties_no_times_that_truly_differ(days, power):
    time = np.array(days) * 10.0**power
    np.testing.assert_array_equal(without_round_off(time, time[0]), time)
