"""Reading and analysing a trial's file, for ``analyze`` and ``pilot data``."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from smartsim.options import analysis
from smartsim.options.keywords import among

if TYPE_CHECKING:
    from estimators.analysis import Analysis

TRIAL = (analysis.OUTCOME, *analysis.ANALYZE)
PILOT = (analysis.OUTCOME, *analysis.ONE_TRIAL)
_MATRIX_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")


def analysis_from(data: str, flags: Mapping[str, Any]) -> "Analysis":
    """Analyse the file as those of the flags say that are keywords of ``analyze``."""
    import estimators

    keywords = among(flags, TRIAL)
    if _names_a_file(keywords.get("msm", "")):
        from estimators.reading.msm_file import read_msm

        keywords["msm"] = read_msm(keywords["msm"])
    return estimators.analyze(data, **keywords)


def _names_a_file(msm: str) -> bool:
    try:
        return msm.lower().endswith(_MATRIX_SUFFIXES) or Path(msm).is_file()
    except OSError:  # A formula can be too long for a file's name.
        return False
