"""The reference solutions against other people's numbers, and the command that uses them."""

import csv
import dataclasses

import numpy as np
import pytest

from parflow_mp import SolverError
from parflow_mp.cli._commands import dispatch
from parflow_mp.verification import _flow_cases, _running
from parflow_mp.verification import _flow_solutions as exact
from parflow_mp.verification._benchmark import Bench, Curve, Outcome, Plot
from parflow_mp.verification._flow_solutions import CLAY, CM_PER_DAY, DAY, LOAM, SAND

SOILS = {"sand": SAND, "loam": LOAM, "clay": CLAY}


@pytest.fixture
def columns(reference_data):
    def columns(file, case=None):
        with (reference_data / "benchmarks" / f"{file}.csv").open() as text:
            _, *rows = csv.reader(text)
        return np.array([row[1:] for row in rows if row[0] == case] if case else rows, dtype=float).T

    return columns


@pytest.mark.parametrize("case", ["loam_over_sand", "sand_over_loam", "clay_over_sand"])
def test_layered_profiles(columns, case):
    depth, head = columns("vanderborght_steady_layered", case)[:, ::-1] / 100
    upper, lower = map(SOILS.get, case.split("_over_"))
    assert exact.layered_profile(upper, lower, 0.5 * CM_PER_DAY, 0.5 - depth) == pytest.approx(head, rel=1e-5)


@pytest.mark.parametrize(("name", "speed"), [("sand", 421.41), ("loam", 176.07), ("clay", 229.99)])
def test_travelling_waves(columns, name, speed):
    soil, (theta, offset, *_) = SOILS[name], columns("vanderborght_infiltration_wave", name)
    wet = soil.gravity_head(100 * CM_PER_DAY) if name == "sand" else 0.0
    assert exact.front_speed(soil, wet, -4.0) / CM_PER_DAY == pytest.approx(speed, abs=0.005)
    assert 100 * exact.front_shape(soil, wet, -4.0, theta) == pytest.approx(offset, abs=1e-4)


@pytest.mark.parametrize("name", _flow_cases.DRYING)
def test_evaporation_formula(columns, name):
    (days, rate), (soil, initial, potential, _) = (
        columns("vanderborght_evaporation", name),
        _flow_cases.DRYING[name],
    )
    found = exact.evaporation_rate(soil, initial, -100.0, potential * CM_PER_DAY, days * DAY)
    assert found / CM_PER_DAY == pytest.approx(rate, rel=1e-4)


def test_the_integration_of_evaporation_meets_the_formula_only_without_gravity():
    problem = SAND, -0.4, -100.0, 0.1 * CM_PER_DAY, np.array([DAY])
    formula = exact.evaporation_rate(*problem)
    assert exact.integrated_evaporation(*problem, gravity=0.0) == pytest.approx(formula, rel=0.005)
    assert exact.integrated_evaporation(*problem) < 0.9 * formula


def test_tracys_solution(columns):
    for alpha, time, x, y, z, head in columns("tracy3d").T:
        assert exact.TracyCube(alpha).head(x, y, z, time) == pytest.approx(head, abs=1e-5)


def test_the_storage_gains_are_those_of_the_refined_profiles(columns):
    depth, _, theta = columns("celia_haverkamp")
    assert exact.trapezoid(theta - theta[-1], depth / 100) == pytest.approx(_flow_cases.CELIA_GAIN, rel=1e-3)
    depth, _, theta = columns("miller_sand")
    gain = exact.trapezoid(theta - _flow_cases.MILLER_SAND.theta(depth - 10.0), depth)
    assert gain == pytest.approx(_flow_cases.MILLER_GAIN, rel=1e-3)


@pytest.mark.parametrize(
    "name",
    _running.select(["steady", "front-clay", "evaporation-sand", "desorption-clay", "celia", "tracy-steady"]),
)
def test_the_quick_cases_pass(tmp_path, name):
    outcome = _running.CASES[name](Bench(tmp_path))
    assert outcome.error <= outcome.tolerance


def test_the_command_prints_the_table_and_draws_the_plots(tmp_path, capsys):
    assert dispatch(["verify", "celia", "--plots", str(tmp_path / "plots")]) == 0
    assert "1 of 1 passed" in capsys.readouterr().out
    assert [path.name for path in (tmp_path / "plots").iterdir()] == ["celia.png"]


def test_failures_give_status_3_and_do_not_stop_the_rest(monkeypatch, capsys):
    def diverge(_):
        raise SolverError("no convergence")

    good = Outcome("", "", 0.001, 0.01, Plot("", "", (Curve("", np.ones(1), np.ones(1), None),)))
    cases = {
        "diverges": diverge,
        "inexact": lambda _: dataclasses.replace(good, error=0.02),
        "undefined": lambda _: dataclasses.replace(good, error=np.nan),
        "good": lambda _: good,
    }
    monkeypatch.setattr(_running, "CASES", cases)
    assert dispatch(["verify"]) == 3
    assert "1 of 4 passed. Failed: diverges, inexact, undefined" in capsys.readouterr().out


def test_an_unknown_name_or_a_blocked_folder_is_bad_input(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert (
        dispatch(["verify", "selia"]) == dispatch(["verify", "celia", "--plots", str(tmp_path / "file")]) == 2
    )
    message = capsys.readouterr().err
    assert 'Did you mean "celia"' in message and "cannot be made" in message


@pytest.mark.mpi(min_size=2)
def test_the_command_runs_on_all_ranks(tmp_path, monkeypatch):
    from mpi4py import MPI

    monkeypatch.chdir(MPI.COMM_WORLD.bcast(tmp_path))
    assert dispatch(["verify", "steady-clay", "tracy-steady-upwind"]) == 0
