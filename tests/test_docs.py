"""Run every example of the README and the manual, and follow every link between them.

A page's ``bash`` and ``python`` blocks run in order in one empty folder. A ``toml`` block that
starts with ``# name.toml`` is saved under that name. The README's set-up lines (``sh``) are run
by .ci/run.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```(bash|python|toml)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.mark.skipif(not shutil.which("bash"), reason="the examples are written for bash")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    script = ["import subprocess, pathlib"]
    for language, code in blocks(page):
        if language == "python":
            script.append(code)
        elif language == "bash":
            script.append(
                f"subprocess.run(['bash', '-euo', 'pipefail', '-c', {code!r}], check=True)"
            )
        elif named := re.match(r"# (\S+\.toml)\n", code):
            script.append(f"pathlib.Path({named[1]!r}).write_text({code!r}, encoding='utf-8')")
    (tmp_path / "page.py").write_text("\n".join(script), encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, "page.py"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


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


def tied_rows():
    rates = pd.read_csv(ROOT / "results/tied_regimes.csv")
    for (design, n, method), pair in rates.groupby(["scenario", "n", "method"]):
        ranges = " | ".join(f"{row.lowest:.1%} to {row.highest:.1%}" for row in pair.itertuples())
        yield f"| `{design}` | {n} | {method.upper()} | {ranges} |"


def test_the_manual_quotes_the_measured_error_rates():
    assert "\n".join(tied_rows()) in (ROOT / "docs/verification.md").read_text(encoding="utf-8")
