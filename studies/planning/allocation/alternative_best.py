"""The design as it would be if another regime turned out to be the best."""

from functools import partial

from smartsim.errors import InputError
from smartsim.tree.design import Design
from smartsim.tree.forks import History
from studies.planning.moving_effects import OutOfRange, mean_onward, moved_until

_MOST_ROUNDS = 200


def with_best(design: Design, regime: int, lower_is_better: bool) -> Design:
    """Return the design in which a regime, counted from 0, is the best.

    At each randomisation, the regime's option and the best option trade the means that they can
    reach. All the paths below an option move together, and keep their chances and spreads. So the
    gaps are as wide as the design states, and a regime that is the best already changes nothing.
    """
    best = min if lower_is_better else max

    def reach(option: History, design: Design) -> float:
        return mean_onward(design, option, best)

    for at, level in sorted(design.rules[regime].items(), key=lambda step: len(step[0])):
        means = {option: reach(option, design) for option in design.children(at)}
        own, leader = (*at, (design.nodes[at].variable, level)), best(means, key=means.__getitem__)
        close = 1e-11 * abs(means[leader] - means[own]) + 1e-14 * abs(means[leader])
        # One round is enough, unless the options share early visits and so move each other.
        for _ in range(_MOST_ROUNDS):
            if abs(reach(own, design) - means[leader]) <= close:
                break
            try:
                for option, goal in ((own, means[leader]), (leader, means[own])):
                    design = moved_until(design, [option], partial(reach, option), goal, close / 4)
            except OutOfRange as error:
                raise InputError(
                    f"{error} So they cannot trade places with another option. Compare "
                    "allocations by changing their probabilities in the design."
                ) from None
    return design
