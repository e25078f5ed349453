"""The paper's conjecture: for large n, any Σ gains power from more correlation or less variance."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from smartsim.checks import Array
from smartsim.mcb.sizing import best_set_curves
from studies.reproduction.formulas import EFFECT, in_parallel, random_cov
from studies.reproduction.quadrature import NODES, Comparisons, comparisons

REGIME_COUNTS = (3, 4)
POWERS = (80, 99)
STEP, SHRINK = 0.1, 0.8
PRECISION = 1e-6
CHANGES = ("correlation with the best", "correlation of two inferior regimes", "variance")
EXAMPLES = {
    "correlation": (np.eye(3), np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])),
    "variance": (
        np.array([[1, 0.7, 1.6], [0.7, 1, 1.6], [1.6, 1.6, 4]]),
        np.array([[0.25, 0.35, 0.8], [0.35, 1, 1.6], [0.8, 1.6, 4]]),
    ),
}
"""Σ before and after a correlation rises, or a variance falls with the correlations held."""

EXAMPLE_SIZES = (100, 200, 400, 600, 800, 1000, 1250, 1500)


def conjecture_search(matrices: int, jobs: int | None) -> pd.DataFrame:
    """Change one entry of random Σ at a time, in the direction that should add power.

    ``gain_80`` is the change in the bound at the size where it was 80%, and ``checked_80`` is the
    same by quadrature. ``error`` is how far any checked gain moves when the nodes are doubled.
    """
    cases = itertools.product(REGIME_COUNTS, range(1, matrices + 1))
    return pd.DataFrame(itertools.chain(*in_parallel(_search, cases, jobs)))


def search_cov(regimes: int, matrix: int) -> Array:
    """Return one of the matrices that the search starts from."""
    return random_cov(regimes, np.random.default_rng([2, regimes, matrix]))


def _search(regimes: int, matrix: int) -> list[dict[str, Any]]:
    cov, delta = search_cov(regimes, matrix), [1] * (regimes - 1) + [0]
    curves = best_set_curves(cov, delta, 1)
    sizes = [curves.size(target / 100).n_bound for target in POWERS]
    before, start = curves.power(sizes).bound, [comparisons(cov, k * NODES) for k in (1, 2)]
    rows = []
    for change, i, j, changed in _changes(cov):
        end = [comparisons(changed, k * NODES) for k in (1, 2)]
        coarse, checked = (
            np.array([old.miss(1, n) - new.miss(1, n) for n in sizes])
            for old, new in zip(start, end, strict=True)
        )
        gains = best_set_curves(changed, delta, 1).power(sizes).bound - before
        row = {"regimes": regimes, "matrix": matrix, "change": change, "i": i + 1, "j": j + 1}
        for name, values in (("n", sizes), ("gain", gains), ("checked", checked)):
            row |= {f"{name}_{p}": value for p, value in zip(POWERS, values, strict=True)}
        row["falls_in_limit"] = falls_in_limit(start[-1], end[-1])
        rows.append(row | {"error": round(np.abs(coarse - checked).max(), 10)})
    return rows


def _changes(cov: Array) -> Iterator[tuple[str, int, int, Array]]:
    """A correlation rises by ``STEP``, or half way to where Σ is singular if that is less."""
    inverse = np.linalg.inv(cov)
    for i, j in itertools.combinations_with_replacement(range(len(cov)), 2):
        changed = cov.copy()
        if i == j:
            changed[i] *= SHRINK**0.5
            changed[:, i] *= SHRINK**0.5
        else:
            room = 1 / (np.sqrt(inverse[i, i] * inverse[j, j]) - inverse[i, j])
            changed[[i, j], [j, i]] += min(STEP * np.sqrt(cov[i, i] * cov[j, j]), room / 2)
        yield CHANGES[2 if i == j else int(j < len(cov) - 1)], i, j, changed


def falls_in_limit(old: Comparisons, new: Comparisons) -> bool:
    """Whether ``new`` has less power than ``old`` at every large enough n.

    The chance of a miss is between the largest of the tails Φ(c_i − Δ√n / s_iN) and their sum. So
    the largest s_iN decides in the end, and where that is unchanged, its regime's c_i does.
    """
    was, now = old.sd.argmax(), new.sd.argmax()
    if not np.isclose(old.sd[was], new.sd[now], rtol=1e-12, atol=0):
        return bool(new.sd[now] > old.sd[was])
    return bool(new.critical[now] > old.critical[was] + 1e-9)


def counterexamples() -> pd.DataFrame:
    """Work out ``EXAMPLES``: the chance of a miss by quadrature, and the package's own powers."""
    tables = []
    for name, pair in EXAMPLES.items():
        checked = [comparisons(cov) for cov in pair]
        columns = {"example": name, "n": EXAMPLE_SIZES, "falls_in_limit": falls_in_limit(*checked)}
        for when, cov, found in zip(("before", "after"), pair, checked, strict=True):
            quasi = best_set_curves(cov, [EFFECT, EFFECT, 0], EFFECT).power(EXAMPLE_SIZES)
            columns |= {
                f"sd_{when}": found.sd[0],
                f"critical_value_{when}": found.critical[0],
                f"miss_{when}": [found.miss(EFFECT, n) for n in EXAMPLE_SIZES],
                f"bound_{when}": quasi.bound,
                f"exact_{when}": quasi.exact,
            }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
