"""Darcy's law on a list of faces, with any mean of K_r.

The integrated mean is ∫ K_r dh / Δh between the two heads, which is exact for steady flow without gravity.
Between two soils it is the mean of both integrals.
"""

import math

import numpy as np
from numpy.typing import NDArray

from parflow_mp._arrays import Array, IndexArray
from parflow_mp._kernels import kernel
from parflow_mp.flow._darcy import darcy
from parflow_mp.soil._hydraulics import AIR_ENTRY, SoilColumns, curves_at

# Gauss's rule in the logarithm of the suction beyond air entry, on panels that do not move with the heads.
_PANEL = 0.5
_LEAST_SUCTION = 1e-9  # m
_NODES, _WEIGHTS = (tuple(values) for values in np.polynomial.legendre.leggauss(4))
_SAME_HEAD = 1e-5  # relative; closer heads leave only round-off in the derivative of the integral


def upwind_weight(mean: str) -> float:
    return 1.0 if mean == "upwind" else 0.5


class FaceLaw:
    """`ends[face]` are the low and the high node, and `soil` is that of the nodes, as one column."""

    def __init__(
        self, soil: SoilColumns, ends: IndexArray, conductance: Array, rise: Array, mean: str
    ) -> None:
        self._soil, self._faces, self._mean = soil, (ends, conductance, rise), mean
        if mean == "integrated":
            low, high = ends.T
            self._mixed = soil.scale[0, low] != soil.scale[0, high]
            for parameter in soil.table[0]:
                self._mixed |= parameter[low] != parameter[high]

    def flows(self, heads: Array) -> Array:
        """`[face, 3]`: the flow from low to high, its derivative in h_low, and minus that in h_high."""
        soil, flows = self._soil, np.empty((len(self._faces[0]), 3))
        if self._mean == "integrated":
            _integrated_flows(*self._faces, heads, self._mixed, soil.table[0], soil.scale[0], flows)
        else:
            _weighted_flows(*self._faces, heads, upwind_weight(self._mean), soil.curves(heads[None]), flows)
        return flows


@kernel
def _weighted_flows(
    ends: IndexArray,
    conductance: Array,
    rise: Array,
    heads: Array,
    upwind: float,
    curves: Array,
    flows: Array,
) -> None:
    kr, slope = curves[2, 0], curves[3, 0]
    for face in range(len(ends)):
        low, high = ends[face, 0], ends[face, 1]
        drive = heads[low] - heads[high] - rise[face]
        flows[face, 0], flows[face, 1], flows[face, 2] = darcy(
            conductance[face], drive, upwind, kr[low], slope[low], kr[high], slope[high]
        )


@kernel
def _integrated_flows(
    ends: IndexArray,
    conductance: Array,
    rise: Array,
    heads: Array,
    mixed: NDArray[np.bool_],
    table: Array,
    scale: Array,
    flows: Array,
) -> None:
    for face in range(len(ends)):
        low, high = heads[ends[face, 0]], heads[ends[face, 1]]
        drive, soils = low - high - rise[face], 2 if mixed[face] else 1
        share = conductance[face] / soils
        flows[face, 0] = flows[face, 1] = flows[face, 2] = 0.0
        for end in range(soils):
            node = ends[face, end]
            mean, by_low, by_high = _mean_between(low, high, table, node, scale[node])
            flows[face, 0] += share * mean * drive
            flows[face, 1] += share * (mean + drive * by_low)
            flows[face, 2] += share * (mean - drive * by_high)


@kernel
def _conductivity(head: float, table: Array, node: int, scale: float) -> tuple[float, float]:
    return curves_at(head, table, node, scale)[2:]


@kernel
def _mean_between(
    first: float, second: float, table: Array, node: int, scale: float
) -> tuple[float, float, float]:
    """The mean of K_r between two heads, and its derivative in each."""
    entry = table[AIR_ENTRY, node] / scale
    wet, dry = -max(first, second) - entry, -min(first, second) - entry
    if dry <= 0.0:
        return 1.0, 0.0, 0.0
    kr_first, slope_first = _conductivity(first, table, node, scale)
    kr_second, slope_second = _conductivity(second, table, node, scale)
    if dry - wet < _SAME_HEAD * (dry + _LEAST_SUCTION):
        return 0.5 * (kr_first + kr_second), 0.5 * slope_first, 0.5 * slope_second
    start, stop = math.log(max(wet, 0.0) + _LEAST_SUCTION), math.log(dry + _LEAST_SUCTION)
    if not math.isfinite(stop - start):
        return math.nan, math.nan, math.nan
    integral = length = max(-wet, 0.0)
    while start < stop:
        half = 0.5 * (min((math.floor(start / _PANEL + 1e-9) + 1.0) * _PANEL, stop) - start)
        for point in range(len(_NODES)):
            suction = math.exp(start + half * (1.0 + _NODES[point]))
            piece = _WEIGHTS[point] * half * suction
            integral += piece * _conductivity(_LEAST_SUCTION - suction - entry, table, node, scale)[0]
            length += piece
        start += 2.0 * half
    mean = integral / length
    return mean, (kr_first - mean) / (first - second), (mean - kr_second) / (first - second)
