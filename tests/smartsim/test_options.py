"""An option is declared once, and its keyword, flag, checks and help all follow."""

import inspect
from dataclasses import fields

import click
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import smartsim
from smartsim import InputError
from smartsim.options import analysis, outcome, planning
from smartsim.options.keywords import takes
from smartsim.options.option import Option, Section
from smartsim.options.values import Number, Numbers, Switch, Whole
from studies.cli import main
from studies.cli.flags import Flag, declared
from studies.planning.assumptions import Assumptions

SHARE = Option("lost_share", Number(0, 1, "[)"), "The share lost.", default=0.1)


def command(name):
    found = main
    for word in name.split():
        found = found.get_command(None, word)
    return found


def test_one_declaration_gives_a_keyword():
    @takes([SHARE])
    def function(x, **options):
        """**options"""
        return options

    assert str(inspect.signature(function)) == "(x, *, lost_share=0.1)"
    assert function.__doc__ == "lost_share\n    The share lost. Default: 0.1."
    assert function(1) == function(x=1, lost_share=None) == {}
    assert function(1, lost_share=0) == {"lost_share": 0.0}
    with pytest.raises(InputError, match="Did you mean 'lost_share'"):
        function(1, lostshare=0)


def test_one_declaration_gives_a_flag():
    @declared(SHARE)
    def show(**flags):
        click.echo(flags)

    def run(line):
        return CliRunner().invoke(show, line)

    assert "The share lost.  [default: 0.1]" in run("--help").output
    assert run("").output == "{}\n"
    assert run("--lost-share 0.1").output == "{'lost_share': 0.1}\n"
    error = run("--lost-share 1").exception
    assert str(error) == "--lost-share is 1, but must be at least 0 and below 1."
    assert error.option == "lost_share"


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.floats(-2, 2) | st.sampled_from([0, 1, np.nan, np.inf]))
def test_a_number_passes_just_when_it_is_within_its_limits(x):
    if 0 <= x < 1:
        assert SHARE.check(x) == x
    else:
        with pytest.raises(InputError, match=r"^table\.share is") as caught:
            SHARE.check(x, "table.share")
        assert caught.value.option == "table.share"


@pytest.mark.parametrize(
    ("kind", "value", "checked"),
    [
        (Numbers(), np.array([1, 2]), (1.0, 2.0)),
        (Numbers(), 3, (3.0,)),
        (Numbers(Whole(), or_one=True), 3.0, 3),
        (Numbers(Whole(), or_one=True), range(1, 3), (1, 2)),
        (Switch(), np.True_, True),
    ],
)
def test_a_checked_value_is_plain_and_hashable(kind, value, checked):
    assert repr(kind.check(value, "x")) == repr(checked)


@pytest.mark.parametrize(
    ("option", "value"),
    [
        (outcome.TIMES, [0, 2, 2]),
        (outcome.TIMES, "0,2"),
        (analysis.ENDED_EARLY, "no"),
        (analysis.DROPOUT, "wait"),
        (analysis.COVARIATES, 3),
    ],
)
def test_a_refusal_carries_its_option(option, value):
    with pytest.raises(InputError) as caught:
        option.check(value)
    assert caught.value.option == option.name


def test_the_fields_of_estimators_and_plans_are_the_declared_ones():
    assert {x.name for x in fields(smartsim.Estimator)} == {x.name for x in analysis.ESTIMATOR}
    assumed = {x.name for x in fields(Assumptions)} - {"labels", "file"}
    assert assumed == {x.name for x in planning.PLAN}


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("analyze", "retrospective_power"),
        ("size", "simulate_plan"),
        ("validate", "validate"),
        ("pilot data", "size_from_pilot"),
        ("pilot paths", "pilot_size"),
        ("pilot accuracy", "pilot_accuracy"),
        ("pilot check", "pilot_assurance"),
    ],
)
def test_help_states_the_default_that_the_library_applies(name, function):
    parameters = inspect.signature(getattr(smartsim, function)).parameters
    pairs = [
        (flag.option, parameters[key].default)
        for key, flag in command(name).flags.items()
        if key in parameters and not flag.option.default_help and not flag.option.required
    ]
    applied = {x.name: value for x, value in pairs if value not in (None, inspect.Parameter.empty)}
    assert applied
    assert applied == {x.name: x.default for x, _ in pairs if x.name in applied}


@pytest.mark.parametrize("name", ["analyze", "size", "validate", "study", "pilot data"])
def test_help_is_in_sections_with_the_main_options_first(name):
    text = CliRunner().invoke(main, f"{name} --help").output
    places = [text.index(f"\n{x.value}:") for x in Section if f"\n{x.value}:" in text]
    assert len(places) > 2 and places == sorted(places)
    assert places[0] == text.index("\nMain options:")
    options = [x for x in command(name).params if isinstance(x, click.Option)]
    assert all(isinstance(x, Flag) and f"\n  {x.option.flag}" in text for x in options)
