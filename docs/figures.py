"""Make the manual's figures afresh: ``python docs/figures.py [PAGE ...]``.

A figure is whatever an example on some page saves under its name. To add one, end an example with
``--plot name.png`` and show ``figures/name.png``.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]


def examples(page: Path) -> list[tuple[str, str]]:
    """Return the language and the code of each block that can be run."""
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```(bash|python|toml)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def shown() -> set[str]:
    """Return the names of the figures that the manual shows."""
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    return set(re.findall(r"\]\((?:docs/)?figures/([^)]+)\)", text))


def made_by(page: Path) -> set[str]:
    """Return the figures that a page's examples save."""
    return shown() & {word for _, code in examples(page) for word in re.findall(r"[\w.-]+", code)}


def run(page: Path, folder: Path) -> subprocess.CompletedProcess[str]:
    """Run a page's examples in order. A ``toml`` block that opens ``# name.toml`` is saved."""
    script = ["import subprocess, pathlib"]
    for language, code in examples(page):
        if language == "python":
            script.append(code)
        elif language == "bash":
            script.append(
                f"subprocess.run(['bash', '-euo', 'pipefail', '-c', {code!r}], check=True)"
            )
        elif named := re.match(r"# (\S+\.toml)\n", code):
            script.append(f"pathlib.Path({named[1]!r}).write_text({code!r}, encoding='utf-8')")
    (folder / "docs").mkdir()
    shutil.copy(DOCS / "make_data.py", folder / "docs")
    (folder / "page.py").write_text("\n".join(script), encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return subprocess.run(
        [sys.executable, "page.py"],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        encoding="utf-8",
    )


def main(pages: list[Path]) -> None:
    (DOCS / "figures").mkdir(exist_ok=True)
    for page in filter(made_by, pages):
        with tempfile.TemporaryDirectory() as folder:
            if (done := run(page, Path(folder))).returncode:
                sys.exit(f"An example in {page.name} failed.\n{done.stderr}")
            for name in sorted(made_by(page)):
                print(shutil.copy(Path(folder, name), DOCS / "figures"))


if __name__ == "__main__":
    main([Path(name) for name in sys.argv[1:]] or PAGES)
