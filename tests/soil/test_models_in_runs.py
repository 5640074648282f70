"""Whole runs with each model."""

import numpy as np
import pytest
from mpi4py import MPI

from parflow_mp import Case
from parflow_mp.grid._grid import Grid
from parflow_mp.grid._halo import Halo
from parflow_mp.grid._partition import Partition
from parflow_mp.soil._hydraulics import SoilColumns
from parflow_mp.verification._benchmark import Bench

RETENTION = {"theta_r": 0.05, "theta_s": 0.45, "ks": "1 cm/h"}
SOILS = {
    "brooks_corey": RETENTION | {"model": "brooks_corey", "air_entry": "7 cm", "lambda": 0.6},
    "gardner": RETENTION | {"model": "gardner", "alpha": "5 1/m"},
    "haverkamp": RETENTION
    | {"model": "haverkamp", "a": "1.611e6 cm^3.96", "beta": 3.96, "b": "1.175e6 cm^4.74", "gamma": 4.74},
    "durner": RETENTION
    | {"model": "durner", "alpha": "1 1/m", "n": 1.3, "alpha2": "20 1/m", "n2": 2.5, "w2": 0.1},
    "table": {
        "model": "table",
        "head": ["0 cm", "-10 cm", "-30 cm", "-100 cm", "-1000 cm", "-15000 cm"],
        "theta": [0.43, 0.41, 0.35, 0.24, 0.125, 0.088],
        "conductivity": ["24 cm/d", "5 cm/d", "0.9 cm/d", "0.03 cm/d", "2e-5 cm/d", "2e-9 cm/d"],
    },
}


def tables(names, cells=(1, 1, 24), **flow):
    """A metre of soil in equal horizons."""
    return {
        "grid": {"size": ["1 m"] * 3, "cells": list(cells)},
        "soils": {name: SOILS.get(name, {"texture": name}) for name in names},
        "horizons": [
            {"soil": name, "bottom": f"{(index + 1) / len(names)} m"} for index, name in enumerate(names)
        ],
        "flow": {"mode": "transient" if "duration" in flow else "steady"} | flow,
    }


@pytest.mark.parametrize("name", SOILS)
@pytest.mark.parametrize("initial", [{"head": "-150 m"}, {"water_table": "0 m"}])
def test_ponding_then_drying_converges_from_dry_and_from_saturated(simulate, name, initial):
    top = {"head": [{"until": "2 h", "value": "2 cm"}, {"until": "6 h", "value": "-10 m"}]}
    results = simulate(tables([name], duration="6 h", top=top, bottom="free_drainage", initial=initial))
    assert results.summary["water_balance_error"] < 1e-8
    assert results.series["top_inflow_m3"].max() > 0.02  # K_s for two hours


@pytest.mark.parametrize("start", [{}, {"initial": {"head": "-150 m"}}, {"initial": {"head": "1 m"}}])
@pytest.mark.parametrize("name", SOILS)
def test_steady_rain_converges_from_any_start(simulate, name, start):
    results = simulate(tables([name], top={"flux": "1 mm/h"}, bottom="free_drainage", **start))
    assert results.flow("flux_z") == pytest.approx(-1e-3 / 3600, rel=1e-7)
    assert np.ptp(results.flow("head")) < 1e-6


@pytest.mark.parametrize("name", ["silty clay loam", "durner", "brooks_corey"])
@pytest.mark.parametrize("times", [{}, {"duration": "1 h", "initial": {"water_table": "0 m"}}])
def test_a_saturated_column_on_a_suction_plate_converges(simulate, name, times):
    results = simulate(tables([name], top={"head": "5 cm"}, bottom={"head": "-10 m"}, **times))
    assert results.summary["water_balance_error"] < 1e-8
    assert results.flow("head")[0, 0, 0] < -0.05


@pytest.mark.parametrize("downflow", [0.3, -0.003])
def test_steady_flow_over_a_water_table_follows_gardners_solution(simulate, downflow):
    sides = {"top": {"flux": f"{downflow} cm/h"}, "bottom": {"head": "0 m"}}
    results = simulate(tables(["gardner"], (1, 1, 2000), **sides))
    exact = np.log(downflow + (1.0 - downflow) * np.exp(-5.0 * results.flow("z"))) / 5.0
    assert results.flow("head")[:, 0, 0] == pytest.approx(exact, abs=1e-3)


def test_specific_storage_makes_pressure_diffuse(simulate):
    """Saturated soil after a rise of the head at one side, against the series for a slab."""
    sides = {"west": {"head": "2 m"}, "initial": {"head": "1 m"}}
    results = simulate(
        tables(["loam"], (50, 1, 1), duration="100 s", **sides), {"soils.loam.specific_storage": "1e-3 1/m"}
    )
    waves, time = (np.arange(20)[:, None] + 0.5) * np.pi, 100.0 * 0.2496 / 86400 / 1e-3
    exact = 2.0 - np.sum(2.0 / waves * np.sin(waves * results.flow("x")) * np.exp(-(waves**2) * time), axis=0)
    assert results.flow("head")[0, 0] == pytest.approx(exact, abs=0.01)
    assert np.ptp(results.series["storage_m3"]) == pytest.approx(1e-3 * (exact.mean() - 1.0), rel=0.02)


@pytest.mark.parametrize(
    ("low", "high", "axis", "ratio"), [("west", "east", "x", 4), ("south", "north", "y", 0.5)]
)
def test_anisotropy_scales_the_flow_along_its_axis(simulate, low, high, axis, ratio):
    sides = {low: {"water_table": "-0.3 m"}, high: {"water_table": "-0.1 m"}}
    results = simulate(tables(["gardner"], (3, 3, 2), **sides), {"soils.gardner.anisotropy": [4, 0.5]})
    assert results.flow(f"flux_{axis}") == pytest.approx(0.2 * ratio * 0.01 / 3600, rel=1e-6)


def mixed_block():
    case = tables([*SOILS, "loam"], (6, 6, 12), top={"flux": "3 mm/h"}, bottom="free_drainage")
    for seed, horizon in enumerate(case["horizons"]):
        horizon["heterogeneity"] = {"variance": 0.1, "correlation_length": ["0.3 m"] * 3, "seed": seed}
    case["soils"]["open"] = SOILS["table"] | {"ks": "1 m/h"}
    case["burrows"] = {
        "soil": "open",
        "density": "2 1/m^2",
        "diameter": "1 cm",
        "depths": ["0 m", "0.7 m"],
        "seed": 1,
    }
    return case


def test_all_models_mix_in_one_structured_block(simulate):
    results = simulate(mixed_block())
    assert results.flow("flux_z").mean(axis=(1, 2)) == pytest.approx(-3e-3 / 3600, rel=1e-7)
    assert results.summary["burrow_flux_fraction"] > 0.0


def test_burrows_converge_although_their_conductivity_is_steepest_at_air_entry(simulate):
    burrow = SOILS["brooks_corey"] | {"air_entry": "2 cm", "lambda": 3, "ks": "1 cm/s"}
    results = simulate(
        "beauce.toml", {"grid.cells": [32] * 3, "soils.burrow": burrow, "transport": None, "solutes": None}
    )
    assert results.summary["newton_iterations"] < 60
    assert results.summary["burrow_flux_fraction"] > 0.3


@pytest.mark.parametrize("name", SOILS)
def test_macropores_exchange_water_with_any_model(simulate, name):
    flow = {"top": {"flux": [{"until": "1 h", "value": "15 mm/h"}]}, "initial": {"water_table": "0.9 m"}}
    pores = {"porosity": 0.02, "ks": "10 cm/h", "exchange_coefficient": "100 1/m^2", "surface_fraction": 1.0}
    values = {"macropores": pores, f"soils.{name}.specific_storage": "1e-3 1/m"}
    results = simulate(tables([name], duration="3 h", **flow), values)
    assert results.summary["water_balance_error"] < 1e-8
    assert np.mean(results.flow("theta") - results.flow("theta", 0)) > 0.005  # of the 0.015 that entered


@pytest.mark.mpi(min_size=2)
def test_ranks_with_different_soils_agree_on_their_shared_faces(tmp_path):
    comm, case = MPI.COMM_WORLD, mixed_block()
    partition = Partition.split(Grid((1.0, 1.0, 1.0), (6, 6, 5)), comm)
    soils = [horizon.soil for horizon in Case.from_dict(case)._problem.structure.horizons[::-1]]
    halo, own = Halo(partition), np.full((1, 5), comm.rank % len(soils))
    ghosts = SoilColumns.of_materials(soils, own).mapped(halo.ghosts_of)
    for side, rank in halo.peers.items():
        found = ghosts.at(5 * halo.ghost_ranges[side].start + np.arange(3)).curves(-np.ones((1, 3)))
        assert found == pytest.approx(SoilColumns.of(soils[rank % len(soils)], 3).curves(-np.ones((1, 3))))

    results = Bench(comm.bcast(tmp_path)).solve(case)
    assert results.flow("flux_z").mean(axis=(1, 2)) == pytest.approx(-3e-3 / 3600, rel=1e-7)
