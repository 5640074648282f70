"""What the steady and the transient macropores have in common: their ends, and their report to transport.

A top flux R gives them a share f directly, and what the matrix cannot take at a surface head of zero:

    overflow = min(max((1 - f) R - K_s (1 - 2 h / Δz), 0), (1 - f) R)
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from parflow_mp._arrays import Array
from parflow_mp.flow._settings import Boundary
from parflow_mp.grid._partition import BOTTOM, TOP
from parflow_mp.macropores._columns import MacroporeColumns, MacroporeFlow
from parflow_mp.macropores._layers import Layers
from parflow_mp.structure._description import SampledSoil

_PONDED = 1e3  # m/s, a supply that is more than any K_s takes


class ColumnMacropores:
    def __init__(
        self, columns: MacroporeColumns, soil: SampledSoil, boundaries: tuple[Boundary, ...]
    ) -> None:
        self.seconds = 0.0
        self._columns, self._partition, self._matrix = columns, soil.partition, soil.matrix
        self._soil = (soil.matrix.table, soil.matrix.scale, soil.matrix.ks)
        self._share = np.array(columns.share, dtype=np.float64, order="C")
        grid = soil.partition.grid
        self._layers, self._area = Layers.of(grid.thickness, grid.spacing[2]), grid.face_area(2)
        self._top = boundaries[TOP]
        self._under_flux = self._top.kind == "flux"
        # A prescribed flux is all the water that crosses the base, so the macropores end there.
        self._open_base = boundaries[BOTTOM].kind not in ("closed", "flux")
        # Free drainage stands for a water table far below.
        self._has_water_table = boundaries[BOTTOM].kind != "free_drainage"
        self._bottom = boundaries[BOTTOM]
        self._reaches_base = np.logical_and.accumulate(columns.porosity > 0.0, axis=1)
        self._reaches_base &= self._bottom.kind in ("head", "hydrostatic")

    @contextmanager
    def _timed(self) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds += time.perf_counter() - start

    def _depth_of(self, content: Array) -> Array:
        """The water (m) in each column, from a `[domain, column, z]` content."""
        return np.einsum("dcz,z->c", content, self._layers.thickness)

    def _base_head(self, time: float) -> Array:
        """The head at rest with the base, in the cells whose macropores open into it; elsewhere -inf."""
        if not self._reaches_base.any():
            return np.full((1, self._share.shape[1]), -np.inf)
        grid, value = self._partition.grid, self._bottom.value.after(time)
        table_depth = value if self._bottom.kind == "hydrostatic" else grid.size[2] - value
        return np.where(self._reaches_base, grid.depths - table_depth, -np.inf)

    def _rain(self, time: float) -> float:
        return max(self._top.value.after(time), 0.0) if self._under_flux else 0.0

    def _direct_supply(self, time: float) -> float:
        """The flux (m/s) that is offered whatever the matrix does."""
        value = self._top.value.after(time)
        ponded = {"head": value >= 0.0, "hydrostatic": value <= 0.0}.get(self._top.kind, False)
        return _PONDED if ponded else self._columns.surface_fraction * self._rain(time)

    def _overflow(self, head: Array, time: float, most: float | Array) -> tuple[Array, Array, Array]:
        """The overflow (m/s) of each column, up to `most`, and its derivative in the head of the top cell.

        The third result is the slope of a chord to the far end of the ramp between zero and `most`.
        """
        supply, ks = (1.0 - self._columns.surface_fraction) * self._rain(time), self._matrix.ks[:, -1]
        dz = self._layers.thickness[-1]
        surplus, most = supply - ks * (1.0 - 2.0 * head[:, -1] / dz), np.minimum(most, supply)
        overflow, steepness = np.clip(surplus, 0.0, most), 2.0 * ks / dz
        chord = steepness * most / np.maximum(most + np.abs(surplus - overflow), 1e-300)
        return overflow, np.where((surplus > 0.0) & (surplus < most), steepness, 0.0), chord

    def _report(
        self, content: Array, downflow: Array, exchange: Array, wetted: Array, volume: Array
    ) -> MacroporeFlow:
        """Arrays are `[domain, column, z]`. The walls are in contact as far as `wetted` fills `volume`."""
        share = self._share[:, None]
        filled = np.minimum(wetted / np.where(volume > 0.0, volume, np.inf), share)
        fields = (content, downflow, exchange, filled * self._columns.exchange_coefficient)
        shape = (len(share), *self._partition.shape[:2], -1)
        return MacroporeFlow(*(np.ascontiguousarray(field).reshape(shape) for field in fields))
