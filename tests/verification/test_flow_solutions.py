"""Whole runs against solutions that are found here by other means."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

from parflow_mp.verification._flow_solutions import CLAY, CM_PER_DAY, LOAM, SAND, front_speed, steady_profile


def tables(layers, size, cells, **flow):
    """`layers` maps the depth of each horizon's bottom to its soil."""
    soils = {f"s{number}": soil.keys() for number, soil in enumerate(layers.values())}
    horizons = [{"soil": name, "bottom": f"{bottom} m"} for name, bottom in zip(soils, layers, strict=True)]
    grid = {"size": [f"{length} m" for length in size], "cells": list(cells)}
    return {"grid": grid, "soils": soils, "horizons": horizons, "flow": {"mode": "steady"} | flow}


@pytest.mark.parametrize("downflow", [5 * CM_PER_DAY, -0.1 * CM_PER_DAY])
def test_the_error_above_a_water_table_halves_with_the_cells(simulate, downflow):
    errors = []
    for cells in (100, 200, 400):
        sides = {"top": {"flux": f"{downflow} m/s"}, "bottom": {"head": "0 m"}}
        results = simulate(tables({0.5: LOAM}, (1, 1, 0.5), (1, 1, cells), **sides))
        exact = steady_profile(LOAM, downflow, results.flow("z"), 0.0)
        errors.append(np.abs(results.flow("head")[:, 0, 0] - exact).max())
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(1.0, abs=0.1)  # upwind K_r
    assert errors[-1] < 2e-3


@pytest.mark.parametrize(("low", "high", "axis"), [("west", "east", 0), ("south", "north", 1)])
def test_saturated_layers_side_by_side_add_their_flows(simulate, low, high, axis):
    sides = {low: {"water_table": "-0.3 m"}, high: {"water_table": "-0.1 m"}}
    results = simulate(tables({0.25: SAND, 1.0: CLAY}, (2, 2, 1), (5, 6, 8), **sides))
    flux = results.flow("flux_" + "xy"[axis])
    assert flux[:6] == pytest.approx(0.1 * CLAY.ks, rel=1e-6)
    assert flux[6:] == pytest.approx(0.1 * SAND.ks, rel=1e-6)


def test_saturated_layers_in_series_add_their_resistances(simulate):
    sides = {"top": {"head": "0.5 m"}, "bottom": {"head": "0.2 m"}}
    results = simulate(tables({0.25: SAND, 1.0: CLAY}, (2, 2, 1), (3, 2, 8), **sides))
    assert results.flow("flux_z") == pytest.approx(-1.3 / (0.25 / SAND.ks + 0.75 / CLAY.ks), rel=1e-7)


def test_lateral_flow_between_two_heads_follows_the_kirchhoff_transform(simulate):
    sides = {"west": {"head": "-0.2 m"}, "east": {"head": "-0.6 m"}}
    results = simulate(tables({0.01: LOAM}, (1, 1, 0.01), (1000, 1, 1), **sides))
    assert results.flow("flux_x") == pytest.approx(quad(LOAM.conductivity, -0.6, -0.2)[0], rel=5e-3)


@pytest.mark.parametrize("soil", [SAND, LOAM])
def test_a_wetting_front_travels_at_the_speed_of_its_shock(simulate, soil):
    wet, dry = soil.gravity_head(0.1 * soil.ks), -4.0
    speed = front_speed(soil, wet, dry)
    times = {
        "duration": f"{2.4 / speed} s",
        "output_times": [f"{1.6 / speed} s"],
        "initial": {"head": "-4 m"},
    }
    sides = {"top": {"flux": f"{0.1 * soil.ks} m/s"}, "bottom": "free_drainage"}
    results = simulate(tables({3.0: soil}, (1, 1, 3), (1, 1, 300), mode="transient", **times, **sides))
    middle, z = 0.5 * (soil.theta(wet) + soil.theta(dry)), results.flow("z")
    first, second = (np.interp(middle, results.flow("theta", level)[:, 0, 0], z) for level in (1, 2))
    assert first - second == pytest.approx(0.8, rel=0.01)
    assert results.summary["water_balance_error"] < 1e-8


def test_adaptive_steps_agree_with_an_independent_integration_in_time(simulate):
    """The same cells as ordinary differential equations in the head, by SciPy's BDF."""
    cells, dz, top = 40, 0.01, -0.1

    def rate(_, head):
        heads = np.r_[head, top]
        gradient = np.diff(heads) / np.r_[np.full(cells - 1, dz), dz / 2] + 1.0
        down = np.r_[LOAM.conductivity(head[0]), LOAM.conductivity(heads[1:]) * gradient]
        return np.diff(down) / dz / ((LOAM.theta(head + 1e-6) - LOAM.theta(head - 1e-6)) / 2e-6)

    exact = LOAM.theta(solve_ivp(rate, (0, 2e4), np.full(cells, -3.0), "BDF", rtol=1e-7).y[:, -1])
    flow = {"top": {"head": "-0.1 m"}, "bottom": "free_drainage", "initial": {"head": "-3 m"}}
    results = simulate(
        tables({0.4: LOAM}, (1, 1, 0.4), (1, 1, cells), mode="transient", duration="2e4 s", **flow)
    )
    assert results.flow("theta")[:, 0, 0] == pytest.approx(exact, abs=3e-3)
    gain = (exact - LOAM.theta(-3.0)).sum() * dz
    assert np.ptp(results.series["storage_m3"]) == pytest.approx(gain, rel=3e-3)


@pytest.mark.parametrize("soil", [SAND, LOAM, CLAY])
@pytest.mark.parametrize("steps", [{}, {"fixed_step": "1 h"}])
@pytest.mark.parametrize("initial", [{"head": "-150 m"}, {"water_table": "0 m"}])
def test_ponding_then_drainage_converges_from_dry_and_from_saturated(simulate, soil, steps, initial):
    ponding = [{"until": "2 h", "value": "2 cm"}, {"until": "6 h", "value": "-1 m"}]
    flow = {"top": {"head": ponding}, "bottom": "free_drainage", "initial": initial, **steps}
    results = simulate(tables({1.0: soil}, (1, 1, 1), (1, 1, 25), mode="transient", duration="6 h", **flow))
    series = results.series
    net = series["top_inflow_m3"] - series["bottom_outflow_m3"]
    assert net == pytest.approx(
        series["storage_m3"] - series["storage_m3"][0], abs=1e-8 * series["top_inflow_m3"].max()
    )
    assert 7200.0 in series["time_s"]


@pytest.mark.parametrize(
    "flow", [{}, {"mode": "transient", "duration": "1 d", "initial": {"water_table": "0.7 m"}}]
)
def test_water_at_rest_stays_at_rest(simulate, flow):
    results = simulate(tables({1.0: LOAM}, (1, 1, 1), (3, 2, 10), bottom={"head": "0.3 m"}, **flow))
    assert results.flow("head")[:, 1, 1] == pytest.approx(0.3 - results.flow("z"), abs=1e-12)
    assert results.summary["water_balance_error"] < 1e-8


def test_a_solve_that_ends_on_its_last_iteration_loses_no_water(simulate):
    flow = {
        "top": {"flux": "5 mm/h"},
        "bottom": "free_drainage",
        "initial": {"head": "-1 m"},
        "max_iterations": 2,
    }
    results = simulate(tables({1.0: LOAM}, (1, 1, 1), (1, 1, 20), mode="transient", duration="1 h", **flow))
    assert results.summary["water_balance_error"] < 1e-8
