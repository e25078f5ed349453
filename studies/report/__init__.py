"""The report of an analysis, or of a plan. ``content`` says it once, for ``web`` and ``word``."""

from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from numpy.typing import ArrayLike

from estimators.analysis import Analysis
from smartsim import checks
from smartsim.errors import InputError, collect_notices, keyword
from smartsim.options.report import BASELINE
from smartsim.text import FilePath
from studies.analysis_plan.results import PlanResults, as_plan_of_one
from studies.files import check_place, write_new
from studies.findings import gather
from studies.report import web
from studies.report.content import report_parts
from studies.retrospective import Retrospective


def save_report(
    analysis: Analysis | PlanResults,
    file: FilePath,
    *,
    retrospective: Retrospective | None = None,
    contrasts: ArrayLike | None = None,
    pairs: bool = False,
    baseline: Sequence[str] | None = None,
    command: str | None = None,
    title: str | None = None,
) -> None:
    """Write a report, as ``.html`` or ``.docx``. It replaces an unedited report, and no other file.

    Parameters
    ----------
    analysis, retrospective
        What :func:`analyze` or :func:`analyze_plan` returns and, for the power,
        :func:`retrospective_power`.
    contrasts, pairs
        Rows of weights, one a regime, to estimate; and whether to compare all pairs.
    baseline
        The columns of the baseline table. By default, the first stage's covariates and subgroups.
    command
        The command or code that made the analysis, to be shown.
    title
        The report's title. By default it is the plan's, or names the outcome.

    Examples
    --------
    >>> import smartsim, tempfile
    >>> analysis = smartsim.analyze(smartsim.simulate("design1", 200), "Y", design="design1")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_report(analysis, f"{folder}/trial.html", baseline=["O11", "O12"])
    """
    what = "what analyze() or analyze_plan() returns"
    checks.instance(analysis, "analysis", Analysis | PlanResults, what)
    what = "what retrospective_power() returns"
    checks.instance(retrospective, "retrospective", Retrospective | None, what)
    if isinstance(analysis, Analysis):
        with collect_notices(forward=True) as of_comparisons:
            findings = gather(analysis, contrasts, pairs, BASELINE.check(baseline))
        of_power = retrospective.notices if retrospective else ()
        analysis = as_plan_of_one(findings, [*analysis.notices, *of_comparisons, *of_power])
    elif contrasts is not None or pairs or baseline is not None:
        raise InputError("A plan states its own contrasts, pairs and baseline. Put them there.")
    write_report(analysis, retrospective, Path(file), command, title)


def write_report(
    results: PlanResults,
    retrospective: Retrospective | None,
    file: Path,
    command: str | None,
    title: str | None,
) -> None:
    check_destination(file)
    title = title or results.plan.title or f"SMART analysis of {results.results[0].name}"
    parts = report_parts(results, retrospective, command)
    write_new(file, _renderer(file).render(title, parts), overwrite=True)


def check_destination(file: Path) -> None:
    """Refuse to replace anything but a report as it was written, so that no work is ever lost."""
    renderer = _renderer(file)
    if check_place(file).is_file() and file.stat().st_size and not renderer.is_ours(file):
        raise InputError(
            f"{file} exists and is not a smartsim report, or has been edited, so it was left as it "
            "is. Choose another name.",
            option="report",
        )


def _renderer(file: Path) -> ModuleType:
    if file.suffix.lower() in (".html", ".htm", ""):
        return web
    if file.suffix.lower() != ".docx":
        raise InputError(
            f"Cannot tell the report's format from {file}. End it in .html or .docx.",
            option="report",
        )
    try:
        from studies.report import word
    except ModuleNotFoundError:
        raise InputError(
            "A Word report needs the extra 'word'. Run `pip install python-docx`, "
            f"or end {keyword('report')} in .html.",
            option="report",
        ) from None
    return word
