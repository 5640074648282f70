"""Published problems of flow in one dimension."""

from functools import partial
from typing import Any

import numpy as np

from parflow_mp._arrays import Array
from parflow_mp.results._results import Results
from parflow_mp.verification._benchmark import Bench, Benchmark, Curve, Outcome, Plot
from parflow_mp.verification._flow_solutions import (
    CLAY,
    CM_PER_DAY,
    DAY,
    LOAM,
    SAND,
    PlainSoil,
    evaporation_rate,
    front_shape,
    front_speed,
    integrated_evaporation,
    layered_profile,
)

MILLER_SAND = PlainSoil(0.093, 0.301, 5.47, 4.264, 5.04 / DAY)
CELIA_GAIN, MILLER_GAIN = 0.02368, 1.0357  # m, in grid-converged solutions


def _column(
    soils: dict[float, dict[str, Any]], cells: int, flow: dict[str, Any], **grid: Any
) -> dict[str, Any]:
    """A column of 1 m². `soils` are given by the depth of their bottoms."""
    names = [f"soil{number}" for number in range(len(soils))]
    return {
        "grid": {"size": ["1 m", "1 m", f"{max(soils)} m"], "cells": [1, 1, cells], **grid},
        "soils": dict(zip(names, soils.values(), strict=True)),
        "horizons": [
            {"soil": name, "bottom": f"{depth} m"} for name, depth in zip(names, soils, strict=True)
        ],
        "flow": {"mode": "transient"} | flow,
    }


def _profile(results: Results, name: str, level: int = -1) -> tuple[Array, Array]:
    """Depths from the surface down, and a field's values at them."""
    return results.flow("z_face")[-1] - results.flow("z")[::-1], results.flow(name, level)[::-1, 0, 0]


def _depth_of(value: float, depths: Array, values: Array) -> float:
    """Where a profile first falls below `value`."""
    below = int(np.argmax(values < value))
    return float(np.interp(value, values[[below, below - 1]], depths[[below, below - 1]]))


def steady_layers(upper: PlainSoil, lower: PlainSoil, bench: Bench) -> Outcome:
    """Steady rain on two soils. The layers thin towards their interface, where the head bends sharply."""
    above, beneath = (
        np.diff(np.geomspace(1e-7, depth, count), prepend=0.0) for depth, count in ((0.5, 900), (1.5, 100))
    )
    layers = [*above[::-1], *beneath]
    flow = {"mode": "steady", "top": {"flux": "0.5 cm/d"}, "bottom": "free_drainage"}
    soils = {0.5: upper.keys(), 2.0: lower.keys()}
    results = bench.solve(_column(soils, len(layers), flow, layers=[f"{layer} m" for layer in layers]))
    depths, head = _profile(results, "head")
    exact = layered_profile(upper, lower, 0.5 * CM_PER_DAY, 0.5 - depths[::-1])[::-1]
    shown = depths < 0.7
    plot = Plot(
        "depth (cm)", "head (cm)", (Curve("", 100 * depths[shown], 100 * head[shown], 100 * exact[shown]),)
    )
    return Outcome(
        f"{len(layers)} graded layers", "head, worst cell", np.abs(head / exact - 1.0).max(), 0.01, plot
    )


def travelling_front(soil: PlainSoil, days: tuple[float, float], bench: Bench) -> Outcome:
    """Heavy rain on dry soil, which runs off once the surface is saturated."""
    cells, rain, dry = 400, 100 * CM_PER_DAY, -4.0
    flow = {
        "initial": {"head": f"{dry} m"},
        "top": {"rain": f"{rain} m/s", "max_ponding": "0 m"},
        "bottom": "free_drainage",
        "output_times": [f"{days[0]} d"],
        "duration": f"{days[1]} d",
    }
    results = bench.solve(_column({2.0: soil.keys()}, cells, flow))
    wet = soil.gravity_head(rain) if rain < soil.ks else 0.0
    low, high = soil.theta(dry), soil.theta(wet)
    first, last = (_depth_of(0.5 * (low + high), *_profile(results, "theta", level)) for level in (1, 2))
    speed = (last - first) / ((days[1] - days[0]) * DAY)

    depths, theta = _profile(results, "theta")
    levels = np.linspace(high, low, 2002)[1:-1]
    near = np.abs(depths - last + 0.05) < 0.1
    exact = np.interp(depths[near] - last, front_shape(soil, wet, dry, levels), levels)
    curve = Curve("", 100.0 * (depths[near] - last), theta[near], exact)
    plot = Plot("depth below the front (cm)", "water content", (curve,))
    error = abs(speed / front_speed(soil, wet, dry) - 1.0)
    return Outcome(f"{cells} layers", "front speed", error, 0.01, plot)


def evaporation(
    soil: PlainSoil, initial: float, cm_per_day: float, days: float, gravity: bool, bench: Bench
) -> Outcome:
    """Evaporation at the potential rate, and then at the rate that the soil can feed.

    The published formula neglects gravity. It is matched by a soil with all heads stretched and K shrunk
    alike, whose diffusivity is the same. The true soil is judged by an independent integration.
    """
    cells, stretch = 800, 1.0 if gravity else 1e3
    soil = soil._replace(alpha=soil.alpha / stretch, ks=soil.ks / stretch)
    initial, driest = initial * stretch, -100.0 * stretch
    flow = {
        "initial": {"head": f"{initial} m"},
        "top": {"evaporation": f"{cm_per_day} cm/d", "min_head": f"{driest} m"},
        "duration": f"{days} d",
    }
    series = bench.solve(_column({1.0: soil.keys()}, cells, flow, top_layer="0.001 mm")).series
    time, rate = series["time_s"][1:], np.diff(series["evaporation_m3"]) / np.diff(series["time_s"])
    reference = integrated_evaporation if gravity else evaporation_rate
    exact = reference(soil, initial, driest, cm_per_day * CM_PER_DAY, time)
    plot = Plot(
        "time (d)",
        "evaporation (cm/d)",
        (Curve("", time / DAY, rate / CM_PER_DAY, exact / CM_PER_DAY),),
        log_y=True,
    )
    return Outcome(f"{cells} layers from 1 µm", "final rate", abs(rate[-1] / exact[-1] - 1.0), 0.03, plot)


def _infiltration(results: Results, gain: float) -> Outcome:
    """Judge a run by the water that it has stored."""
    series = results.series
    time, stored = series["time_s"], series["storage_m3"] - series["storage_m3"][0]
    curves = (
        Curve("", time, 100 * stored, None),
        Curve("", time[-1:], 100 * stored[-1:], np.array([100 * gain])),
    )
    plot = Plot("time (s)", "storage gain (cm)", curves)
    return Outcome(
        f"{results.flow('z').size} layers", "storage gain", abs(stored[-1] / gain - 1.0), 0.01, plot
    )


def celia(bench: Bench) -> Outcome:
    """Infiltration into Haverkamp's sand (Celia et al. 1990, Water Resour. Res. 26: 1483)."""
    soil = {
        "model": "haverkamp",
        "theta_r": 0.075,
        "theta_s": 0.287,
        "a": "1.611e6 cm^3.96",
        "beta": 3.96,
        "b": "1.175e6 cm^4.74",
        "gamma": 4.74,
        "ks": "0.00944 cm/s",
    }
    dry = {"head": "-61.5 cm"}
    flow = {"initial": dry, "top": {"head": "-20.7 cm"}, "bottom": dry, "duration": "360 s"}
    return _infiltration(bench.solve(_column({0.4: soil}, 800, flow)), CELIA_GAIN)


def miller(bench: Bench) -> Outcome:
    """Ponded infiltration into 10 m of dry sand (Miller et al. 1998, Water Resour. Res. 34: 2599)."""
    flow = {
        "initial": {"water_table": "10 m"},
        "top": {"head": "0.1 m"},
        "bottom": {"head": "0 m"},
        "duration": "0.18 d",
    }
    return _infiltration(bench.solve(_column({10.0: MILLER_SAND.keys()}, 800, flow)), MILLER_GAIN)


# The soil, its initial head (m), the potential rate (cm/d) and the days.
DRYING = {
    "sand": (SAND, -0.4, 0.1, 1.0),
    "loam1": (LOAM, -2.0, 0.1, 10.0),
    "loam2": (LOAM, -2.0, 0.3, 2.0),
    "clay": (CLAY, -2.0, 0.3, 6.0),
}

CASES: dict[str, Benchmark] = {
    "steady-loam-over-sand": partial(steady_layers, LOAM, SAND),
    "steady-sand-over-loam": partial(steady_layers, SAND, LOAM),
    "steady-clay-over-sand": partial(steady_layers, CLAY, SAND),
    "front-sand": partial(travelling_front, SAND, (0.2, 0.3)),
    "front-loam": partial(travelling_front, LOAM, (0.5, 1.0)),
    "front-clay": partial(travelling_front, CLAY, (0.2, 0.5)),
    **{f"evaporation-{name}": partial(evaporation, *case, True) for name, case in DRYING.items()},
    **{f"desorption-{name}": partial(evaporation, *case, False) for name, case in DRYING.items()},
    "celia": celia,
    "miller": miller,
}
