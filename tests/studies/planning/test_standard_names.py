"""The user's own words for a design that is planned from an effect size."""

import shlex

import pytest
from click.testing import CliRunner

import smartsim
from studies.cli import main

ASSUMED = {"aim": "second-stage", "effect_size": 0.3, "response_rate": 0.4}


@pytest.mark.parametrize("design", ["everyone", "prototypical", "one-arm"])
def test_names_reach_the_text_and_the_command_and_move_no_number(design):
    names = ["therapy=CBT, weekly", "augment = add lithium"]
    answer = smartsim.plan(design, rename=names, outcome_name="PHQ-9", **ASSUMED).size()
    assert answer.n_exact == smartsim.plan(design, **ASSUMED).size().n_exact
    assert answer.plan.model.design.outcome_name == "PHQ-9"
    printed = CliRunner().invoke(main, shlex.split(answer.command)[1:]).stdout
    for text in (answer.protocol, " ".join(printed.split())):
        assert "CBT, weekly" in text
        assert "add lithium" in text


@pytest.mark.parametrize("entry", ["surgery=x", "therapy", "therapy=Medication"])
def test_an_unknown_empty_or_repeated_name_is_refused(entry):
    with pytest.raises(smartsim.InputError) as refused:
        smartsim.plan("prototypical", rename=[entry], **ASSUMED)
    assert refused.value.option == "rename"


def test_a_standardised_effect_takes_no_unit():
    with pytest.raises(smartsim.InputError, match="outcome_unit"):
        smartsim.plan("prototypical", outcome_unit="points", **ASSUMED)
