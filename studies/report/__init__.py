"""A trial's analysis as one HTML file, which needs no network and runs no script."""

import base64
import platform
from collections.abc import Iterable
from importlib import resources
from importlib.metadata import version
from pathlib import Path

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from estimators.analysis import Analysis
from smartsim import checks
from smartsim.design.file import design_toml
from smartsim.display import Block, as_html
from smartsim.errors import Caution, InputError
from smartsim.text import FilePath
from studies.files import check_place, write_new
from studies.findings import Findings, gather
from studies.plots.diagram import design_figure
from studies.plots.forest import forest_figure
from studies.plots.over_time import over_time_figure
from studies.plots.retrospective import retrospective_figure
from studies.plots.style import figure_bytes
from studies.retrospective import MOST_STEPS, Retrospective

_MARK = b'<meta name="generator" content="smartsim">'
_LIBRARIES = ("smartsim-trials", "numpy", "scipy", "pandas", "formulaic", "matplotlib")


def save_report(
    analysis: Analysis,
    file: FilePath,
    *,
    retrospective: Retrospective | None = None,
    contrasts: ArrayLike | None = None,
    pairs: bool = False,
    command: str | None = None,
    title: str | None = None,
) -> None:
    """Write a self-contained HTML report. It replaces an earlier report, and no other file.

    Parameters
    ----------
    analysis, retrospective
        What :func:`analyze` and, for the power, :func:`retrospective_power` return.
    contrasts, pairs
        Rows of weights, one a regime, to estimate; and whether to compare all pairs.
    command
        The command or code that made the analysis, to be shown.
    title
        The report's title. By default it names the outcome.

    Examples
    --------
    >>> import smartsim, tempfile
    >>> analysis = smartsim.analyze(smartsim.simulate("design1", 200), "Y", design="design1")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_report(analysis, f"{folder}/trial.html")
    """
    checks.instance(analysis, "analysis", Analysis, "what analyze() returns")
    if retrospective is not None:
        what = "what retrospective_power() returns"
        checks.instance(retrospective, "retrospective", Retrospective, what)
    findings = gather(analysis, contrasts, pairs)
    notices = [
        *analysis.notices,
        *findings.notices,
        *(retrospective.notices if retrospective else ()),
    ]
    save_page(Path(file), findings, retrospective, notices, command, title)


def check_destination(file: Path) -> None:
    """Refuse to replace anything but a report, so that no data or design file is ever lost."""
    if check_place(file).is_file() and file.stat().st_size:
        with file.open("rb") as old:
            if _MARK not in old.read(300):
                raise InputError(
                    f"{file} exists and is not a smartsim report, so it was left as it is. "
                    "Choose another name."
                )
    if file.suffix.lower() not in (".html", ".htm", ""):
        raise InputError(f"{file} ends in {file.suffix}, but will hold HTML. End it in .html.")


def save_page(
    file: Path,
    findings: Findings,
    retrospective: Retrospective | None,
    notices: Iterable[str],
    command: str | None,
    title: str | None,
) -> None:
    """Write the page. The notices that undermine the finding go before it."""
    check_destination(file)
    analysis, notices = findings.analysis, list(dict.fromkeys(notices))
    trials = analysis.records
    source = resources.files(__name__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"blocks": _blocks, "image": _image}
    curves = retrospective and retrospective.curves and retrospective_figure(retrospective)
    page = environment.from_string(source).render(
        analysis=analysis,
        title=title or f"SMART analysis of {analysis.outcome}",
        cautions=[notice for notice in notices if isinstance(notice, Caution)],
        notices=[notice for notice in notices if not isinstance(notice, Caution)],
        diagram=design_figure(
            analysis.design, trials.counts()[0], trials.counts(trials.complete)[0]
        ),
        over_time=over_time_figure(analysis),
        forest=forest_figure(analysis),
        comparisons=findings.comparisons(),
        retrospective=retrospective,
        curves=curves,
        most_steps=MOST_STEPS,
        command=command,
        design_file=design_toml(analysis.design),
        versions={name: version(name) for name in _LIBRARIES}
        | {"Python": platform.python_version()},
    )
    write_new(file, page.encode("utf-8", "backslashreplace"), overwrite=True)


def _blocks(blocks: Iterable[Block]) -> Markup:
    return Markup(as_html(blocks))


def _image(figure: Figure) -> str:
    """An image keeps each figure's styles and ids to itself, as inline SVG would not."""
    return "data:image/svg+xml;base64," + base64.b64encode(figure_bytes(figure, "svg")).decode()
