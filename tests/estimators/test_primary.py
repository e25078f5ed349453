"""The primary aim: its numbers, its sentence, and that it is what a plan sizes."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import smartsim
from estimators.terms import Terms, best_set_finding
from smartsim import analyze
from smartsim.display import Table
from smartsim.errors import Caution
from studies.cli import main
from studies.findings import gather
from tests.estimators.kinds import KINDS, STORED, TREE, trial

pytestmark = pytest.mark.filterwarnings("ignore::smartsim.errors.Notice")

NUMBERS = ["estimate", "se", "df", "lower", "upper", "p_value"]


@pytest.mark.parametrize("kind", KINDS)
def test_each_aim_repeats_the_comparison_that_it_names(kind):
    data, options = trial(kind)
    plain = analyze(data, **options)
    effects = plain.stage_effects()
    for aim, row in [
        ({"aim": "first-stage"}, effects.iloc[0]),
        ({"aim": "second-stage", "among": "R=no"}, effects.iloc[1]),
        ({"aim": "two-regimes", "regimes": [4, 1]}, plain.contrast([-1, 0, 0, 1]).iloc[0]),
    ]:
        found = analyze(data, **options, **aim)
        assert [getattr(found.primary, x) for x in NUMBERS] == pytest.approx(list(row[NUMBERS]))
        assert found.finding == found.primary.finding
        assert "nan" not in found.finding and "=" not in found.finding.replace(" = ", "")
        if (values := found.primary.values) is not None:
            assert -values["estimate"].diff().iloc[1] == pytest.approx(row["estimate"])
    any_difference = analyze(data, **options, aim="any-difference").primary
    assert any_difference.p_value == plain.global_test().p_value
    assert plain.primary is None and plain.finding == plain.best_set_finding


def test_an_arm_is_given_a_value_only_where_the_fit_has_it():
    data, options = trial("change")
    assert analyze(data, **options, aim="first-stage").primary.values is None
    ends = analyze(data, **options, aim="first-stage", summary="end", method="ipw").primary.values
    assert list(ends["estimate"]) == pytest.approx(list(data.groupby("A1")["Y2"].mean()))


@pytest.mark.parametrize("lower", [False, True])
def test_non_inferiority_is_a_one_sided_t_test_on_the_worse_side(lower):
    options = {"aim": "first-stage", "lower_is_better": lower, "ignore_skewness": True, **TREE}
    found = analyze(STORED / "people.csv", "y", margin=0.3, **options).primary
    advantage = -found.estimate if lower else found.estimate
    assert found.p_value == pytest.approx(stats.t.sf((advantage + 0.3) / found.se, found.df))
    reach = stats.t.isf(0.05, found.df) * found.se
    assert found.one_sided_limit == pytest.approx(found.estimate + (reach if lower else -reach))
    assert found.met == ("was shown" in found.finding) == (advantage - reach > -0.3)


def test_a_margin_at_the_one_sided_limit_has_p_alpha_even_with_skewness():
    data = smartsim.simulate("prototypical", 80, seed=3).eval("Y = exp(Y / 5)")
    options = {"design": "prototypical", "aim": "two-regimes", "regimes": [3, 2]}
    first = analyze(data, "Y", margin=1, **options).primary
    assert first.skewness_adjusted
    again = analyze(data, "Y", margin=-first.one_sided_limit, **options).primary
    assert again.p_value == pytest.approx(0.05)


def test_the_opening_sentences_have_names_and_units():
    data, options = trial("change")
    data["A1"] = data["A1"].map({"a": "CBT", "b": "SSRI"})
    options = {"times": [0, 8, 24], "randomized_at": [0, 8], "outcome": options["outcome"], **TREE}
    options |= {"outcome_name": "PHQ-9", "outcome_unit": "points", "time_unit": "weeks"}
    best = analyze(data, **options, lower_is_better=True)
    row = best.to_frame().iloc[2]
    assert best.finding.startswith(
        "Mean PHQ-9 at 24 weeks was lowest with “SSRI, then c for non-responders”: "
        f"{row.estimate:.2f} points (95% CI {row.lower:.2f} to {row.upper:.2f})."
    )
    second = analyze(data, **options, aim="second-stage", among="A1=CBT").primary
    assert second.finding.startswith("Among non-responders to CBT, mean PHQ-9 at 24 weeks was ")
    assert f"with d: difference {second.estimate:.2f} points (95% CI " in second.finding


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"outcome": "well", "scale": "log-odds"}, "odds ratio"),
        ({"outcome": "well", "scale": "log"}, "risk ratio"),
        ({"outcome": "falls", "scale": "log", "family": "count"}, "mean ratio"),
        (
            {"outcome": "falls", "scale": "log", "family": "count", "exposure": "weeks"},
            "rate ratio",
        ),
    ],
)
def test_comparisons_are_printed_as_ratios_and_kept_as_logs(options, name):
    found = analyze(STORED / "people.csv", **options, **TREE, aim="first-stage")
    findings = gather(found, [[1, 0, 0, -1]], pairs=True)
    shown = [x for x in findings.blocks() if isinstance(x, Table) and name.capitalize() in x.header]
    logs = [found.primary.to_frame(), findings.stage_effects, findings.contrasts, findings.pairs]
    for table, frame in zip(shown, logs, strict=True):
        for heading, key in (name.capitalize(), "estimate"), ("Upper 95%", "upper"):
            cells = [float(row[table.header.index(heading)]) for row in table.rows]
            assert cells == pytest.approx(list(np.exp(frame[key])), abs=5e-4)
    assert f"{name} {np.exp(found.primary.estimate):.2f} (95% CI" in found.finding
    assert (name == "rate ratio") == ("rate of falls" in found.terms.measure)
    not_a_ratio = gather(found, [[1, 1, 0, 0]]).comparisons()[-1]
    assert "Estimate" in not_a_ratio.header


@pytest.mark.parametrize(
    ("estimates", "kept", "lower", "words"),
    [
        ([1, 3, 2], "b", False, "Mean Y was highest with “b”: 3.0 (95% CI 2.0 to 4.0). With"),
        ([1, 3, 2], "b", False, "95% confidence, it is the best of the 3 regimes."),
        ([1, 3, 2], "ac", True, "Mean Y was lowest with “a”: 1.0"),
        ([1, 3, 2], "ac", True, "only “b” can be ruled out as the best of the 3 regimes."),
        ([3, 3, 2], "abc", False, "highest with “a” (tied with 1 more)"),
        ([3, 3, 2], "abc", False, "none of the 3 regimes can be ruled out"),
        ([np.nan, 3, 2, 1], "ab", False, "the best of the 4 regimes is that one or “a”."),
        ([np.nan, 3, np.nan], "abc", False, "Only “b” could be estimated"),
        (range(8), "efgh", False, "the best is one of 4 of the 8 regimes"),
    ],
)
def test_the_finding_says_what_the_table_does(estimates, kept, lower, words):
    names = "abcdefgh"[: len(estimates)]
    design = smartsim.load_design({"treatments": ["A1"], "A1": {name: {} for name in names}})
    table = pd.DataFrame({"estimate": estimates, "in_best_set": [x in kept for x in names]})
    table = table.assign(lower=table["estimate"] - 1, upper=table["estimate"] + 1)
    assert words in best_set_finding(table, Terms(design, "Y", "mean", "mean", 0.05, lower))


def test_three_options_get_one_test():
    arms = {name: {"mean": k / 2, "sd": 1} for k, name in enumerate("abc")}
    design = smartsim.load_design({"treatments": ["A1"], "A1": arms})
    data = smartsim.simulate(design, 150, seed=1)
    found = analyze(data, "Y", design=design, aim="first-stage")
    assert found.primary.p_value == found.stage_effects()["joint_p_value"][0]
    assert found.finding.startswith("Mean Y differed between a, b and c (F(2, ")
    with pytest.raises(smartsim.InputError, match="just two options"):
        analyze(data, "Y", design=design, aim="first-stage", margin=1)


def test_a_primary_comparison_that_is_not_estimable_is_a_caution():
    data, options = trial("once")
    data = data.query("not (A1 == 'a' and A2 == 'c')")
    found = analyze(data, **options, aim="two-regimes", regimes=[1, 4])
    assert "could not be tested" in found.finding and not found.primary.met
    assert any(isinstance(x, Caution) and "primary" in x for x in found.notices)


@pytest.mark.parametrize(
    ("given", "option"),
    [
        ({"regimes": [1, 2]}, "regimes"),
        ({"aim": "two-regimes"}, "regimes"),
        ({"aim": "two-regimes", "regimes": [1, 2], "among": "R=no"}, "among"),
        ({"aim": "second-stage", "among": "R=yes"}, "among"),
        ({"margin": 1}, "margin"),
        ({"aim": "first-stage", "margin": 0}, "margin"),
        ({"shift_among": "A1=a"}, "shift_among"),
    ],
)
def test_an_option_that_would_be_ignored_is_refused(given, option):
    with pytest.raises(smartsim.InputError) as caught:
        analyze(STORED / "people.csv", "y", **TREE, **given)
    assert caught.value.option == option


def test_the_command_emits_every_further_result():
    flags = "--outcome y --treatments A1,A2 --tailoring R --imputation .imp --aim first-stage"
    arguments = ["analyze", str(STORED / "imputed.csv"), *flags.split()]
    arguments += ["--subgroup", "sex", "--shift", "-9,0,9", "--shift-among", "A1=a"]
    printed = CliRunner().invoke(main, arguments).stdout
    assert printed.startswith("Mean y was ")
    for words in "test of interaction", "tipping point", "Rubin's rules":
        assert words in " ".join(printed.split())
    found = json.loads(CliRunner().invoke(main, [*arguments, "--json"]).stdout)
    assert set(NUMBERS) <= found["primary"].keys() and found["imputations"] == 4
    assert [(x["column"], x["level"], len(x["regimes"])) for x in found["subgroups"]] == [
        ("sex", "F", 4),
        ("sex", "M", 4),
    ]
    assert sum(x["n"] for x in found["subgroups"]) == found["n"] == 160
    assert found["interactions"][0]["column"] == "sex" and found["interactions"][0]["p_value"] > 0
    assert [x["shift"] for x in found["shifts"]] == [-9, 0, 9]
    for key in "estimate", "se", "lower", "in_best_set":
        unshifted = [x[key] for x in found["shifts"][1]["regimes"]]
        assert unshifted == pytest.approx([x[key] for x in found["regimes"]])


def test_a_margin_in_percent_or_as_a_ratio_is_caught():
    data, options = trial("odds")
    options["aim"] = "first-stage"
    (caution,) = analyze(data, **options, margin=1.25).notices
    assert isinstance(caution, Caution) and "of 3.49" in caution and "margin=0.223" in caution
    assert not analyze(data, **options, margin=np.log(2)).notices
    with pytest.raises(smartsim.InputError, match="from 0 to 1"):
        analyze(data, **options | {"scale": "risk"}, margin=10)


def test_non_inferiority_in_an_inferred_design_says_how_to_turn_it_round():
    (notice,) = analyze(trial("once")[0], "Y", **TREE, aim="first-stage", margin=1).notices
    assert "a is not inferior to b" in notice and "lists b first" in notice
