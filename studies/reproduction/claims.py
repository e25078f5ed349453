"""Each claim of the paper beside our figure. Only the paper's own numbers are typed in."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smartsim.display import percent
from smartsim.errors import listing
from studies.reproduction.conjecture import CHANGES
from studies.reproduction.evidence import Evidence
from studies.reproduction.formulas import EXTEND_MIN_DELTA, METHODS

NOISE = 0.002
"""Two computed powers this close are not told apart."""

SIMILAR, READ_OFF, COMPUTED, TREND = 0.05, 0.10, 0.01, 0.9
"""Tolerances: similar powers; a size read off a plot; a computed power or size; a tendency."""

THETA = {"design1": (1.312, 0.812, 1.188, 0.688), "design2": (1.0, 3.0, 2.75, 3.5, 3.0)}
EXTEND: dict[str, dict[str, Any]] = {
    "ipw": {
        "se": (0.76, 0.81, 0.71, 0.83, 0.74, 0.80, 0.69, 0.82),
        "excluded": [],
        "power": 0.27,
        "n": 717,
    },
    "aipw": {
        "se": (0.67, 0.76, 0.70, 0.70, 0.67, 0.77, 0.70, 0.72),
        "excluded": [6, 8],
        "power": 0.46,
        "n": 482,
    },
}


@dataclass(frozen=True)
class Claim:
    """What the paper says about a topic, what we find, and whether the two agree."""

    topic: str
    paper: str
    ours: str
    verdict: str


_Finding = tuple[str, str, Any]
"""The paper's claim, our figure, and one or several checks."""


def judge(evidence: Evidence) -> list[Claim]:
    """Return every claim. It agrees if all its checks pass, and differs if none does."""
    topics = {
        "Method": _method(evidence),
        "Sensitivity": _sensitivity(evidence),
        "Design 1": _design1(evidence),
        "Design 2": _design2(evidence, "design2"),
        "Design 2 as printed": _design2(evidence, "design2-as-printed"),
        "EXTEND": _extend(evidence),
    }
    return [
        Claim(topic, paper, ours, "agrees" if np.all(ok) else "partly" if np.any(ok) else "differs")
        for topic, findings in topics.items()
        for paper, ours, ok in findings
    ]


def _method(evidence: Evidence) -> Iterator[_Finding]:
    cases = pd.concat([evidence.paper_cases, evidence.random_cases])
    yield (
        "The formula is a lower bound on the power, and may be conservative",
        f"Where it is 80%, the exact power is {percent(cases['exact'].min())} to "
        f"{percent(cases['exact'].max())} in {len(cases)} cases",
        (cases["n_exact"] <= cases["n_bound"]).all(),
    )
    rows = evidence.power_by_n
    yield (
        "The set holds the best regime with probability 95% or more: the paper's simulations",
        f"At least {percent(rows['best_kept'].min())}, over all designs and sizes",
        rows["best_kept"] + 3 * rows["best_kept_mcse"] >= 0.95,
    )
    tied = evidence.tied_regimes.query("variance == 'sandwich'")
    yield (
        "The same with all regimes tied (a large-sample result)",
        f"With the sandwich at n = {tied['n'].min()} to {tied['n'].max()}, the least kept regime "
        f"stays in {percent(tied['lowest'].min())} to {percent(tied['lowest'].max())} of trials",
        tied["lowest"] + 3 * tied["lowest_mcse"] >= 0.95,
    )
    own, pairs = (evidence.extend_regimes[f"{x}critical_value"] for x in ("", "all_pairs_"))
    yield (
        "Comparing with the best is sharper than comparing all pairs",
        f"In EXTEND the critical values are at most {own.max():.2f}, against {pairs.min():.2f} or "
        "more for all pairs",
        own < pairs,
    )
    extend = evidence.extend_power
    powers = (extend["algorithm_1"] - extend["bound"]).abs()
    sizes = (extend["algorithm_2"] - extend["n_bound"]).abs()
    yield (
        "Monte Carlo (Algorithms 1 and 2) gives the bound and its size",
        f"In EXTEND they are within {_points(powers.max())} and {sizes.max()} in n of the "
        "deterministic method",
        [powers <= COMPUTED, sizes <= COMPUTED * extend["n_bound"]],
    )
    ratio = evidence.paper_cases["n_equal_effects"] / evidence.paper_cases["n_bound"]
    yield (
        "Equal effects are the most conservative case",
        f"With all but the best at Δ_min, its cases need {ratio.min():.2f} to {ratio.max():.2f} "
        "times as many people",
        ratio >= 1,
    )
    fits = evidence.estimators[evidence.estimators["estimator"].str.contains("wrong")]
    bias = fits["bias"].abs() / fits["empirical_se"]
    yield (
        "AIPW is unbiased with wrong outcome models, given the right probabilities",
        f"The largest bias is {bias.max():.2f} standard errors (we allow 0.1)",
        bias <= 0.1,
    )


def _sensitivity(evidence: Evidence) -> Iterator[_Finding]:
    cube, disc = evidence.sensitivity_3d, evidence.sensitivity_best
    rises = pd.concat([_steps(cube, "rho1"), _steps(cube, "rho2"), -_steps(cube, "variance")])
    share = (rises >= -NOISE).mean()
    yield (
        "More correlation and less variance tend to raise power",
        f"{(rises < -NOISE).sum()} of {len(rises):,} steps on the 3D grid go the other way. The "
        f"largest fall is {_points(max(-rises.min(), 0))}",
        share >= TREND,
    )
    inferior, best = (_steps(cube, name, np.ptp).mean() for name in ("rho1", "rho2"))
    yield (
        "Correlation with the best matters more than that of two inferior regimes",
        f"Over its range it moves power by {_points(best)} on average, against {_points(inferior)}",
        best > inferior,
    )
    yield _monotone(
        "Power looks monotone in both correlations with the best",
        [_steps(disc, "rho1"), _steps(disc, "rho2")],
    )
    plane = evidence.sensitivity_exchangeable
    yield _monotone(
        "Theorem: with an exchangeable Σ, power rises with ρ and falls with σ²",
        [_steps(plane, "rho"), -_steps(plane, "variance")],
    )
    search = evidence.conjecture_search
    examples = evidence.counterexamples.groupby("example")["falls_in_limit"].all()
    for way, what, kinds in (
        ("rises", "correlation", CHANGES[:2]),
        ("falls", "variance", CHANGES[2:]),
    ):
        falls = search.loc[search["change"].isin(kinds), "falls_in_limit"]
        yield (
            f"Conjecture: for any Σ and large enough n, power {way} with a {what}",
            f"It does the opposite at all large n in {falls.sum()} of {len(falls):,} changes to "
            f"random Σ, and {'also' if examples[what] else 'not'} in the worked example",
            not (falls.any() or examples[what]),
        )
    curves = evidence.uniform_effect[["identity_bound", "design1_bound"]]
    yield _monotone(
        "Power rises with a uniform effect", [curves[x].diff().dropna() for x in curves]
    )
    first, last = curves.iloc[0], curves.iloc[-1]
    yield (
        "It tends to 0 as the effect vanishes, and to 1 as it grows",
        f"The limits at 0 are small but positive: {listing(f'{x:.2%}' for x in first)}. At Δ = "
        f"{evidence.uniform_effect['effect'].max():g} it is {percent(last.min())}",
        [first <= COMPUTED, last >= 1 - COMPUTED],
    )


def _design1(evidence: Evidence) -> Iterator[_Finding]:
    sizes = _sizes(evidence, "design1")
    yield _means(evidence, "design1", THETA["design1"])
    yield _size("Σ = I suggests about 100 people for 80% power", sizes["n_identity"], 100)
    yield "The true Σ needs 400 to 450", str(sizes["n_bound"]), 400 <= sizes["n_bound"] <= 450
    ratio = sizes["n_bound"] / sizes["n_identity"]
    yield "So Σ = I understates the size badly", f"By a factor of {ratio:.1f}", ratio > 2
    yield from _predictions(evidence, "design1")


def _design2(evidence: Evidence, name: str) -> Iterator[_Finding]:
    size = _sizes(evidence, name)["n_bound"]
    yield _means(evidence, name, THETA["design2"])
    yield _size("The true Σ needs about 500 people", size, 500)
    yield from _predictions(evidence, name)


def _sizes(evidence: Evidence, name: str) -> dict[Any, Any]:
    return evidence.paper_cases.set_index("case").to_dict("index")[name]


def _means(evidence: Evidence, name: str, printed: tuple[float, ...]) -> _Finding:
    theta = evidence.validations[name].theta
    agrees = np.abs(theta - printed).max() < 1e-3
    return f"θ is {listing(printed)}", listing(f"{x:.5g}" for x in theta), agrees


def _size(paper: str, ours: Any, printed: int, tolerance: float = READ_OFF) -> _Finding:
    return paper, str(ours), abs(ours / printed - 1) <= tolerance


def _predictions(evidence: Evidence, name: str) -> Iterator[_Finding]:
    rows = evidence.validations[name].rows.set_index("n")
    sizes = _sizes(evidence, name)
    for key, kind, size in (
        ("bound", "true", "n_bound"),
        ("exchangeable", "nearest exchangeable", "n_exchangeable"),
    ):
        gap = rows["empirical"] - rows[key]
        close, n = gap.abs() <= SIMILAR, gap.index[int(gap.abs().argmax())]
        yield (
            f"Power predicted from the {kind} Σ is close to simulated power",
            f"Close at {close.sum()} of {len(close)} sizes. Farthest at n = {n}: "
            f"{percent(rows[key][n])} predicted, {percent(rows['empirical'][n])} simulated. "
            f"This Σ asks for {sizes[size]} people",
            close,
        )


def _extend(evidence: Evidence) -> Iterator[_Finding]:
    fits = dict(list(evidence.extend_regimes.set_index("regime").groupby("method")))
    found = evidence.extend_power.set_index("method")
    for method in METHODS:
        fit, printed, name = fits[method], EXTEND[method], method.upper()
        gap = (fit["se"] - np.array(printed["se"])).abs()
        yield (
            f"{name}: Table 1's standard errors",
            f"Those from the printed Σ are within {gap.max():.3f}",
            gap <= 0.01,
        )
        excluded = fit.index[~fit["in_best_set"]].tolist()
        yield (
            f"{name}: the set excludes {_regimes(printed['excluded'])}",
            f"It excludes {_regimes(excluded)}",
            excluded == printed["excluded"],
        )
        bound, exact = found["bound"][method], found["exact"][method]
        yield (
            f"{name}: the power at Δ_min = 2 is {printed['power']:.0%}",
            f"{percent(bound)} (exact: {percent(exact)})",
            abs(bound - printed["power"]) <= COMPUTED,
        )
        paper = f"{name}: 80% power takes {printed['n']} people"
        _, ours, agrees = _size(paper, found["n_bound"][method], printed["n"], COMPUTED)
        yield paper, f"{ours} (exact: {found['n_exact'][method]})", agrees
    far = fits["aipw"]["delta"][EXTEND["aipw"]["excluded"]]
    yield (
        "By AIPW, regimes 6 and 8 are more than 2 from the best",
        " and ".join(f"{x:.2f}" for x in far),
        far > EXTEND_MIN_DELTA,
    )
    smaller = fits["aipw"]["se"] < fits["ipw"]["se"]
    yield (
        "AIPW has smaller standard errors",
        f"For {smaller.sum()} of {len(smaller)} regimes",
        smaller,
    )
    for table, axis in (
        (evidence.extend_min_delta, "Δ_min"),
        (evidence.extend_uniform, "a uniform effect"),
    ):
        both = table.dropna()
        bound, exact = (
            np.average(ahead[1:], weights=np.diff(both.iloc[:, 0]))
            for ahead in (both[f"aipw_{x}"] >= both[f"ipw_{x}"] - NOISE for x in ("bound", "exact"))
        )
        yield (
            f"AIPW tends to have more power than IPW, against {axis}",
            f"It has as much or more over {bound:.0%} of the range that both curves cover "
            f"(exact: {exact:.0%})",
            bound >= TREND,
        )


def _steps(grid: pd.DataFrame, name: str, summary: Any = None) -> pd.Series:
    """The changes in the bound as one variable rises and the others stay, or their summary."""
    others = [column for column in grid if column not in (name, "bound", "exact")]
    lines = grid.sort_values(name).groupby(others)["bound"]
    return lines.agg(summary) if summary else lines.diff().dropna()


def _monotone(paper: str, steps: Iterable[pd.Series]) -> _Finding:
    rises = pd.concat(steps)
    wrong = (rises < -NOISE).sum()
    return paper, f"{wrong} of {len(rises):,} steps on the grid go the other way", wrong == 0


def _points(difference: float) -> str:
    return f"{100 * difference:.1f} points"


def _regimes(numbers: list[int]) -> str:
    return f"regimes {listing(numbers)}" if numbers else "no regime"
