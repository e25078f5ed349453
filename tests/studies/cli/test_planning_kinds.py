"""Planning clusters, visits and survival times from the command line."""

import csv
import json
import shlex

import pytest
from click.testing import CliRunner
from shared_files import shared

import smartsim
from studies.cli import main


def run(line):
    return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def answer(line):
    result = run(f"{line} --json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def published(name):
    with shared(f"outcomes/{name}.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            line = "size --aim two-regimes --design {design} --effect-size {effect_size} "
            yield row, (line + "--response-rate {rate_first_arm},{rate_second_arm}").format(**row)


def test_seewalds_sizes_for_visits():
    times = {"conservative": "0,2", "sharp": "0,1,2"}
    rows = list(published("sizes_visits"))
    assert len(rows) == 168
    for k, (row, line) in enumerate(rows):
        visits = times[row["formula"]]
        planned = smartsim.plan(
            row["design"],
            aim="two-regimes",
            effect_size=float(row["effect_size"]),
            response_rate=[float(row[f"rate_{arm}_arm"]) for arm in ("first", "second")],
            times=[int(time) for time in visits.split(",")],
            randomized_at=[0, 1],
            correlation=float(row["correlation"]),
        )
        assert planned.aim.curves.size(0.8).n_exact == int(row["n"]), row
        if k % 21 == 0:  # The command also finds the recommended size, which takes longer.
            flags = f"--times {visits} --randomized-at 0,1 --correlation {row['correlation']}"
            assert answer(f"{line} {flags}")["n_exact"] == int(row["n"]), row


def test_necamps_sizes_for_clusters():
    options = "--cluster-size {cluster_size} --icc {icc} --power {power}"
    rows = list(published("sizes_clusters"))
    found = [answer(f"{line} {options.format(**row)}")["n_exact"] for row, line in rows]
    assert len(found) == 9
    assert found == [int(row["clusters"]) for row, _ in rows]


@pytest.mark.parametrize(
    ("flags", "changes"),
    [
        ("clustered --icc 0.2 --cluster-size 8", "clusters.icc=0.2 --change clusters.size=8"),
        ("visits --correlation 0", "visits.correlation=0"),
        ("survival --horizon 12", "survival.horizon=12"),
    ],
)
def test_a_flag_overrules_the_design_and_is_in_the_protocols_command(flags, changes):
    line, design = "size --aim first-stage --design", flags.split()[0]
    flagged = answer(f"{line} {flags} --protocol")
    again = answer(flagged["protocol"].partition("run: smartsim ")[2])
    changed = answer(f"{line} {design} --change {changes}")
    assert flagged["n_recommended"] == again["n_recommended"] == changed["n_recommended"]
    assert flagged["n_recommended"] != answer(f"{line} {design}")["n_recommended"]


def test_sizes_count_clusters_and_survival_is_planned_for_observed_shares():
    assert (
        "clusters (about 560 people), for 80% power"
        in run("size --design clustered --aim first-stage").stdout
    )
    line = "size --design survival --aim two-regimes --regimes 1,2"
    default, known = answer(line), answer(f"{line} --probabilities design --protocol")
    assert default["n_exact"] == answer(f"{line} --probabilities observed")["n_exact"]
    assert default["n_exact"] < known["n_exact"]
    assert known["protocol"].count("--probabilities design") == 2  # To analyse, and to reproduce.


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--design prototypical --cluster-size 10", "ICC"),
        ("--design prototypical --times 0,1,2 --randomized-at 0,1", "never guess"),
        ("--design prototypical --summary auc", "measured once"),
        ("--design survival --scale risk", "does not suit"),
        ("--cov extend-ipw --icc 0.1", "only goes with"),
    ],
)
def test_what_cannot_be_planned_is_refused(flags, reason):
    result = run(f"size --aim any-difference {flags}")
    assert (result.exit_code, result.stdout) == (2, "")
    assert reason in result.stderr


@pytest.mark.parametrize("design", ["survival", "visits", "clustered"])
def test_simulating_commands_have_the_librarys_default_analysis(design):
    line = f"{design} --n 100 --reps 2 --min-delta 1 --jobs 1"
    options = {"n": [100], "reps": 2, "min_delta": 1, "jobs": 1}
    accuracy = smartsim.pilot_accuracy(design, **options).as_dict()
    assurance = smartsim.pilot_assurance(design, resamples=100, **options).as_dict()
    assert answer(f"pilot accuracy {line}").items() >= accuracy.items()
    assert answer(f"pilot check {line} --resamples 100").items() >= assurance.items()
    printed, validated = answer(f"validate {line}"), smartsim.validate(design, **options)
    assert printed["cov"] == validated.cov.tolist()
    for name in ("method", "variance", "probabilities"):
        assert printed[name] == getattr(validated.estimator, name)


@pytest.mark.parametrize(
    ("flag", "sizes"), [("", (381, 374)), ("--probabilities design", (425, 413))]
)
def test_pilots_of_a_time_to_an_event_weight_by_observed_shares_unless_told(flag, sizes):
    found = answer(f"pilot accuracy survival --n 100 --reps 2 --min-delta 2 --jobs 1 {flag}")
    assert (found["n_bound"], found["n_exact"]) == sizes
