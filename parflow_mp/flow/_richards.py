"""Richards' equation on one rank's cells: ∂θ/∂t = ∇·[K (∇h + e_z)] - S, in cell-centred finite volumes."""

import math

import numpy as np

from parflow_mp._arrays import Array, SingleArray
from parflow_mp.flow._boundaries import BoundaryFaces, side_cells
from parflow_mp.flow._burrows import MeshedBurrows
from parflow_mp.flow._coupling import Coupling
from parflow_mp.flow._darcy import assemble, inner_fluxes
from parflow_mp.flow._field import FlowField, SurfaceFlow
from parflow_mp.flow._links import faces_between_ranks
from parflow_mp.flow._settings import FlowSettings
from parflow_mp.grid._halo import Halo
from parflow_mp.grid._partition import EAST, NORTH, TOP, edge
from parflow_mp.structure._description import SampledSoil


class Richards:
    """The discrete equations. Heads are `[column, z]`, and every method is collective."""

    def __init__(self, soil: SampledSoil, settings: FlowSettings, macropores: Coupling | None = None) -> None:
        self.partition = partition = soil.partition
        self.matrix = matrix = soil.matrix
        self.boundaries = boundaries = settings.boundaries
        self._time = 0.0
        self.macropores = macropores
        self.halo = halo = Halo(partition)
        self.shape = (partition.columns, partition.shape[2])
        self.old_theta = np.zeros((1, self.shape[1]))
        self.inverse_step = 0.0  # zero makes the equation steady
        self.side_rates = np.zeros((6, 2))  # this rank's inflow and outflow (m³/s) at the last evaluation
        self._scratch = np.zeros((partition.shape[1] + 2, 4, self.shape[1]))
        self._ghost_head = np.zeros((halo.ghosts, self.shape[1]))

        ghost_soil = matrix.mapped(halo.ghosts_of)
        self._links = [faces_between_ranks(partition, halo).conduct_as_matrix(matrix, ghost_soil, 1.0)]
        self._sides = [
            BoundaryFaces(partition, side, boundary, cells, matrix.at(cells))
            for side, boundary in enumerate(boundaries)
            if boundary.kind != "closed" and (cells := side_cells(partition, side)).size
        ]
        self.burrows = None
        if soil.burrows is not None:
            self.burrows = MeshedBurrows(soil.burrows, partition, halo, matrix, ghost_soil, boundaries)
            self._links += [self.burrows.conduits, self.burrows.walls]
            self._sides += self.burrows.openings

    def set_time(self, time: float) -> None:
        """Take the boundary values that hold just after `time`."""
        self._time = time
        for faces in self._sides:
            faces.set_time(time)

    def evaluate(self, head: Array, residual: Array, coupling: SingleArray, slope: SingleArray) -> None:
        """Fill the residual and the Jacobian; `_darcy` describes both."""
        matrix, grid = self.matrix, self.partition.grid
        requests = self.halo.start(head, self._ghost_head)
        assemble(
            head,
            self.old_theta,
            self.inverse_step,
            matrix.table,
            matrix.scale,
            matrix.ks,
            self.partition.shape[1],
            grid.spacing,
            self.halo.place,
            self._scratch,
            residual,
            coupling,
            slope,
        )
        self.halo.finish(requests)
        for links in self._links:
            links.add(head, self._ghost_head, residual, coupling)
        if self.burrows is not None and self.inverse_step:
            self.burrows.add_storage(head, self.inverse_step, residual, slope)
        self.side_rates[:] = 0.0
        for faces in self._sides:
            self.side_rates[faces.side] += faces.add(head, residual, slope)
        self.side_rates *= grid.cell_volume
        if self.macropores is not None:
            self.macropores.add(head, residual, slope)

    def theta(self, head: Array, out: Array | None = None) -> Array:
        """The water content of whole cells, burrows included."""
        theta = self.matrix.theta(head, out)
        if self.burrows is not None:
            theta.reshape(-1)[self.burrows.cells] += self.burrows.extra_storage(head)[0]
        return theta

    def field(self, head: Array, theta: Array) -> FlowField:
        """The face fluxes at `head`, with `theta` as the water content that transport starts from."""
        partition = self.partition
        ny, nx, nz = shape = partition.shape
        fluxes = (np.zeros((ny, nx + 1, nz)), np.zeros((ny + 1, nx, nz)), np.zeros((ny, nx, nz + 1)))
        kr = self.matrix.relative_conductivity(head).reshape(shape)
        inner_fluxes(head.reshape(shape), self.matrix.ks, kr, partition.grid.spacing, fluxes)
        self._update_ghosts(head)
        for links in self._links:
            links.add_fluxes(head, self._ghost_head, fluxes)
        for faces in self._sides:
            faces.add_fluxes(head, fluxes)
        # Two ranks computed each shared face; they must agree to the last bit.
        for flux, side in ((fluxes[0], EAST), (fluxes[1], NORTH)):
            shared = partition.across(flux, side)
            if shared is not None:
                edge(flux, side)[:] = shared
        macropores = None if self.macropores is None else self.macropores.flow()
        if macropores is not None and self.boundaries[TOP].kind == "flux":
            fluxes[2][..., -1] += macropores.downflow[..., -1].sum(axis=0)
        top, upward = self.boundaries[TOP], fluxes[2][..., -1]
        value = top.value.after(self._time)
        vapour = {"head": value < 0.0, "hydrostatic": value > 0.0}.get(top.kind, True)
        net = upward - (0.0 if macropores is None else macropores.downflow[..., -1].sum(axis=0))
        leaving, nothing = np.maximum(net, 0.0), np.zeros(net.shape)
        surface = SurfaceFlow(leaving - net, leaving * vapour, leaving * (not vapour), nothing)
        return FlowField(partition, theta.reshape(shape), *fluxes, macropores, surface)

    def burrow_share(self, head: Array, field: FlowField) -> float | None:
        """The burrows' share of all flow down through their mid-depth; None if there is no such flow."""
        if self.burrows is None:
            return 0.0
        partition, conduits = self.partition, self.burrows.conduits
        dz, nz = partition.grid.spacing[2], self.shape[1]
        face = min(max(nz - math.floor(self.burrows.middle_depth / dz + 0.5), 1), nz - 1)
        self._update_ghosts(head)
        crossing = (conduits.axis == 2) & (conduits.high_cell[:, 2] == face)
        in_burrows = -partition.sum(conduits.flows(head, self._ghost_head)[crossing, 0].sum()) * dz
        in_macropores = 0.0 if field.macropores is None else field.macropores.downflow[..., face].sum()
        total = partition.sum(in_macropores - field.flux_z[..., face].sum())
        noise = 1e-12 * partition.sum(self.matrix.ks[:, min(face, nz - 1)].mean() * self.shape[0])
        return in_burrows / total + 0.0 if total > noise else None

    def surface_head(self, head: Array, time: float) -> float:
        """The highest head at a surface that takes a prescribed inflow, if that is above zero."""
        top = self.boundaries[TOP]
        if top.kind != "flux" or (supply := top.value.after(time)) <= 0.0:
            return 0.0
        # Macropores take some of the supply, so that only a lower bound is known then.
        gradient = (0.0 if self.macropores else supply) / self.matrix.ks[:, -1] - 1.0
        return self.partition.max(
            (head[:, -1] + 0.5 * self.partition.grid.spacing[2] * gradient).max(initial=0.0)
        )

    def _update_ghosts(self, head: Array) -> None:
        self.halo.finish(self.halo.start(head, self._ghost_head))
