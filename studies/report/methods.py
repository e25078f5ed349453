"""The report's methods: a paragraph in standard terms, what it assumes, and its references."""

import re
from collections.abc import Iterator, Mapping, Sequence

from estimators.analysis import Analysis
from studies.analysis_plan.results import names_by_text

MURPHY = (
    "Murphy SA. An experimental design for the development of adaptive treatment strategies. "
    "Statistics in Medicine 2005; 24: 1455–1481."
)
NAHUM_SHANI = (
    "Nahum-Shani I, Qian M, Almirall D, et al. Experimental design and primary data analysis "
    "methods for comparing adaptive interventions. Psychological Methods 2012; 17: 457–477."
)
ROBINS = (
    "Robins JM, Rotnitzky A, Zhao LP. Estimation of regression coefficients when some regressors "
    "are not always observed. Journal of the American Statistical Association 1994; 89: 846–866."
)
MACKINNON = (
    "MacKinnon JG, White H. Some heteroskedasticity-consistent covariance matrix estimators with "
    "improved finite sample properties. Journal of Econometrics 1985; 29: 305–325."
)
SATTERTHWAITE = (
    "Satterthwaite FE. An approximate distribution of estimates of variance components. "
    "Biometrics Bulletin 1946; 2: 110–114."
)
HSU = (
    "Hsu JC. Constrained simultaneous confidence intervals for multiple comparisons with the best. "
    "Annals of Statistics 1984; 12: 1136–1144."
)
ARTMAN = (
    "Artman WJ, Nahum-Shani I, Wu T, McKay JR, Ertefaie A. Power analysis in a SMART design: "
    "sample size estimation for determining the best dynamic treatment regime. arXiv:1804.04587."
)
RUBIN = "Rubin DB. Multiple Imputation for Nonresponse in Surveys. New York: Wiley; 1987."
BARNARD = (
    "Barnard J, Rubin DB. Small-sample degrees of freedom with multiple imputation. "
    "Biometrika 1999; 86: 948–955."
)

_TREATMENT = {
    "design": "Treatments were randomised with the stated probabilities.",
    "observed": "Treatment depended on nothing but the path so far.",
    "modelled": "Treatment depended on nothing but the path so far and the covariates, through a "
    "logistic model.",
}
_MISSING = {
    "weight": "Outcomes are missing at random, given the path and the data so far, through a "
    "logistic model.",
    "complete-cases": "Whether an outcome is missing is unrelated to the path and to the outcome.",
}


def methods_paragraph(analyses: Sequence[Analysis]) -> tuple[str, list[str]]:
    """Describe the methods that any of the analyses used, and list the works that this cites."""
    cited: list[str] = []

    def cite(*works: str) -> str:
        cited.extend(work for work in works if work not in cited)
        return f"[{', '.join(str(cited.index(work) + 1) for work in works)}]"

    design, estimators = analyses[0].design, [analysis.estimator for analysis in analyses]
    said = [
        f"The trial is a sequential multiple assignment randomised trial (SMART) {cite(MURPHY)} "
        f"with {len(design.regimes)} embedded regimes (adaptive interventions). Each regime was "
        "estimated from all participants whose assigned treatments were consistent with it, "
        f"weighted by the inverse of the probability of those treatments {cite(NAHUM_SHANI)}."
    ]
    if any(estimator.method == "aipw" for estimator in estimators):
        said.append(
            "Where stated, the weighting was augmented by outcome regressions "
            f"(AIPW) {cite(ROBINS)}."
        )
    if any(estimator.variance == "corrected" for estimator in estimators):
        said.append(
            "Standard errors are sandwich estimates. Their small-sample correction allows for "
            f"leverage {cite(MACKINNON)}, and uses t distributions with Satterthwaite's degrees of "
            f"freedom {cite(SATTERTHWAITE)}. The further allowance for skewness is smartsim's own."
        )
    else:
        said.append("Standard errors are sandwich estimates, with normal quantiles.")
    if any(analysis.imputations for analysis in analyses):
        said.append(
            f"Analyses of imputed data were pooled by Rubin's rules {cite(RUBIN)}, with Barnard "
            f"and Rubin's degrees of freedom {cite(BARNARD)}."
        )
    said.append(
        "The set of best regimes was found by multiple comparisons with the best "
        f"{cite(HSU, ARTMAN)}: a regime is ruled out if another beats it in a one-sided test that "
        "allows for the number of its rivals. The set, and any table of all pairs, allow for their "
        "many comparisons. No other interval or p-value is adjusted for multiplicity."
    )
    return " ".join(said), [f"[{number}] {work}" for number, work in enumerate(cited, 1)]


def estimation(analyses: Mapping[str, Analysis]) -> tuple[str, dict[str, str]]:
    """Return what the methods of all the analyses say, and by name what each says besides."""
    said = {name: re.split(r"(?<=\.) (?=[A-Z])", x.methods) for name, x in analyses.items()}
    first, *others = said.values()
    shared = [sentence for sentence in first if all(sentence in other for other in others)]
    own = {name: " ".join(x for x in each if x not in shared) for name, each in said.items()}
    return " ".join(shared), {name: text for name, text in own.items() if text}


def assumptions(analyses: Mapping[str, Analysis]) -> list[str]:
    """List what some analyses assume, and name those that do if it is not all of them."""
    by_whom = names_by_text({name: _assumed(analysis) for name, analysis in analyses.items()})
    return [
        sentence if len(names) == len(analyses) else f"{sentence} (For {'; '.join(names)}.)"
        for sentence, names in by_whom.items()
    ]


def _assumed(analysis: Analysis) -> Iterator[str]:
    estimator = analysis.estimator
    yield (
        f"The {analysis.design.kind.unit} are independent, and the treatment of one does not "
        "affect the outcome of another."
    )
    yield _TREATMENT[estimator.probabilities]
    if analysis.inferred and estimator.probabilities == "design":
        yield "The design was inferred from the data, and its allocation taken to be equal."
    if analysis.imputations:
        yield "The imputation model is right, and includes all that the analysis does."
    if estimator.method == "aipw":
        yield (
            "Each covariate was known before the randomisation that it is listed for. With "
            "complete data, AIPW is consistent if either the probabilities or the working models "
            "are right."
        )
    if estimator.msm is not None:
        yield "The regimes follow the marginal structural model. If not, the estimates are biased."
    if estimator.dropout in _MISSING:
        yield _MISSING[estimator.dropout]
    if estimator.variance == "sandwich":
        yield (
            "The trial is large. In a small one the plain sandwich variance is too small, and the "
            "set loses the best regime more often than stated."
        )
    yield "The estimates are close to normally distributed."
