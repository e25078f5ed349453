"""What a colleague gets: the finding in words, the report, the figure and the tables."""

import html
import re

import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from shared_files import shared

import smartsim
from estimators import summary
from smartsim.display import Table
from studies.cli import main

LABELLED = """
format = 2
treatments = ["A1", "A2"]
[A1.1]
label = "Therapy <b>"
R.1 = { label = "good" }
R.0 = { label = "poor", A2.1 = { label = "more therapy" }, A2.-1 = { label = "=both" } }
[A1.-1]
label = "Drug"
R.1 = { label = "good" }
R.0 = { label = "poor", A2.1 = { label = "a higher dose" }, A2.-1 = { label = "=both" } }
"""


def analyze(*arguments):
    return CliRunner().invoke(main, ["analyze", *map(str, arguments)])


@pytest.fixture
def trial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    smartsim.simulate("design1", 200, seed=1).to_csv("trial.csv", index=False)
    (tmp_path / "design.toml").write_text(LABELLED)
    return "trial.csv", "--outcome", "Y", "--design", "design.toml"


def test_a_level_with_the_word_or_is_not_taken_for_another():
    def arm(*options):
        later = {"A2": {option: {"mean": 0, "sd": 1} for option in options}}
        return {"R": {"yes": {"probability": 0.4, "mean": 0, "sd": 1}, "no": later}}

    design = {"treatments": ["A1", "A2"], "A1": {"CBT": arm("a", "b"), "CBT or IPT": arm("c", "d")}}
    analysis = smartsim.analyze(smartsim.simulate(design, 300, seed=1), "Y", design=design)
    effects = summary.described_effects(analysis.stage_effects_with_forks(), analysis.terms)
    groups = ["everyone", "non-responders to CBT", "non-responders to CBT or IPT"]
    assert effects["among"].tolist() == groups


def test_each_arm_keeps_its_own_labels(trial):
    analysis = smartsim.analyze("trial.csv", "Y", design="design.toml")
    said = dict(zip(analysis.regimes, analysis.design.sentences, strict=True))
    assert said["A1=1; A2=1 if R=0"] == "Start with Therapy <b>. If R is poor, give more therapy."
    assert said["A1=-1; A2=1 if R=0"] == "Start with Drug. If R is poor, give a higher dose."
    effects = summary.described_effects(analysis.stage_effects_with_forks(), analysis.terms)
    assert effects["comparison"][1] == "more therapy / a higher dose minus =both"
    assert "A1" not in analyze(*trial).stdout


def test_the_report_runs_from_cautions_to_methods(tmp_path):
    file = tmp_path / "report.html"
    flags = ["--outcome", "Y", "--treatments", "A1,A2", "--tailoring", "O2"]
    result = analyze(shared("trials/codiacs.csv"), *flags, "--report", file, "--title", "A <i>")
    assert result.stdout.startswith("Caution: ")
    page = file.read_text(encoding="utf-8")
    parts = "<h1>A &lt;i&gt;", "counts contradict", "was highest with", "Flow of", "<h2>Methods"
    places = [page.index(part) for part in parts]
    assert places == sorted(places)


def test_the_report_names_a_regime_ruled_out_with_zero_in_its_intervals(tmp_path):
    data = shared("trials/adhd.csv")
    analysis = smartsim.analyze(data, "Y", treatments=["A1", "A2"], tailoring="R")
    own = analysis.pairs().query("first == 1")
    assert (own.lower < 0).all() and (own.upper > 0).all() and not analysis.best_set.in_best_set[0]
    smartsim.save_report(analysis, tmp_path / "a.html", pairs=True)
    page = html.unescape((tmp_path / "a.html").read_text(encoding="utf-8"))
    assert "one-sided" in page and "Here that is so for regime 1." in page


@pytest.mark.parametrize("unit", [1e-3, 1, 37, 1e5])
def test_columns_of_numbers_line_up(unit):
    data = smartsim.simulate("design1", 200, seed=1)
    analysis = smartsim.analyze(data.assign(Y=(data.Y - 1) * unit), "Y", design="design1")
    table = next(block for block in analysis.blocks() if isinstance(block, Table))
    headings = ("Estimate", "SE", "Lower 95%", "Upper 95%", "Behind by at most")
    numbers = [row[table.header.index(heading)] for row in table.rows for heading in headings]
    assert all(re.fullmatch(r"-?[\d.]+", cell) for cell in numbers)
    assert len({len(cell.partition(".")[2]) for cell in numbers}) == 1


def test_tables_and_the_figure_leave_the_tool(trial, tmp_path):
    result = analyze(*trial, "--pairs", "--out", "t.xlsx", "--plot", "f.svg", "--title", "$Mine$")
    assert result.exit_code == 0, result.output
    book = openpyxl.load_workbook("t.xlsx")
    assert book.sheetnames == ["Regimes", "Paths", "Stage effects", "All pairs"]
    table = pd.read_excel("t.xlsx", engine="calamine")
    theta = smartsim.analyze("trial.csv", "Y", design="design.toml").theta
    assert list(table["Estimate"]) == pytest.approx(theta) and "Lower 95% limit" in table
    figure = (tmp_path / "f.svg").read_text(encoding="utf-8")
    assert "$Mine$" in figure and "a higher dose" in figure


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--out trial.csv --overwrite", "which the analysis reads"),
        ("--out t.doc", ".xlsx"),
        ("--plot f.bmp", ".svg"),
        ("--title Mine", "--report"),
    ],
)
def test_outputs_that_cannot_be_made_are_refused_first(trial, tmp_path, flags, cause):
    before = (tmp_path / "trial.csv").read_bytes()
    result = analyze(*trial, *flags.split())
    assert (result.exit_code, result.stdout) == (2, "") and cause in result.stderr
    assert (tmp_path / "trial.csv").read_bytes() == before
