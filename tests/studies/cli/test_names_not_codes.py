"""Where a design labels its coded levels, the commands print the labels."""

import re

import pytest
from click.testing import CliRunner

from studies.cli import main

DESIGN = """
treatments = ["A1", "A2"]

[A1.1]
label = "CBT"
R.1 = { label = "responder", probability = 0.4, success = 0.7 }
R.0.label = "non-responder"
R.0.A2.1 = { label = "switch", success = 0.1 }
R.0.A2.2 = { label = "combine", success = 0.5 }

[A1.2]
label = "sertraline"
R.1 = { label = "responder", probability = 0.4, success = 0.3 }
R.0.label = "non-responder"
R.0.A2.1 = { label = "switch", success = 0.05 }
R.0.A2.2 = { label = "combine", success = 0.2 }
"""
STUDY = 'n = [60]\nreps = 5\n[scenarios."design.toml"]\n'
PLAN = "--design design.toml --aim two-regimes --regimes 2,3"
ANALYZE = "analyze trial.csv --outcome Y --design design.toml"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "design.toml").write_text(DESIGN)
    (tmp_path / "study.toml").write_text(STUDY)

    def printed(command):
        result = CliRunner().invoke(main, command.split(), env={"COLUMNS": "250"})
        assert result.exit_code == 0, result.output
        return " ".join(result.output.split())

    return printed


@pytest.mark.parametrize(
    "command",
    [
        "design design.toml",
        f"size {PLAN} --protocol",
        f"size {PLAN} --optimize-allocation",
        f"power {PLAN} --n 80",
        f"validate design.toml {PLAN.split(maxsplit=2)[2]} --n 60 --reps 5 --jobs 1",
        "study study.toml --full --jobs 1",
    ],
)
def test_no_code_stands_for_a_name(run, command):
    text = run(command)
    assert "CBT, then combine for non-responders" in text
    assert not re.search(r"\b(A1|A2|R) ?=|\bR is|[Rr]egime \d", text)


def test_cautions_name_their_paths(run, tmp_path):
    mixed = [f"{path},{y}" for path in ("1,1,", "1,0,2", "2,1,", "2,0,2") for y in (0, 1)]
    rows = [*mixed, "1,0,1,0"] * 6
    (tmp_path / "trial.csv").write_text("\n".join(["A1,R,A2,Y", *rows]))
    text = run(f"{ANALYZE} --pairs")
    assert "nobody completed these paths: (sertraline, non-responders, then switch)" in text
    assert "the same outcome: (CBT, non-responders, then switch)" in text
    assert not re.search(r"\b(A1|A2|R) ?=|\bR is", text)


def test_a_plan_on_log_odds_says_how_to_analyse_so(run):
    assert "give --scale log-odds: the default is the risk difference" in run(f"size {PLAN}")
    assert "--scale log-odds" in run(f"size {PLAN} --protocol")
    assert "give --scale" not in run(f"size {PLAN} --scale risk")
