"""How lucky retrospective sizes are, and how often their intervals cover.

``python -m benchmarks.retrospective`` prints the table in docs/verification.md.
"""

import sys
from typing import Any

import numpy as np

import smartsim
from smartsim.errors import collect_notices

TRIALS, RESAMPLES = 300, 199

_RISKS = (0.6, 0.3, 0.55, 0.45, 0.2, 0.3)
_BINARY = {
    "treatments": ["A1", "A2"],
    "A1": {
        arm: {
            "R": {
                "yes": {"probability": 0.4, "success": yes},
                "no": {"A2": {"c": {"success": first}, "d": {"success": second}}},
            }
        }
        for arm, (yes, first, second) in zip("ab", (_RISKS[:3], _RISKS[3:]), strict=True)
    },
}
_SKEWED = smartsim.change_design("prototypical", {"simulation.skewness": 6})
CASES: dict[str, tuple[Any, int, float, dict[str, Any]]] = {
    "Normal": ("prototypical", 300, 0.6, {}),
    "Normal, with one regime just short of Δ_min": ("prototypical", 300, 1.5, {}),
    "Normal, with one regime at Δ_min": ("prototypical", 300, 1.2, {}),
    "Skewness 6": (_SKEWED, 300, 0.6, {}),
    "Binary": (smartsim.load_design(_BINARY), 300, 0.075, {}),
    "Clusters": ("clustered", 60, 1, {"cluster": "cluster"}),
    "Visits": ("visits", 300, 0.6, {"outcome": ["Y0", "Y1", "Y2", "Y3"]}),
    "Time to an event": ("survival", 400, 1, {"outcome": "time", "event": "event"}),
}
"""Each has a design, n, Δ_min, and the columns to analyse."""


def row(design: Any, n: int, min_delta: float, columns: dict[str, Any], trials: int) -> list[str]:
    """Analyse simulated trials by default, and compare the bound's sizes with the true ones."""
    truth = smartsim.plan(design, min_delta=min_delta).model

    def size(delta: np.ndarray) -> int:
        return smartsim.sample_size(truth.cov, delta, min_delta).n_bound

    def covers(limits: tuple[int, int] | None, true: int) -> float:
        return np.nan if limits is None else limits[0] <= true <= limits[1]

    options: dict[str, Any] = {"outcome": "Y"} | columns
    needed, found = size(truth.delta), []
    for seed in range(trials):
        data = smartsim.simulate(design, n, seed=seed)
        analysis = smartsim.analyze(data, design=design, **options)
        result = smartsim.retrospective_power(analysis, min_delta, resamples=RESAMPLES)
        if np.isnan(analysis.theta).any():
            continue  # A path was empty, so its size is for fewer regimes.
        if (boot := result.bootstrap) and result.n_bound and result.n_at_min_delta:
            held = covers(boot.effects_held.n_bound, size(result.delta))
            moved = covers(boot.effects_resampled.n_bound, needed)
            found.append([result.n_bound / needed, result.n_at_min_delta / needed, held, moved])
    ratios, covered = np.hsplit(np.array(found), 2)
    return [
        f"{n}",
        f"{min_delta:g}",
        f"{needed:,}",
        f"{len(found)}",
        *(f"{x:.2f}" for x in np.median(ratios, axis=0)),
        *(f"{x:.0%}" for x in np.nanmean(covered, axis=0)),
    ]


if __name__ == "__main__":
    for name, case in CASES.items():
        with collect_notices():
            cells = row(*case, int(sys.argv[1]) if sys.argv[1:] else TRIALS)
        print("|", " | ".join([name, *cells]), "|", flush=True)
