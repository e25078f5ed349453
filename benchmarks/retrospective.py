"""How lucky retrospective sizes are, and how often their intervals cover.

``python -m benchmarks.retrospective`` prints the table in docs/retrospective.md.
"""

import sys

import numpy as np

import smartsim
from smartsim.errors import collect_notices

TRIALS, RESAMPLES, PEOPLE = 400, 199, 300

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
CASES = {
    "Normal, Δ_min = 0.6": ("prototypical", 0.6),
    "Normal, Δ_min = 1.5": ("prototypical", 1.5),
    "Normal, Δ_min = 1.2, where a regime lies": ("prototypical", 1.2),
    "Skewness 6, Δ_min = 0.6": (
        smartsim.change_design("prototypical", {"simulation.skewness": 6}),
        0.6,
    ),
    "Binary, Δ_min = 0.075": (smartsim.load_design(_BINARY), 0.075),
}


def row(design: smartsim.Design | str, min_delta: float, trials: int) -> list[str]:
    """Analyse simulated trials by default, and compare the bound's sizes with the true ones."""
    truth = smartsim.regime_moments(design)

    def size(delta: np.ndarray) -> int:
        return smartsim.sample_size(truth.cov, delta, min_delta).n_bound

    def covers(limits: tuple[int, int] | None, n: int) -> float:
        return np.nan if limits is None else limits[0] <= n <= limits[1]

    needed, found = size(smartsim.distance_from_best(truth.theta)), []
    for seed in range(trials):
        analysis = smartsim.analyze(
            smartsim.simulate(design, PEOPLE, seed=seed), "Y", design=design
        )
        result = smartsim.retrospective_power(analysis, min_delta, resamples=RESAMPLES)
        if (boot := result.bootstrap) and result.n_bound and result.n_at_min_delta:
            held = covers(boot.effects_held.n_bound, size(result.delta))
            moved = covers(boot.effects_resampled.n_bound, needed)
            found.append([result.n_bound / needed, result.n_at_min_delta / needed, held, moved])
    ratios, covered = np.hsplit(np.array(found), 2)
    return [
        f"{needed:,}",
        f"{len(found)}",
        *(f"{x:.2f}" for x in np.median(ratios, axis=0)),
        *(f"{x:.1%}" for x in np.nanmean(covered, axis=0)),
    ]


if __name__ == "__main__":
    for name, case in CASES.items():
        with collect_notices():
            cells = row(*case, int(sys.argv[1]) if sys.argv[1:] else TRIALS)
        print("|", " | ".join([name, *cells]), "|", flush=True)
