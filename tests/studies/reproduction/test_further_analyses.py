"""A quick version of the simulated rates of subgroups, imputation, shifts and non-inferiority."""

import pytest

from studies.reproduction import further_analyses
from studies.reproduction.simulator import Simulator

QUICK = (
    ("Subgroups: normal", 300),
    ("Subgroups: binary", 300),
    ("Imputation: 5 copies", 300),
    ("Shift of 3 SD: AIPW", 300),
    ("Non-inferiority: normal", 100),
    ("Non-inferiority: log odds", 300),
)


@pytest.mark.parametrize("which", QUICK, ids=lambda which: which[0])
def test_the_rates_are_nominal(which):
    (case,) = (x for x in further_analyses.cases() if (x[0], x[2]) == which)
    rates = further_analyses.measure(Simulator(), [case], 1500)
    for row in rates.itertuples():
        nominal = 0.05 if row.event.endswith("rejects") else 0.95
        assert abs(row.rate - nominal) < 3.5 * row.mcse, row.event
    assert f"| {which[0]} | {which[1]} | " in further_analyses.markdown(rates)
