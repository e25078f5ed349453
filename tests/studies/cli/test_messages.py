"""Messages name what the user typed."""

import ast
import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

import smartsim
from smartsim import InputError, checks
from smartsim.errors import keyword, notify
from studies.cli import lists, main

_SPEAKERS = ("InputError", "notify", "_doubt")


def run(line, *more):
    return CliRunner().invoke(main, [*line.split(), *map(str, more)])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("size --design design1 --min-delta -1", "--min-delta is -1"),
        ("size --design design1 --min-delta=99", "--min-delta"),
        ("size --design design1", "--min-delta"),
        ("size --design design1 --min-delta 0.5 --power 2", "--power is 2"),
        ("size --design prototypical --effect-size 0.3", "--response-rate"),
        ("size --design design1 --min-delta 0.5 --among R=0", "use of --among"),
        ("size --design design1 --min-delta 0.5 --aim best-estimate", "use of --min-delta"),
        ("size --design design1 --min-delta 0.5 --draws 20000", "with --method monte-carlo"),
        ("size --design design1 --aim second-stage --among R=0 --effect-size 1", "for --among"),
        ("size --design prototypical --min-delta 1 --times 0,1,2", "--randomized-at needs"),
        ("pilot paths design1 --per-path 0", "--per-path"),
    ],
)
def test_an_error_names_the_flag(line, words):
    result = run(line)
    assert result.exit_code == 2
    assert words in result.stderr
    assert "_" not in result.stderr


@pytest.mark.parametrize(
    ("command", "name", "value", "shown"),
    [
        ("validate design1", "min_delta", None, "--min-delta"),
        ("validate design1", "overwrite", True, "--overwrite"),
        ("validate design1", "variance", "corrected", "--variance corrected"),
        ("validate design1", "dropout", "weight", 'dropout="weight"'),
        ("validate design1", "truth_n", None, "truth_n"),
        ("analyze x --outcome Y", "id_column", ["a b", "c,d"], """--id-column 'a b,"c,d"'"""),
        (
            "analyze x --outcome Y",
            "covariates",
            [["a", "b"], []],
            "--covariates a,b --covariates ''",
        ),
        ("analyze x --outcome Y", "working_models", None, "--working-model"),
    ],
)
def test_only_the_commands_own_keywords_are_spelt_as_flags(
    monkeypatch, command, name, value, shown
):
    def callback(**_):
        notify(f"Give {keyword(name, value)}.")
        raise InputError(f"Give {keyword(name, value)}.")

    monkeypatch.setattr(main.get_command(None, command.split()[0]), "callback", callback)
    lines = run(command).stderr.splitlines()
    assert lines == [f"{kind}: Give {shown}." for kind in ("Notice", "Error")]
    assert keyword(name) == name


@pytest.mark.parametrize(("flags", "words"), [("", ": reps is 0"), ("--reps 2 --n 1", "--n is 1")])
def test_a_study_names_the_key_or_the_flag_that_a_value_came_from(tmp_path, flags, words):
    (file := tmp_path / "study.toml").write_text("format = 1\nreps = 0\n[scenarios.design1]\n")
    assert words in run(f"study {file} {flags}").stderr


def test_a_design_files_key_is_named_by_the_flag_that_set_it(tmp_path):
    smartsim.simulate("visits", 60, seed=1).to_csv(file := tmp_path / "trial.csv", index=False)
    result = run(f"analyze {file} --design visits --outcome Y0,Y1,Y2 --times 0,8,2")
    assert "--times is 0, 8, 2" in result.stderr


def test_no_message_of_the_library_names_a_flag_outside_a_command():
    root = Path(smartsim.__file__).parents[1]
    for file in (x for folder in ("smartsim", "estimators") for x in (root / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") in _SPEAKERS:
                text = ast.unparse(node)
                assert "`smartsim " in text or not re.search(r"--[a-z]", text), file


def test_running_out_of_memory_gives_a_message(monkeypatch):
    monkeypatch.setattr(main.get_command(None, "design"), "callback", lambda **_: bytearray(2**62))
    result = run("design design1")
    assert result.exit_code == 2
    assert "out of memory" in result.stderr


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (5_000_001, "5,000,001, but must be at least 1 and at most 5,000,000"),
        (2.0000001, "2.0000001"),
    ],
)
def test_a_value_never_looks_like_its_limit(value, words):
    with pytest.raises(InputError, match=words):
        checks.count(value, "n", 1, 5e6)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("", ()),
        (" a, b c,", ("a", "b c")),
        ('"Age, years",sex', ("Age, years", "sex")),
        ("sex, `a,b` ,'c, d'", ("sex", "a,b", "c, d")),
        ("mother's age,father's age", ("mother's age", "father's age")),
    ],
)
def test_a_list_of_names(text, names):
    assert lists.names(text) == names


def test_a_column_with_a_comma_can_be_named(tmp_path):
    data = smartsim.simulate("design1", 100, seed=1)
    data.assign(**{"Age, years": data.O11}).to_csv(file := tmp_path / "trial.csv", index=False)
    line = f"analyze {file} --outcome Y --design design1 --json --covariates"
    plain, quoted = (json.loads(run(line, x).stdout) for x in ("O11,O12", '"Age, years",O12'))
    assert quoted["regimes"] == plain["regimes"]


@pytest.mark.parametrize(
    "call",
    [
        lambda x: smartsim.retrospective_power(x, 0.5),
        lambda x: smartsim.size_from_pilot(x, [0, 1], 0.5),
        lambda x: smartsim.save_report(x, "trial.html"),
        lambda x: smartsim.analyze("trial.csv", "Y", design="design1", estimator=x),
        lambda x: smartsim.design_toml(x),
        lambda x: smartsim.run_study(x),
    ],
)
def test_a_dict_in_place_of_an_object_is_named(call):
    with pytest.raises(InputError, match="of type dict, but must be"):
        call({"theta": [0, 1]})


def test_a_report_is_never_saved_under_another_formats_name(tmp_path):
    smartsim.simulate("design1", 100, seed=1).to_csv(file := tmp_path / "trial.csv", index=False)
    result = run(f"analyze {file} --outcome Y --design design1 --report", tmp_path / "trial.pdf")
    assert "End it in .html or .docx" in result.stderr
    assert not (tmp_path / "trial.pdf").exists()


@pytest.mark.parametrize("ask", ["size", "power --n 90", "size --sweep alpha=0.05,0.1"])
def test_squared_errors_in_place_of_sigma_are_doubted_above_the_answer(tmp_path, ask):
    (file := tmp_path / "cov.csv").write_text("0.04,0\n0,0.05\n")
    result = run(f"{ask} --cov {file} --delta 0,0.5 --min-delta 0.5")
    assert result.stdout.startswith("Caution: Σ looks too small")
    assert result.output.count("Σ looks too small") == 1


def test_the_plain_functions_doubt_squared_errors_too():
    cov = [[0.04, 0], [0, 0.05]]
    with pytest.warns(smartsim.Notice, match="Σ looks too small"):
        smartsim.sample_size(cov, [0, 0.5], 0.5)
    with pytest.warns(smartsim.Notice, match="Σ looks too small"):
        smartsim.power(cov, [0, 0.5], 0.5, 90)


def test_thin_paths_of_clusters_are_counted_in_clusters():
    data = smartsim.simulate("clustered", 18, seed=1)
    notices = smartsim.analyze(data, "Y", design="clustered", cluster="cluster").notices
    assert "complete clusters" in "".join(notices) and "record" not in "".join(notices)
