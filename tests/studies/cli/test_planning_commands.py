"""The commands design, power, size and effect, and the figures that they save."""

import itertools
import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from matplotlib.backends.backend_agg import FigureCanvasAgg
from shared_files import reference

import smartsim
from smartsim.options.common import AIM
from studies.cli import main
from studies.planning.assumptions import AIMS
from studies.plots.diagram import design_figure
from studies.plots.style import figure_bytes


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my cov.csv").write_text("4,1,0\n1,2,1\n0,1,6\n")


def run(line):
    return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def answer(line):
    result = run(f"{line} --json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize("method", ["ipw", "aipw"])
def test_extend_is_one_command(method):
    truth = reference(f"extend_{method}")
    power = answer(f"power --cov extend-{method} --min-delta 2")
    [row] = power["rows"]
    assert row["n"] == 250
    assert [row["bound"], row["exact"]] == pytest.approx([truth["bound"], truth["exact"]], abs=2e-3)
    assert power["critical_values"] == pytest.approx(truth["critical_values"], abs=2e-3)
    assert any("no evidence about this one" in notice for notice in power["notices"])


COV = "--cov 'my cov.csv'"


@pytest.mark.parametrize(
    "line",
    [
        "size --design prototypical --min-delta 1.5 --lower-is-better --probabilities observed",
        "size --design everyone --aim second-stage --among R=no --change '*.sd=7' --power 0.9",
        "power --design one-arm --effect-size 0.3 --response-rate 0.3,0.5 --n 100:300:100",
        f"power {COV} --theta -1,0,0.3 --aim two-regimes --regimes 1,3 --n 90 --alpha 0.01",
        f"size {COV} --delta 0,0.3,0.2 --min-delta 0.2 --standardized --attrition 0.125",
        f"size {COV} --delta 0,1,2 --aim best-estimate --structure exchangeable --blocks a,b,b",
        f"effect {COV} --delta 0,1,2 --min-delta 1 --n 99 --method monte-carlo --seed 3",
        "power --design prototypical --aim first-stage --n 1e30",
        "effect --cov extend-ipw --aim any-difference --correlation 0.5",
        "size --design prototypical --min-delta 1 --sweep 'A1.*.R.yes.probability=0.2,0.5'",
        "power --cov extend-aipw --sweep min-delta=1,2,3",
    ],
)
def test_the_protocols_command_reproduces_the_answer(line):
    first = answer(f"{line} --protocol --plot figure.svg")
    again = answer(first["protocol"].partition("run: smartsim ")[2])
    del again["command"], again["notices"]
    assert again == {key: first[key] for key in again}
    assert "<svg" in Path("figure.svg").read_text()
    assert first["protocol"] in run(f"{line} --protocol").stdout


def test_monte_carlo_errors_cover_the_deterministic_answer():
    line = "size --design prototypical --min-delta 1.5"
    drawn, fixed = answer(f"{line} --method monte-carlo"), answer(line)
    assert fixed["n_exact_mcse"] is None
    assert abs(drawn["n_exact_unrounded"] - fixed["n_exact_unrounded"]) < 4 * drawn["n_exact_mcse"]
    assert "Monte Carlo error" in " ".join(run(f"{line} --method monte-carlo").stdout.split())


def test_the_command_offers_every_aim():
    assert tuple(AIMS) == AIM.choices


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("power --design prototypical --min-delta 1", "n is missing"),
        ("power --design prototypical --min-delta 1 --sweep alpha=0.1", "n is missing"),
        ("power --design prototypical --min-delta 1 --n 9,99 --sweep alpha=0.1", "one --n"),
        ("size --design prototypical --min-delta 1 --sweep alfa=0.1", "Did you mean 'alpha'"),
        ("size --design prototypical --min-delta 1 --sweep 0.1", "no name"),
        ("size --design prototypical --min-delta 1 --change *.sd=1,2", "one value"),
        ("size --design prototypical --min-delta nan", "finite"),
        ("size --design prototypical --min-delta 1 --plot x.toml", "image format"),
        (f"size {COV} --delta 0,1 --min-delta 1", "length 2"),
        ("size --cov absent.csv --delta 0,1 --min-delta 1", "does not exist"),
        ("design design2-as-printed", "smartsim validate"),
    ],
)
def test_bad_input_exits_with_2(line, reason):
    result = run(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert reason in result.stderr


def test_a_size_from_a_covariance_imports_no_heavy_library():
    code = (
        "import sys; from studies.cli import main; main(standalone_mode=False); "
        "sys.exit(bool({'pandas', 'matplotlib'} & set(sys.modules)))"
    )
    arguments = shlex.split(f"size {COV} --delta 0,1,1 --min-delta 1")
    subprocess.run([sys.executable, "-c", code, *arguments], check=True, capture_output=True)


def test_the_starter_file_is_never_written_over():
    built_in = answer("design prototypical --out mine.toml")
    assert built_in["theta"] == pytest.approx([11.6, 12.8, 10.5, 11])
    assert answer("design mine.toml") == built_in == answer("design prototypical --out mine.toml")
    text = Path("mine.toml").read_text()
    assert text.startswith("#")
    assert run("design one-arm --out mine.toml").exit_code == 2
    assert Path("mine.toml").read_text() == text


def test_a_bare_design_lists_its_regimes():
    Path("bare.toml").write_text('treatments = ["A"]\nA.x = {}\nA.y.R = {yes = {}, no = {}}')
    described = answer("design bare.toml --plot bare.png")
    assert described["regimes"] == ["A=x", "A=y"]
    assert "theta" not in described
    assert Path("bare.png").read_bytes().startswith(b"\x89PNG")


def test_a_large_diagram_keeps_its_labels_apart_and_as_typed():
    def fork(variable, then):
        return {variable: {"<b>$x$</b>": then, "a long course of behavioural therapy " * 2: then}}

    third = fork("R2", fork("A3", {}))
    tree = fork("A1", fork("R1", fork("A2", third)))
    design = smartsim.load_design({"treatments": ["A1", "A2", "A3"], **tree})
    assert len(design.regimes) == 128
    figure = design_figure(design)
    renderer = FigureCanvasAgg(figure).get_renderer()
    boxes = [text.get_window_extent(renderer) for text in figure.axes[0].texts if text.get_text()]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert b">&lt;b&gt;$x$&lt;/b&gt;" in figure_bytes(figure, "svg")
