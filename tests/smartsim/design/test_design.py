import itertools
import tomllib

import numpy as np
import pytest
from builders import designs, end, three_stage
from hypothesis import assume, given
from shared_files import shared

import smartsim
from smartsim import InputError, load_design
from smartsim.design.file import BUILT_IN
from smartsim.text import level_key


@pytest.mark.parametrize(
    ("name", "regimes"), list(zip(BUILT_IN, [8, 4, 3, 4, 5, 8, 4, 4, 4], strict=True))
)
def test_built_in_designs_embed_their_regimes(name, regimes):
    assert len(set(load_design(name).regimes)) == regimes


def test_the_papers_designs_keep_the_papers_order():
    assert load_design("design1").regimes == (
        "A1=1; A2=1 if R=0",
        "A1=-1; A2=1 if R=0",
        "A1=1; A2=-1 if R=0",
        "A1=-1; A2=-1 if R=0",
    )
    assert [label[-8] for label in load_design("design2").regimes[1:]] == list("4123")


def test_a_three_stage_label_says_when_each_treatment_is_given():
    assert three_stage().regimes[0] == (
        "A1=a; A2=p if R1=no; A3=u if R1=yes, R2=no; A3=u if R1=no, R2=no"
    )
    assert three_stage().regimes[-1] == "A1=b"


def test_the_reference_file_is_the_built_in_prototypical_design():
    assert load_design(shared("reference/prototypical.toml")) == load_design("prototypical")


@given(designs)
def test_regimes_are_the_distinct_ways_of_fixing_every_randomisation(design):
    forks = {
        h: [b.level for b in node.branches] for h, node in design.nodes.items() if node.randomised
    }
    assume(len(forks) <= 9)
    reachable = set()
    for levels in itertools.product(*forks.values()):
        fixed = dict(zip(forks, levels, strict=True))
        reachable.add(
            tuple(
                all(
                    fixed.get(p.history[:i], level) == level
                    for i, (_, level) in enumerate(p.history)
                )
                for p in design.paths
            )
        )
    assert sorted(reachable) == sorted(map(tuple, design.consistent[:, : len(design.paths)]))
    assert len(set(design.regimes)) == len(reachable)


@given(designs)
def test_each_regime_covers_everyone_once(design):
    tailoring = [path.tailoring_probability for path in design.paths]
    assert np.allclose(design.consistent[:, : len(tailoring)] @ tailoring, 1)
    assert sum(path.probability for path in design.paths) == pytest.approx(1)


@given(designs)
def test_a_written_design_reads_back_the_same(design):
    assert load_design(tomllib.loads(smartsim.design_toml(design))) == design


def test_awkward_names_survive_writing():
    names = ['say "hi"', "1.5 mg", "<b>$x$</b>", "naïve\\", "mean", "😀\x7f"]
    design = load_design({"treatments": ["first line"], "first line": {n: {} for n in names}})
    assert load_design(tomllib.loads(smartsim.design_toml(design))) == design


def test_a_variable_may_share_its_name_with_a_setting():
    tree = {"x": {"success": {"yes": {"probability": 0.3}, "no": {}}}, "y": {}}
    design = load_design({"treatments": ["A1"], "A1": tree})
    assert design.variables == ("A1", "success")
    assert load_design(tomllib.loads(smartsim.design_toml(design))) == design


def arms(**levels):
    return {"treatments": ["A1"], "A1": levels}


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (arms(x={"probabilty": 0.5}, y={}), "Unknown key 'probabilty'.*'probability'"),
        ({"treatment": ["A1"], "A1": {"x": {}, "y": {}}}, "Did you mean 'treatments'"),
        ({"treatments": ["A1", "A2"], "A1": {"x": {}, "y": {}}}, "'A2', which is not in the tree"),
        (arms(x={"probability": 0.5}, y={"probability": 0.6}), "sum to 1.1"),
        (arms(x={"probability": 0.7}, y={"probability": 0.6}, z={}), "sum to 1.3"),
        (arms(x={"probability": 1}, y={}), "probability 0"),
        (arms(x={"probability": "half"}, y={}), "finite number"),
        (arms(x=end(float("nan")), y={}), "finite number"),
        (arms(x=end(1, -1), y={}), "at least 0"),
        (arms(x={"mean": 1}, y={}), "both mean and sd"),
        (arms(x={"success": 0.2}, y=end(1)), "success on every path"),
        (arms(x=3, y={}), "takes a table"),
        (arms(x={}), "1 regime,"),
        (arms(x={}, X={}), "do not tell"),
        (arms(x={"R": {"a": {}}, "S": {"a": {}}}, y={}), "only one"),
        (arms(x={"A1": {"a": {}, "b": {}}}, y={}), "twice"),
        (arms(x={**end(1), "R": {"a": {}}}, y={}), "where paths end"),
        ({**arms(x={}, y={}), "format": 4}, "Upgrade"),
        ({**arms(x={}, y={}), "format": "1"}, "finite number"),
        ({**arms(x={}, y={}), "regime_order": [1, 1]}, "each number"),
        ({"treatments": ["B", "A"], "A": {"x": {"B": {"p": {}, "q": {}}}, "y": {}}}, "time order"),
    ],
)
def test_a_bad_design_is_refused_with_the_cause(table, cause):
    with pytest.raises(InputError, match=cause):
        load_design(table)


def test_too_many_regimes_are_refused_before_they_are_listed():
    levels = {str(k): {"A": {"x": {}, "y": {}}} for k in range(60)}
    with pytest.raises(InputError, match="1,152,921,504,606,846,976 regimes"):
        load_design({"treatments": ["A"], "R": levels})


def test_a_missing_or_broken_file_is_explained(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'prototypical'"):
        load_design("prototypcal")
    (tmp_path / "d.toml").write_text("treatments = [A1]")
    with pytest.raises(InputError, match=r"not valid TOML.*line 1"):
        load_design(tmp_path / "d.toml")


def test_spellings_of_one_level_share_a_key():
    assert len({level_key(x) for x in (1, 1.0, "1", " +1.00", np.int64(1), "1e0")}) == 1
    assert level_key("-0.0") == level_key(0) != level_key("None")
    assert level_key(100) == "100"
