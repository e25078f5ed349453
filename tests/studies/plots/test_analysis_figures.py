"""An analysis's figures draw its numbers, name its regimes and units, and keep text as typed."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.text import Text

import smartsim
from smartsim.errors import collect_notices
from studies.plots import lettering
from studies.plots.style import figure_bytes

VOUCHERS = "Vouchers: $10 (50% of visits) vs $20"


def texts(figure):
    figure.draw_without_rendering()
    return [" ".join(x.get_text().split()) for x in figure.findobj(Text) if x.get_visible()]


def with_gaps(design="prototypical", **options):
    data = smartsim.simulate("prototypical", 300, seed=1).assign(sex=["f", "m"] * 150)
    data["Y"] = (data["Y"] > 11).astype(float) if "scale" in options else data["Y"]
    data.loc[::4, "Y"] = np.nan
    return smartsim.analyze(data, "Y", design=design, dropout="weight", subgroup="sex", **options)


def test_users_text_is_drawn_as_typed_wherever_it_is():
    design = smartsim.load_design("prototypical").labelled({"A1": {"therapy": "_$a^$\a"}})
    analysis = with_gaps(design, outcome_name=r"$\frac$", outcome_unit="$ per $_", shift=[1])
    figure = analysis.plot(title=f"{VOUCHERS} " * 4)
    with collect_notices() as notices:
        assert figure_bytes(figure, "png")
    drawn = " ".join(ElementTree.fromstring(figure_bytes(figure, "svg")).itertext())
    assert not notices and all(x in drawn for x in (VOUCHERS, "_$a^$", r"$\frac$"))
    title = next(x for x in figure.texts if VOUCHERS in x.get_text())
    assert title.get_window_extent().width < figure.bbox.width


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.text("ab W$\\{_治", max_size=60), st.floats(20, 200))
def test_wrapping_keeps_every_character_and_fits(text, width):
    lines = lettering.wrapped(text, width, 10)
    assert "".join(lines.split()) == "".join(text.split())
    assert lettering.text_width(lines, 10) <= width


def test_an_installed_font_supplies_what_the_usual_one_lacks(tmp_path, monkeypatch):
    """The font is made here, and has only a character that Unicode has not assigned."""
    pen, font = TTGlyphPen(None), FontBuilder(1000, isTTF=True)
    pen.moveTo((0, 0)), pen.lineTo((0, 700)), pen.lineTo((700, 0)), pen.closePath()
    font.setupGlyphOrder([".notdef", "own"])
    font.setupCharacterMap({0x0380: "own"})
    font.setupGlyf(dict.fromkeys([".notdef", "own"], pen.glyph()))
    font.setupHorizontalMetrics(dict.fromkeys([".notdef", "own"], (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Made Up", "styleName": "Regular"})
    font.setupOS2(), font.setupPost(), font.save(tmp_path / "own.ttf")
    (tmp_path / "broken.ttf").write_text("No font")
    files = [str(tmp_path / name) for name in ("broken.ttf", "own.ttf")]
    monkeypatch.setattr(lettering, "_installed", lambda: files)
    for name, told in (("\u0380", 0), ("\u0381", 1)):
        with collect_notices() as notices:
            design = smartsim.load_design({"treatments": ["A"], "A": {name: {}, "b": {}}})
            figure_bytes(design.plot(), "png")
        assert len(notices) == told


@pytest.mark.parametrize("name", ["prototypical", "clustered", "visits", "survival"])
def test_figures_name_regimes_and_units(name):
    design = smartsim.load_design(name)
    options = design.kind.reading(design) | {"time_unit": "weeks", "outcome_unit": "points"}
    analysis = smartsim.analyze(smartsim.simulate(design, 90, seed=2), design=design, **options)
    drawn = texts(analysis.plot())
    assert not [x for x in drawn if re.fullmatch(r"Regime \d+|Time", x)]
    over_time = analysis.over_time is not None
    assert drawn.count(f"3. {analysis.described().description[3]}") == 1 + over_time
    assert any(re.fullmatch(r"Time .* \(weeks\)", x) for x in drawn) == over_time
    unit = "(weeks)" if name == "survival" else "(points)"
    assert unit in " ".join(analysis.plot().axes[0].get_xlabel().split())


@pytest.mark.parametrize("scale", [{}, {"scale": "log-odds"}])
def test_the_subgroups_and_the_shifts_are_drawn_where_they_are(scale):
    shifts = [-0.9, 0, 0.3] if scale else [-9, 0, 9]
    options = {"aim": "first-stage", "margin": 0.5, "shift": shifts, "shift_among": "A1=therapy"}
    analysis = with_gaps(**options, **scale)
    _, subgroups, tipping = analysis.plot().axes
    squares, no_difference, margin = subgroups.lines
    wanted = [analysis.primary.estimate, *analysis.subgroups[0].comparisons["estimate"]]
    assert list(squares.get_xdata()) == pytest.approx(wanted)
    assert (no_difference.get_xdata()[0], margin.get_xdata()[0]) == (0, -0.5)
    curve, _, _, *points = tipping.lines
    assert list(curve.get_ydata()) == pytest.approx(list(analysis.shifts.comparisons["estimate"]))
    assert [x.get_xdata()[0] for x in points] == list(analysis.shifts.tipping_points) != []
    if scale:
        ratios = [float(x.get_text()) for x in subgroups.get_xticklabels()]
        assert 1 in ratios and np.log(ratios) == pytest.approx(subgroups.get_xticks(), abs=0.005)


def test_without_a_primary_comparison_each_regime_is_drawn():
    analysis = with_gaps(shift=[0, 2])
    _, subgroups, tipping = analysis.plot().axes
    wanted = analysis.subgroups[0].regimes["estimate"]
    assert list(subgroups.lines[0].get_xdata()) == pytest.approx(list(wanted))
    first = analysis.shifts.regimes.query("regime == 1")["estimate"]
    assert list(tipping.lines[0].get_ydata()) == pytest.approx(list(first))
