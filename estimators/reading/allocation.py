"""Whether a trial's counts fit its design."""

import numpy as np
from scipy.special import bdtr, bdtrc, ndtr

from smartsim.errors import Caution, keyword, listing, notify
from smartsim.tree.trials import Trials

THIN = 5
FALSE_ALARMS = 0.01


def check_allocation(trials: Trials, *, stated: bool) -> None:
    """Give notice of thin paths and, if ``stated``, of counts that contradict the design.

    Each option's count gets a two-sided exact binomial test. With Bonferroni's adjustment, at
    most 1% of trials that were randomised as stated get that notice. Only the batch's first trial
    is looked at.
    """
    design, unit = trials.design, trials.design.kind.grouping.records
    complete = trials.counts(trials.complete)[0]
    if thin := [
        f"({design.in_words(path.history)}) has {n}"
        for path, n in zip(design.paths, complete, strict=False)
        if n < THIN
    ]:
        notify(
            Caution(
                f"Paths with fewer than {THIN} complete {unit}: {listing(thin, 12)}. Estimates and "
                "standard errors of the regimes that use them are unreliable."
            )
        )
    if stated and trials.probabilities:
        _check_recorded(trials)
    elif stated and (forks := _contradicted(trials)):
        notify(
            Caution(
                "The counts contradict the design's randomisation probabilities: "
                f"{'; '.join(forks)}. "
                "State the true probabilities in a design file, or use "
                f"{keyword('probabilities', 'observed')}."
            )
        )


def _check_recorded(trials: Trials) -> None:
    """Caution against recorded probabilities that are not those of the treatments received.

    Among the n people at a randomisation, the weights w = 1/p of those who got one option add up
    to n on average (Horvitz–Thompson), with a variance that n Σ w(w − 1) / Σ w estimates. With
    equal weights this is the binomial score test. Bonferroni's adjustment covers all the options.
    """
    design, tests = trials.design, []
    for stage, chances in enumerate(trials.probabilities):
        for history in design.randomisations(stage):
            arms = design.choices[history][trials.place[0]]
            n = np.count_nonzero(arms >= 0)
            for arm in np.flatnonzero(np.bincount(arms + 1)[1:] >= THIN):
                weights = 1 / chances[0, arms == arm]
                ratio = weights.sum() / n
                variance = max(weights @ (weights - 1), 1) / (n * weights.sum())
                step = design.children(history)[arm]
                tests.append((abs(ratio - 1) / np.sqrt(variance), step, weights.sum(), n))
    if tests and 2 * len(tests) * ndtr(-(worst := max(tests))[0]) < FALSE_ALARMS:
        _, step, total, n = worst
        notify(
            Caution(
                f"The recorded probabilities contradict the counts: the weights of "
                f"({design.in_words(step)}) add up to {total:,.0f}, where about {n:,} is "
                f"expected. Each of {keyword('probability_columns')} must give the chance of the "
                "treatment that the person got, and not of one fixed treatment."
            )
        )


def _contradicted(trials: Trials) -> list[str]:
    """Describe the randomisations whose counts fail the exact binomial test.

    An option with probability p that x of n people got has the two-sided p-value
    2 min(P(X ≤ x), P(X ≥ x)), for X ~ Binomial(n, p).
    """
    design, ends = trials.design, trials.counts()[0]
    forks = {h: n for h, n in design.nodes.items() if n.randomised and len(n.branches) > 1}
    # The two tests of a fork with two options are one and the same.
    tests = sum(len(node.branches) if len(node.branches) > 2 else 1 for node in forks.values())
    found = []
    for history, node in forks.items():
        p = np.array(node.probabilities)
        counts = np.array([ends[design.choices[history] == i].sum() for i in range(len(p))])
        n = int(counts.sum())
        if n == 0:
            continue
        p_values = 2 * np.minimum(bdtr(counts, n, p), bdtrc(counts - 1, n, p))
        if tests * p_values.min() < FALSE_ALARMS:
            after = f" after ({design.in_words(history)})" if history else ""
            found.append(
                f"{node.variable}{after} splits {':'.join(map(str, counts))}, where about "
                f"{':'.join(f'{x:.3g}' if x < 100 else f'{x:.0f}' for x in n * p)} is expected"
            )
    return found
