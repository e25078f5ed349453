"""Every command follows a design's direction, unless a flag overrules it."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner

import smartsim
from studies.cli import main

PLAN = "--design d.toml --min-delta 1.5"
TRIAL = "../trial.csv --outcome Y --design d.toml"
PILOTS = "d.toml --min-delta 1.5 --n 100 --reps 2 --jobs 1"
COMMANDS = {
    "size": f"size {PLAN}",
    "size, swept": f"size {PLAN} --sweep attrition=0,0.1",
    "size, optimised": f"size {PLAN} --optimize-allocation",
    "power": f"power {PLAN} --n 300 --simulate --reps 100 --jobs 1",
    "power, from a table": f"power {PLAN} --theta 1,2,4,4.5 --se 1,1,1,1 --trial-size 90",
    "effect": f"effect {PLAN} --n 300",
    "analyze": f"analyze {TRIAL} --min-delta 1 --resamples 0",
    "validate": "validate d.toml --min-delta 1.5 --n 200 --reps 20 --jobs 1",
    "pilot data": f"pilot data {TRIAL} --theta 1,2,4,4.5 --min-delta 2 --resamples 100",
    "pilot accuracy": f"pilot accuracy {PILOTS}",
    "pilot check": f"pilot check {PILOTS}",
}
STUDY = 'format = 1\nn = 200\nreps = 20\nmin_delta = 1.5\n{}\n[scenarios."d.toml"]\n'


def numbers_in(value):
    """Yield a result's numbers, apart from a design's format, which its direction raises."""
    if isinstance(value, dict):
        value = [item for key, item in value.items() if key != "format"]
    if isinstance(value, list):
        for item in value:
            yield from numbers_in(item)
    elif type(value) in (int, float):
        yield value


@pytest.fixture
def numbers(tmp_path, monkeypatch):
    """Run a command in a folder whose design says that lower, or higher, is better."""
    design = smartsim.load_design("prototypical")
    smartsim.simulate(design, 300, seed=1).to_csv(tmp_path / "trial.csv", index=False)

    def run(better, line, study_key=""):
        (tmp_path / better).mkdir(exist_ok=True)
        monkeypatch.chdir(tmp_path / better)
        stated = replace(design, lower_is_better=better == "lower")
        Path("d.toml").write_text(smartsim.design_toml(stated), encoding="utf-8")
        Path("study.toml").write_text(STUDY.format(study_key), encoding="utf-8")
        result = CliRunner().invoke(main, f"{line} --json")
        assert result.exit_code == 0, result.output
        return list(numbers_in(json.loads(result.stdout)))

    return run


@pytest.mark.parametrize("line", COMMANDS.values(), ids=COMMANDS)
def test_a_command_follows_the_design_unless_told_otherwise(numbers, line):
    lower, higher = numbers("lower", line), numbers("lower", f"{line} --higher-is-better")
    assert lower == numbers("higher", f"{line} --lower-is-better")
    assert higher == numbers("higher", line)
    assert lower != higher


def test_every_command_with_the_flag_is_tested():
    commands = {name: main.get_command(None, name) for name in main.list_commands(None)}
    commands |= {f"pilot {name}": one for name, one in commands.pop("pilot").commands.items()}
    assert {name for name, one in commands.items() if "lower_is_better" in one.flags} <= {*COMMANDS}


def test_a_study_file_follows_its_design_unless_it_says_otherwise(numbers):
    line = "study study.toml --jobs 1"
    lower, higher = numbers("lower", line), numbers("lower", line, "lower_is_better = false")
    assert lower == numbers("higher", line, "lower_is_better = true")
    assert higher == numbers("higher", line)
    assert lower != higher


def test_a_study_refuses_designs_that_disagree():
    lower = replace(smartsim.load_design("everyone"), lower_is_better=True)
    with pytest.raises(smartsim.InputError, match="Lower is better in some"):
        smartsim.Study(["prototypical", lower], n=100)


def test_a_saved_design_keeps_the_direction(numbers):
    numbers("higher", f"analyze {TRIAL} --lower-is-better --save-design saved.toml")
    assert "Lower outcomes are better" in CliRunner().invoke(main, "design saved.toml").stdout


def test_the_command_that_reproduces_a_plan_overrules_the_design_as_the_plan_did():
    design = replace(smartsim.load_design("prototypical"), lower_is_better=True)
    assert "-is-better" not in smartsim.plan(design, min_delta=1.5).size().command
    overruled = smartsim.plan(design, min_delta=1.5, lower_is_better=False)
    assert "--higher-is-better" in overruled.size().command
