"""Run every example of the README and the manual, and follow every link between them.

A page's ``bash`` and ``python`` blocks run in order in one empty folder. A ``toml`` block that
starts with ``# name.toml`` is saved under that name. A ``text`` block quotes their output, with
"…" for what it skips. ``sh`` blocks are not run, but .ci/run runs the README's set-up lines.
"""

import pkgutil
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from figures import PAGES, examples, made_by, run, shown

from studies.reproduction import error_rates

ROOT = Path(__file__).parents[1]


def quoted(page):
    """Return the passages of output that a page quotes, without their line breaks."""
    text = page.read_text(encoding="utf-8")
    blocks = re.findall(r"^```text\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    return [" ".join(passage.split()) for block in blocks for passage in block.split("…")]


@pytest.mark.skipif(not shutil.which("bash"), reason="the examples are written for bash")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    done = run(page, tmp_path)
    assert done.returncode == 0, done.stderr
    assert made_by(page) <= {file.name for file in tmp_path.iterdir()}
    printed = " ".join(done.stdout.split())
    assert [passage for passage in quoted(page) if passage not in printed] == []


@pytest.mark.parametrize("guide", ["planning.md", "analysis.md", "studies.md"])
def test_each_guide_shows_output_and_a_figure(guide):
    assert quoted(ROOT / "docs" / guide) and made_by(ROOT / "docs" / guide)


def test_each_figure_is_made_by_one_example():
    made = sorted(name for page in PAGES for name in made_by(page))
    assert made == sorted(shown()) == sorted(file.name for file in ROOT.glob("docs/figures/*"))


@pytest.mark.parametrize("page", [*PAGES, ROOT / "results/README.md"], ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", h).lower().replace(" ", "-") for h in headings
            ]


def test_the_manual_quotes_the_measured_error_rates():
    table = error_rates.markdown(pd.read_csv(ROOT / "results/error_rates.csv"))
    assert table in (ROOT / "docs/verification.md").read_text(encoding="utf-8")


def test_the_functions_that_the_methods_name_exist():
    text = (ROOT / "docs/methods.md").read_text(encoding="utf-8")
    names = re.findall(r"`((?:smartsim|estimators|studies)\.[\w.]+)`", text)
    assert len(names) > 20 and all(callable(pkgutil.resolve_name(name)) for name in names)
