"""The planner's form, read without a browser, and the command that serves it."""

import socket
import sys

import pytest
from builders import end, prototypical, three_stage
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import smartsim
from smartsim.design.file import BUILT_IN
from studies import validate
from studies.app.check import Check
from studies.app.fields import outcome_fields, question_fields, steps
from studies.app.reading import read_form
from studies.app.session import STANDARD
from studies.cli import main

PROTOTYPICAL = smartsim.load_design("prototypical")
THIRDS = smartsim.load_design({"treatments": ["A"], "A": {"x": end(0), "y": end(1), "z": end(2)}})
BINARY = prototypical({"success": 0.7}, {"success": 0.2}, {"success": 0.5})


def fields(design):
    tree = [one for step in steps(design) for one in step.fields.values()]
    return [*question_fields(design), *outcome_fields(design), *tree]


def read(design, **typed):
    form = {one.name: one.start for one in fields(design)}
    return read_form(design, form | {"min_delta": "0.1"} | typed)


def test_the_menu_has_every_built_in_design():
    assert set(STANDARD) == set(BUILT_IN)


@pytest.mark.parametrize("design", [*BUILT_IN, three_stage(), THIRDS, BINARY], ids=range(9))
def test_an_untouched_form_is_its_design(design):
    design = smartsim.load_design(design)
    found, expected = read(design), smartsim.plan(design, min_delta=0.1).size()
    assert found.design.regimes == design.regimes
    assert (found.answer.n_bound, found.answer.n_exact) == (expected.n_bound, expected.n_exact)


def test_the_rest_follows_an_edit_even_where_the_file_stated_it():
    both = {"R": {"yes": end(1, probability=0.4), "no": end(0, probability=0.6)}}
    design = smartsim.load_design({"treatments": ["A"], "A": {"x": both, "y": end(2)}})
    paths = read(design, probability0="0.2", probability1="0.25").design.paths
    assert [path.probability for path in paths] == pytest.approx([0.05, 0.15, 0.8])


@pytest.mark.parametrize(
    ("typed", "options"),
    [
        ({"aim": "first-stage", "min_delta": "unused", "lower_is_better": "yes"}, {}),
        ({"aim": "second-stage", "among": "A1=therapy"}, {"among": "A1=therapy"}),
        ({"aim": "two-regimes", "regime": "2", "versus": "3"}, {"regimes": (2, 3)}),
        ({"aim": "any-difference", "probabilities": "observed"}, {"probabilities": "observed"}),
        (
            {"aim": "best-estimate", "alpha": "", "lower_is_better": "yes"},
            {"lower_is_better": True},
        ),
    ],
)
def test_each_aim_reads_just_its_own_fields(typed, options):
    expected = smartsim.plan(PROTOTYPICAL, aim=typed["aim"], **options).size()
    assert read(PROTOTYPICAL, **typed).answer.n_exact == expected.n_exact


@pytest.mark.parametrize(
    ("design", "typed", "blamed", "words"),
    [
        (PROTOTYPICAL, {"mean1": "1,5", "sd3": ""}, {"mean1", "sd3"}, "number"),
        (PROTOTYPICAL, {"alpha": "nan"}, {"alpha"}, "'nan'"),
        (PROTOTYPICAL, {"probability1": "40"}, {"probability1"}, "at most 1"),
        (PROTOTYPICAL, {"power": "0.01"}, {"power"}, "above 0.05"),
        (PROTOTYPICAL, {"min_delta": "9"}, {"min_delta"}, "largest distance is 2.3"),
        (PROTOTYPICAL, {"aim": "two-regimes", "versus": "1"}, {"versus"}, "two different"),
        (PROTOTYPICAL, {"aim": "second-stage", "among": "R=maybe"}, {"among"}, "R=maybe"),
        (THIRDS, {"aim": "second-stage"}, {"aim"}, "nobody at stage 2"),
        (THIRDS, {"sd0": "0", "sd1": "0", "sd2": "0"}, {""}, "never varies"),
        (
            THIRDS,
            {"probability0": "0.6", "probability1": "0.4"},
            {"probability0", "probability1"},
            "nothing for z",
        ),
    ],
)
def test_bad_input_is_blamed_on_its_field(design, typed, blamed, words):
    found = read(design, **typed)
    assert found.answer is None
    assert set(found.errors) == blamed
    assert all(words in message for message in found.errors.values())


def test_an_unfinished_design_is_neither_offered_nor_drawn_wrongly():
    assert read(PROTOTYPICAL, sd1="").file is None
    assert read(PROTOTYPICAL, probability0="2").design is None
    assert read(PROTOTYPICAL, min_delta="").file == read(PROTOTYPICAL).file
    assert read(PROTOTYPICAL, sd1="4.5").file != read(PROTOTYPICAL).file


@given(
    st.dictionaries(
        st.sampled_from([one.name for one in fields(PROTOTYPICAL)]),
        st.text(max_size=4) | st.floats().map(str) | st.sampled_from(["0", "1", "1e99", "1e-99"]),
        max_size=2,
    )
)
def test_anything_typed_gives_a_size_or_a_reason(typed):
    found = read(PROTOTYPICAL, **typed)
    assert (found.answer is None) == bool(found.errors)


def test_the_check_simulates_the_plan_after_attrition():
    typed = {"min_delta": "2", "attrition": "0.5", "alpha": "0.1", "lower_is_better": "yes"}
    size = read(PROTOTYPICAL, probabilities="observed", **typed).answer
    check = Check(size, 200, "corrected")
    check.run()
    enrolled, analysed, power, exact, *_ = check.blocks[0].rows[-1]
    assert int(enrolled) == size.n_exact
    assert abs(int(analysed) - size.n_exact / 2) <= 0.5
    assert float(exact[:-1]) == pytest.approx(80, abs=0.3)
    twin = validate(
        PROTOTYPICAL, int(analysed), reps=200, min_delta=2, alpha=0.1, lower_is_better=True,
        probabilities="observed", variance="corrected",
    )  # fmt: skip
    assert power.startswith(f"{twin.rows['empirical'][0]:.1%}")
    assert check.done == check.planned > 0


def test_a_check_that_is_stopped_or_refused_has_no_table():
    stopped = Check(read(PROTOTYPICAL).answer, 1000, "sandwich")
    stopped.stopped = True
    stopped.run()
    assert stopped.blocks == []
    huge = Check(read(THIRDS, mean1="1e-4", mean2="1e-4", min_delta="1e-4").answer, 10, "sandwich")
    huge.run()
    assert huge.blocks[0].startswith("This plan cannot be simulated.")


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
