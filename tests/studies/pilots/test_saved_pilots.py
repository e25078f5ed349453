"""Simulated pilots are saved and resumed as studies are."""

import json

import numpy as np
import pandas as pd
import pytest

from smartsim import InputError, load_run, pilot_accuracy

PILOTS = {"n": [40, 80], "reps": 30, "jobs": 1}


def test_pilots_resume_and_answer_another_accuracy_without_running_again(tmp_path):
    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pilot_accuracy("design1", out=tmp_path, progress=stop, **PILOTS)
    for accuracy, expected in ((0.2, [25, 30, 0, 25, 30]), (0.4, [30, 30])):
        seen = []
        found = pilot_accuracy(
            "design1", accuracy, out=tmp_path, progress=lambda x, _, s=seen: s.append(x), **PILOTS
        )
        assert seen == expected
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "pilots.csv"), found.to_frame())
    pd.testing.assert_frame_equal(found.rows, pilot_accuracy("design1", 0.4, **PILOTS).rows)
    with pytest.raises(InputError, match="different settings: power"):
        pilot_accuracy("design1", power=0.9, out=tmp_path, **PILOTS)
    with pytest.raises(InputError, match="simulated pilots"):
        load_run(tmp_path)


def test_pilots_of_an_earlier_format_resume_only_if_they_give_the_same_sizes(tmp_path):
    def resume():
        record = json.loads((tmp_path / "run.json").read_text())
        (tmp_path / "run.json").write_text(json.dumps(record | {"format": 2}))
        return pilot_accuracy("design1", out=tmp_path, **PILOTS).rows

    first = pilot_accuracy("design1", out=tmp_path, **PILOTS).rows
    pd.testing.assert_frame_equal(resume(), first)
    with np.load(path := tmp_path / "blocks/s1-n80-t1.npz") as saved:
        arrays = dict(saved)
    np.savez(path, **arrays | {"ratios": arrays["ratios"] * 1.01})
    with pytest.raises(InputError, match="pilots gave other sizes"):
        resume()
