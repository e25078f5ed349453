"""What programs may rely on. A line of fixtures/interface.txt must never be removed or changed.

After adding to the interface, append the lines that the failure lists.
"""

import inspect
import json
import shlex
from dataclasses import fields
from pathlib import Path

import click
import pandas as pd
import pytest
from click.testing import CliRunner

import estimators
import smartsim
import studies
from studies.cli import main
from studies.planning.assumptions import Assumptions

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests/fixtures"

TRIAL = "trial.csv --outcome Y --design design1"
COMMANDS = {
    "simulate": "design1 --n 200 --out trial.csv",
    "design": "prototypical",
    "power": "--cov extend-ipw --min-delta 2 --protocol",
    "size": "--design prototypical --min-delta 1.5 --sweep attrition=0,0.1",
    "effect": "--design prototypical --min-delta 1.5 --n 300",
    "analyze": f"{TRIAL} --min-delta 0.1 --resamples 100 --pairs --contrast 1,-1,0,0 "
    "--aim first-stage --shift 1",
    "validate": "design1 --n 100 --reps 5",
    "study": f"{shlex.quote(str(FIXTURES / 'study/study.toml'))} --reps 5",
    "pilot data": f"{TRIAL} --delta 0,1,0,1 --min-delta 1 --resamples 100",
    "pilot paths": "prototypical",
    "pilot accuracy": "design1 --n 100 --reps 2 --jobs 1",
    "pilot check": "design1 --n 100 --reps 1 --jobs 1",
}


def signatures():
    handed_on = {*estimators.__all__, *studies.__all__}
    for package in (smartsim, estimators, studies):
        for name in package.__all__:
            label = f"{package.__name__}.{name}"
            if package is smartsim and name in handed_on:
                yield label  # Its arguments are pinned under its own package.
            else:
                yield from signature(label, getattr(package, name))
    for field in fields(Assumptions):
        yield f"smartsim.plan option {field.name}={field.default!r}"


def signature(name, function):
    yield name
    if function in (smartsim.InputError, smartsim.Notice, smartsim.Design):
        return  # Users catch these or get them from a function. They never make one.
    for position, parameter in enumerate(inspect.signature(function).parameters.values(), 1):
        place = position if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else "keyword"
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{name} argument {place} {parameter.name}{default}"


def attributes():
    """Yield the attributes that docs/reference.md promises, having found each on a real result."""
    analysis = estimators.analyze(smartsim.simulate("design1", 200, seed=1), "Y", design="design1")
    plan, question = smartsim.plan("prototypical", min_delta=1.5), ([[1, 0], [0, 1]], [0, 1], 1)
    study = studies.Study("design1", n=100, reps=5)
    results = {
        "power": smartsim.power(*question, 10),
        "sample_size": smartsim.sample_size(*question),
        "plan": plan,
        "plan.power": plan.power(100),
        "plan.size": plan.size(),
        "plan.effect": plan.effect(100),
        "sweep": smartsim.sweep("attrition", [0], "prototypical", power=0.8, min_delta=1.5),
        "load_design": analysis.design,
        "regime_moments": smartsim.regime_moments("prototypical"),
        "load_scenario": smartsim.load_scenario("design1"),
        "extend_summary": smartsim.extend_summary(),
        "analyze": analysis,
        "best_set": analysis.best_set,
        "Study": study,
        "run_study": studies.run_study(study),
        "validate": studies.validate("design1", 100, reps=5),
        "retrospective_power": studies.retrospective_power(analysis, 0.1, resamples=0),
        "size_from_pilot": studies.size_from_pilot(analysis, [0, 1, 0, 1], 1, resamples=100),
        "pilot_accuracy": studies.pilot_accuracy("design1", n=[100], reps=2, jobs=1),
    }
    page = (ROOT / "docs/reference.md").read_text(encoding="utf-8").splitlines()
    for name, result in results.items():
        row = next(line for line in page if line.startswith(f"| `{name}("))
        for attribute in row.split("|")[-2].split("`")[1::2]:
            value = getattr(result, attribute.removesuffix("()"))
            label = f"{name} gives {attribute}"
            yield from signature(label, value) if callable(value) else [label]
            if attribute in ("to_frame()", "paths()", "pairs()", "stage_effects()"):
                value = value()
            if isinstance(value, pd.DataFrame):
                yield from (f"{label} column {column}" for column in value)


def flags(command=main, name="smartsim"):
    for parameter in command.params:
        choices = getattr(parameter.type, "choices", [""])
        yield from (
            f"{name} {flag} {choice}".strip() for flag in parameter.opts for choice in choices
        )
    if isinstance(command, click.Group):
        for child in command.list_commands(None):
            yield from flags(command.get_command(None, child), f"{name} {child}")


def json_keys():
    def keys(value, path):
        for item in value if isinstance(value, list) else []:
            yield from keys(item, path)
        for key, item in value.items() if isinstance(value, dict) else []:
            yield f"{path}.{key}"
            yield from keys(item, f"{path}.{key}") if key not in ("failures", "settings") else []

    for name, arguments in COMMANDS.items():
        result = CliRunner().invoke(main, f"{name} {arguments} --json")
        assert result.exit_code == 0, result.output
        yield from keys(json.loads(result.stdout), f"smartsim {name} prints ")


def interface():
    return {*signatures(), *attributes(), *flags(), *json_keys()}


def test_the_public_interface_is_the_pinned_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pinned = set((FIXTURES / "interface.txt").read_text(encoding="utf-8").splitlines())
    found = interface()
    assert sorted(pinned - found) == [], "These were released, and must keep working."
    assert sorted(found - pinned) == [], "These are new. Pin them if they are meant to be public."


def test_the_reference_names_everything_public():
    page = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    names = [*smartsim.__all__, *main.list_commands(None)]
    assert [name for name in names if f"`{name}" not in page] == []


def test_a_design_file_of_format_1_opens_whole():
    design = smartsim.load_design(FIXTURES / "design-format-1.toml")
    assert design.regimes == (
        "A1=usual care",
        "A1=therapy; A2=intensify if R=no",
        "A1=therapy; A2=add drug if R=no",
    )
    assert [path.probability for path in design.paths] == pytest.approx([0.24, 0.09, 0.27, 0.4])
    assert smartsim.regime_moments(design).theta == pytest.approx([9, 11.6, 12.8])


def test_a_design_file_of_format_2_opens_whole():
    file = FIXTURES / "design-format-2.toml"
    design = smartsim.load_design(file)
    assert smartsim.design_toml(design) == file.read_text(encoding="utf-8").partition("\n")[2]
    assert smartsim.regime_moments(design).theta == pytest.approx([10.9, 11.1, 9.9, 10.1])


def test_a_design_file_of_format_3_opens_whole():
    design = smartsim.load_design(FIXTURES / "design-format-3.toml")
    assert design.lower_is_better and design.kind.name == "a count outcome in clusters"
    words = design.outcome_name, design.outcome_unit, design.time_unit
    assert words == ("relapses", "episodes", "months")
    assert design.simulation.covariate_missing == 0.1
    assert smartsim.regime_moments(design).theta == pytest.approx([2.2, 1.6, 3])
