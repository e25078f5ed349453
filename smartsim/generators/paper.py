"""The generators of the paper's two designs."""

import numpy as np

from smartsim.checks import Array
from smartsim.tree.design import Design
from smartsim.tree.trials import Draws, Trials


def draw_design1(design: Design, delta: float, n: int, draws: Draws) -> Trials:
    """Draw design 1, in which non-responders to either treatment are re-randomised."""
    o, outcome = _covariates(n, draws)
    second_arm, second_option = np.split(draws.random(2 * n) < 0.5, 2, axis=-1)
    place = (np.int8(3) * second_arm + (o["O21"] > 0) * (np.int8(1) + second_option)).astype(int)
    a1, a2 = np.array([[1.0, 1, 1, -1, -1, -1], [0, 1, -1, 0, 1, -1]])  # By path.
    outcome += (delta * (a1 + a2 / 2)).take(place) + (a1 / 2).take(place) * o["O11"]
    return Trials(design, place, outcome, o)


def draw_design2(design: Design, delta: float, as_printed: bool, n: int, draws: Draws) -> Trials:
    """Draw design 2, in which one treatment's non-responders get one of four options."""
    o, outcome = _covariates(n, draws)
    second_arm, option = draws.random(n) < 0.5, (4 * draws.random(n)).astype(int)
    non_responder = o["O21"] > 0 if as_printed else o["O22"] <= 0
    place = 2 * second_arm + non_responder * (1 + second_arm * option)
    # Paths 3 to 6 are A2 = 4, 1, 2 and 3.
    outcome += second_arm * (delta + o["O11"])
    outcome += delta * ((place == 5) * (1 + o["O21"]) / 2 - (place == 4) / 4)
    return Trials(design, place, outcome, o)


def _covariates(n: int, draws: Draws) -> tuple[dict[str, Array], Array]:
    """Return the covariates of both designs, and the part of the outcome that they share."""
    # Rows that lie together are quicker in all that follows.
    normals = draws.standard_normal(5 * n).reshape(-1, 5, n).swapaxes(0, 1)
    o11, o12, o21, o22, outcome = normals.copy()
    o21 += 0.5 * o11
    o22 += 0.5 * o12
    return {"O11": o11, "O12": o12, "O21": o21, "O22": o22}, 1 + o11 - o12 + o21 + o22 + outcome
