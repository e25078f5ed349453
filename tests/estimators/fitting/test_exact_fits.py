"""Records that are fitted exactly, as when one is alone on its path."""

import numpy as np
import pytest

import smartsim
from smartsim.errors import collect_notices


def with_one_alone(design, n, seed):
    """Return a trial in which the last path keeps a single person, or cluster."""
    data = smartsim.simulate(design, n, seed=seed)
    record = data.cluster if "cluster" in data else data.id
    last = dict(smartsim.load_design(design).paths[-1].history)
    on_path = (data[list(last)] == list(last.values())).all(axis=1)
    return data[~on_path | (record == record[on_path].iloc[0])].copy()


def analysed(data, design, **options):
    with collect_notices():
        return smartsim.analyze(data, design=design, **options)


def test_the_lone_records_variance_is_the_others_mean_square():
    data = with_one_alone("prototypical", 60, 1)
    found = analysed(data, "prototypical", outcome="Y", probabilities="observed")
    paths = data.fillna("").groupby(["A1", "R", "A2"]).Y
    size, residual = paths.transform("size"), data.Y - paths.transform("mean")
    mean_square = (residual**2 * size / (size - 1))[size > 1].mean()
    (lone,) = data[size == 1].itertuples()
    arm = data[data.A1 == lone.A1]
    responders, rate = arm.Y[arm.R == "yes"], (arm.R == "yes").mean()
    within = rate**2 * responders.var() / len(responders) + (1 - rate) ** 2 * mean_square
    between = rate * (1 - rate) * (responders.mean() - lone.Y) ** 2 / len(arm)
    assert found.se[-1] ** 2 == pytest.approx(within + between)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("prototypical", {"outcome": ["Y"], "probabilities": "observed", "subgroup": "half"}),
        ("prototypical", {"outcome": ["Y"], "covariates": [["X"]]}),
        ("clustered", {"outcome": ["Y"], "cluster": "cluster", "covariates": [["X"]]}),
        ("visits", {"outcome": ["Y0", "Y1", "Y2", "Y3"], "summary": "auc"}),
    ],
)
def test_no_result_depends_on_the_direction_of_the_outcome(design, options, seed):
    data = with_one_alone(design, 80, seed)
    data["X"], data["half"] = np.random.default_rng(seed).normal(size=len(data)), data.id % 2
    negated = data.assign(**{name: -data[name] for name in options["outcome"]})
    up = analysed(data, design, lower_is_better=False, **options)
    down = analysed(negated, design, lower_is_better=True, **options)
    assert up.fit.assumed.any()
    np.testing.assert_allclose(up.cov, down.cov, atol=1e-9)
    np.testing.assert_allclose(up.to_frame().lower, -down.to_frame().upper)
    np.testing.assert_allclose(up.best_set.margin, down.best_set.margin)
    np.testing.assert_allclose(up.stage_effects().p_value, down.stage_effects().p_value)
    for one, other in zip(up.subgroups, down.subgroups, strict=True):
        np.testing.assert_allclose(one.to_frame().se, other.to_frame().se)


def test_a_shift_does_not_depend_on_the_direction_either():
    data = with_one_alone("prototypical", 80, 1)
    data["Y"] = data.Y.mask((data.A1 == "therapy") & (data.id % 3 == 0))
    options = {"outcome": "Y", "probabilities": "observed", "dropout": "weight"}
    up = analysed(data, "prototypical", shift=[4], **options)
    down = analysed(data.assign(Y=-data.Y), "prototypical", shift=[-4], **options)
    se = [x.shifts.to_frame().se.sort_values().to_numpy() for x in (up, down)]
    np.testing.assert_allclose(*se)


def test_what_is_assumed_at_two_visits_does_not_cancel_in_their_change():
    data = with_one_alone("prototypical", 400, 1)
    data["Y0"], data["Y1"] = np.random.default_rng(1).normal(size=(2, len(data)))
    visits = {"times": [2, 3], "randomized_at": [0, 1], "summary": "change"}
    found = analysed(data, "prototypical", outcome=["Y0", "Y1"], **visits)
    # The lone record stands for the non-responders, and its change has the SD √2.
    share = (data.R[data.A1 == "medication"] == "no").mean()
    assert found.se[-1] > share * np.sqrt(2)
