from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI

from parflow_mp.flow._settings import FlowSettings
from parflow_mp.grid._partition import BOTTOM, EAST, TOP, WEST
from parflow_mp.results._budget import Budget

STEADY, TRANSIENT = FlowSettings("steady", ()), FlowSettings("transient", ())


def equations(entering=None, leaving=None, macropores=None, top="flux"):
    """One cell of 1 m³, with flows by side, and what macropores take, drain and hold."""
    rates = np.zeros((6, 2))
    for column, flows in enumerate((entering or {}, leaving or {})):
        rates[list(flows), column] = list(flows.values())
    return SimpleNamespace(
        side_rates=rates,
        macropores=macropores
        and SimpleNamespace(rates=lambda: macropores[:2], storage=lambda: macropores[2]),
        boundaries={TOP: SimpleNamespace(kind=top)},
        partition=SimpleNamespace(grid=SimpleNamespace(cell_volume=1.0)),
    )


def rows(folder):
    return np.atleast_1d(np.genfromtxt(folder / "series.csv", delimiter=",", names=True, deletechars=""))


@pytest.mark.parametrize("lost", [0.0, 0.5])
def test_transient_sums_and_the_water_that_is_missing(tmp_path, lost):
    budget = Budget(tmp_path, MPI.COMM_SELF, TRANSIENT, ())
    assert budget.water_error() is None
    budget.add_flow(0.0, equations(), np.array([100.0]))
    budget.add_row(0.0, None)
    budget.add_flow(10.0, equations({TOP: 2.0, WEST: 1.0}, {BOTTOM: 0.5, EAST: 0.25}), np.array([122.5]))
    budget.add_row(4.0, None)
    budget.add_flow(12.0, equations(leaving={TOP: 1.0}), np.array([120.5 - lost]))
    budget.add_row(12.0, None)
    table = rows(tmp_path)
    assert list(table["top_inflow_m3"]) == [0.0, 8.0, 18.0]
    assert list(table["bottom_outflow_m3"]) == [0.0, 2.0, 5.0]
    assert list(table["side_inflow_m3"]) == [0.0, 3.0, 7.5]
    assert list(table["storage_m3"]) == pytest.approx([100.0, 109.0, 120.5 - lost])
    assert budget.water_error() == pytest.approx(lost / 30.0)


@pytest.mark.parametrize(("top", "at_the_top"), [("flux", 5.0), ("head", 3.0)])
def test_what_macropores_take_counts_once(tmp_path, top, at_the_top):
    budget = Budget(tmp_path, MPI.COMM_SELF, STEADY, ())
    budget.add_flow(0.0, equations({TOP: at_the_top}, {BOTTOM: 4.0}, (2.0, 0.9, 0.25), top), np.ones(1))
    budget.add_row(10.0, None)
    assert tuple(rows(tmp_path)[0]) == (10.0, 50.0, 40.0, 9.0, 0.0, 20.0, 1.25, 0.25)
    assert budget.steady_rates()["top_inflow"] == 5.0
    assert budget.water_error() == pytest.approx(0.1 / 5.0)


@pytest.mark.parametrize("steady", [True, False])
def test_round_off_in_a_soil_at_rest_is_no_error(tmp_path, steady):
    budget = Budget(tmp_path, MPI.COMM_SELF, STEADY if steady else TRANSIENT, ())
    for time in (0.0, 1.0):
        budget.add_flow(time, equations({BOTTOM: 1e-22}), np.ones(1))
    assert budget.water_error() < 1e-11
