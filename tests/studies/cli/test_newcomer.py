"""Slips and surroundings that a first-time user brings."""

import os
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

import smartsim
import studies
from estimators import Estimator, analyze
from smartsim import InputError, Notice
from smartsim.design.file import starter_file
from studies.cli import main

COLUMNS = {"treatments": ["A1", "A2"], "tailoring": "R"}


def test_output_survives_a_legacy_code_page():
    command = [sys.executable, "-c", "from studies.cli import main; main()", "design", "one-arm"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert "Σ" in printed.decode()


def test_an_inferred_design_says_so_and_random_filler_draws_a_notice():
    data = smartsim.simulate("design1", 200, seed=1)
    assert "inferred from the data" in repr(analyze(data, "Y", **COLUMNS))
    assert "inferred" not in repr(analyze(data, "Y", design="design1"))
    data["A2"] = data.A2.where(data.R == "0", np.where(data.id % 2, "1", "-1"))
    with pytest.warns(Notice, match="everyone is taken to have been re-randomised"):
        analyze(data, "Y", **COLUMNS)


def test_stray_values_are_named_before_their_group_is_taken_for_dropouts():
    data = smartsim.simulate("design1", 200, seed=1)
    data.loc[data.index[(data.A1 == "1") & (data.R == "1")][:2], "A2"] = ["1", "-1"]
    with pytest.warns(Notice, match="If they are stray"), pytest.raises(InputError):
        analyze(data, "Y", **COLUMNS)


def test_a_misspelt_level_that_undoes_a_randomisation_draws_a_notice(tmp_path):
    file = tmp_path / "typo.toml"
    file.write_text(starter_file("prototypical").replace("no.A2.augment", "noo.A2.augment"))
    with pytest.warns(Notice, match="single option.*R=noo"):
        smartsim.load_design(file)


def test_effects_in_the_wrong_unit_are_refused():
    with pytest.raises(InputError, match="same unit"):
        smartsim.sample_size(np.eye(2), [0, 1e-200], 1e-200)


def test_retrospective_power_names_the_scale_of_min_delta():
    data = smartsim.simulate("design1", 400, seed=1)
    data["Y"] = (data.Y > 1) * 1
    analysis = analyze(data, "Y", design="design1", estimator=Estimator(scale="log-odds"))
    printed = repr(studies.retrospective_power(analysis, 0.01, resamples=0))
    assert "from the best in log odds" in " ".join(printed.split())


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("suffix", "told"), [("png", 1), ("svg", 0)])
def test_labels_that_the_font_lacks_draw_one_notice(tmp_path, suffix, told):
    file = tmp_path / "design.toml"  # Unicode has not assigned these two, so no font has them.
    file.write_text('treatments = ["A"]\nA."\u0378" = {}\nA."\u0379" = {}', encoding="utf-8")
    result = CliRunner().invoke(
        main, ["design", str(file), "--plot", str(tmp_path / f"x.{suffix}")]
    )
    assert (result.exit_code, result.stderr.count("No font on this")) == (0, told)
