"""The test of a structural model against the saturated one."""

import numpy as np
import pytest
from builders import Batch, end, prototypical

import smartsim
from estimators import Estimator, analyze
from estimators.comparisons import msm_test
from smartsim.errors import Caution

ADDITIVE = prototypical(end(1), end(0), end(0.5), rates=(0.4, 0.4))


def analysed(data, msm, design=ADDITIVE):
    return analyze(data, "Y", design=design, estimator=Estimator(msm=msm, variance="sandwich"))


def test_an_additive_model_is_tested_by_the_interaction():
    data = smartsim.simulate(ADDITIVE, 400, seed=1)
    data["Y"] += 1.5 * ((data.A1 == "a") & (data.A2 == "p"))
    interaction = analysed(data, None).contrast([1, -1, -1, 1]).iloc[0]
    found = analysed(data, "A1 + A2")
    test = found.msm_test()
    assert (test.df, test.p_value) == (1, pytest.approx(interaction.p_value))
    assert test.statistic == pytest.approx((interaction.estimate / interaction.se) ** 2)
    assert any(isinstance(x, Caution) and "contradict" in x for x in found.notices)
    assert "Lack of fit" in str(found)


def test_a_saturated_formula_has_nothing_to_test():
    found = analysed(smartsim.simulate(ADDITIVE, 200, seed=1), "A1 * A2")
    assert (found.msm_test().df, found.notices) == (0, ())


@pytest.mark.parametrize(
    ("msm", "df"), [("A1 + A2_yes + A2_no", 2), ("A1 * (A2_yes + A2_no)", 0), ("A1", 4)]
)
def test_what_the_design_rules_out_is_not_tested(msm, df):
    trial = smartsim.load_scenario("extend").generate(500, Batch(1, seed=2))
    assert msm_test([trial], Estimator(msm=msm)).df == df


def test_a_right_model_is_rejected_one_time_in_twenty():
    trials, model = (
        smartsim.load_scenario(ADDITIVE).generate(150, Batch(400, 3)),
        Estimator(msm="A1 + A2"),
    )
    p = [msm_test([trials.take(slice(b, b + 1))], model).p_value for b in range(400)]
    assert np.mean(np.less(p, 0.05)) == pytest.approx(0.05, abs=0.03)
