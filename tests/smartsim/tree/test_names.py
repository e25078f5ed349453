"""Regimes and groups in words."""

import pytest
from hypothesis import given, settings

import smartsim
from smartsim.tree.compared import stage_forks
from smartsim.tree.names import group_name, regime_names
from tests.builders import designs


def two_arms(variable, stops, goes_on):
    arm = {variable: {stops: {}, goes_on: {"A2": {"add": {}, "switch": {}}}}}
    arms = {"1": {"label": "CBT", **arm}, "2": {"label": "SSRI", **arm}}
    return smartsim.load_design({"treatments": ["A1", "A2"], "A1": arms})


@pytest.mark.parametrize(
    ("tailoring", "group", "regime"),
    [
        (("R", "yes", "no"), "non-responders to CBT", "add for non-responders"),
        (("Response", "1", "0"), "non-responders to CBT", "add for non-responders"),
        (("status", "Non-responder", "Responder"), "responders to CBT", "add for responders"),
        (("R", "1", "0"), "those given CBT for whom R is 0", "add if R is 0"),
        (("R", "no", "yes"), "those given CBT for whom R is yes", "add if R is yes"),
        (
            ("relapse", "no", "yes"),
            "those given CBT for whom relapse is yes",
            "add if relapse is yes",
        ),
    ],
)
def test_people_are_called_responders_only_where_that_is_plain(tailoring, group, regime):
    design = two_arms(*tailoring)
    assert group_name(design, *stage_forks(design, 1, "A1=cbt")) == group
    assert regime_names(design)[0] == f"CBT, then {regime}"
    assert group_name(design, ()) == "everyone"


@given(designs)
@settings(max_examples=20)
def test_no_two_regimes_share_a_name(design):
    assert len(set(regime_names(design))) == len(design.regimes)
