"""``import smartsim`` reaches every public name, lazily, and says when one of ours is shadowed."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import estimators
import smartsim
import studies

ROOT = Path(__file__).parents[1]


def python(*arguments, folder):
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize("package", [estimators, studies])
def test_the_face_hands_on_the_very_same_objects(package):
    assert package.__all__
    for name in package.__all__:
        assert getattr(smartsim, name) is getattr(package, name)


def test_star_and_dir_give_every_name():
    names = {}
    exec("from smartsim import *", names)
    assert {"plan", "analyze", "run_study"} <= set(names) - {"__builtins__"} <= set(dir(smartsim))


def test_no_module_takes_the_place_of_a_public_name():
    for package in (smartsim, estimators, studies):
        modules = {path.stem for path in (ROOT / package.__name__).iterdir()}
        assert not modules & set(package.__all__)


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="'smartsim' has no attribute 'analyse'"):
        smartsim.analyse  # noqa: B018


def test_the_version_is_the_projects():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert smartsim.__version__ == project["version"]


def test_neither_the_import_nor_the_help_loads_anything_heavy(tmp_path):
    code = (
        "import sys, smartsim; dir(smartsim); assert 'studies' not in sys.modules;"
        "from studies.cli import main; main(['--help'], standalone_mode=False);"
        "assert 'smartsim.options' not in sys.modules;"
        "from studies.cli import COMMANDS;"
        "[main([name, '--help'], standalone_mode=False) for name in COMMANDS];"
        "assert not {'numpy', 'pandas', 'scipy', 'matplotlib'} & set(sys.modules)"
    )
    result = python("-c", code, folder=tmp_path)
    assert result.returncode == 0, result.stderr


def test_the_list_of_commands_has_the_first_line_of_each():
    from studies.cli import COMMANDS, main

    assert COMMANDS == {x: main.get_command(None, x).help.partition("\n")[0] for x in COMMANDS}


@pytest.mark.parametrize(
    ("file", "arguments"),
    [
        ("estimators.py", ["-c", "import smartsim; smartsim.analyze"]),
        ("estimators.py", ["-c", "import studies; studies.Study"]),
        ("studies/__init__.py", ["-c", "from smartsim import run_study"]),
        ("studies.py", ["-m", "smartsim", "--help"]),
        ("estimators/__init__.py", ["-m", "smartsim", "--help"]),
    ],
)
def test_a_shadow_is_named_and_never_run(tmp_path, file, arguments):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("print('ran')")
    result = python(*arguments, folder=tmp_path)
    assert f"{Path(file).parts[0]} shadows smartsim's own package" in result.stderr
    assert result.returncode and not result.stdout


def test_a_plain_folder_of_studies_shadows_nothing(tmp_path):
    (tmp_path / "studies").mkdir()
    assert "Usage: smartsim" in python("-m", "smartsim", "--help", folder=tmp_path).stdout
