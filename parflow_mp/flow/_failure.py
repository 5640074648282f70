"""Saying where a solve failed, and why."""

import numpy as np

from parflow_mp._arrays import Array
from parflow_mp.flow._newton import Newton
from parflow_mp.flow._richards import Richards

_OVEN_DRY = -1e5  # m
_NEARLY_SATURATED = 1e-2  # m


def worst_cell(newton: Newton) -> str:
    """Describe the cell with the largest residual at the last iterate. Collective."""
    partition = newton.equations.partition
    grid, errors = partition.grid, np.nan_to_num(np.abs(newton.residual), nan=np.inf, posinf=np.inf)
    cell = int(errors.argmax())
    j, i, k = (int(index) for index in np.unravel_index(cell, partition.shape))
    own = (
        float(errors.flat[cell]),
        i + partition.x.start,
        j + partition.y.start,
        k,
        float(newton.head.flat[cell]),
    )
    error, i, j, k, head = max(partition.comm.allgather(own))
    return (
        f"The worst cell is (x, y, z) = ({i}, {j}, {k}), at x = {grid.centres(0)[i]:.4g} m, "
        f"y = {grid.centres(1)[j]:.4g} m, depth {grid.depths[k]:.4g} m, "
        f"with head {head:.4g} m and residual {error:.3g} 1/s."
    )


def likely_cause(equations: Richards, head: Array) -> str:
    """From the last heads that were accepted. Collective."""
    partition, settings = equations.partition, equations.settings
    highest, lowest = partition.max(head.max()), partition.min(head.min())
    forced = [faces.values for faces in equations.outlets.faces if faces.boundary.kind == "flux"]
    if partition.min(min((flux.min() for flux in forced), default=0.0)) < 0.0 and lowest < _OVEN_DRY:
        return "a flux draws more water than the dry soil can give; flow.top.evaporation falls short instead"
    if partition.max(max((flux.max() for flux in forced), default=0.0)) > 0.0 and highest > 0.0:
        return "a flux forces water into soil that is full; flow.top.rain ponds and runs off instead"
    if settings.max_iterations is not None:
        return f"flow.max_iterations = {settings.max_iterations} is too few"
    if settings.conductivity_mean != "upwind":
        return f'the {settings.conductivity_mean} mean of K_r on cells this large; try "upwind"'
    if partition.max(equations.matrix.has_cusp and np.abs(head).min() < _NEARLY_SATURATED):
        return 'K_r is too steep near saturation; an air_entry such as "2 cm" smooths it'
    return "the soil or the forcing at that cell is extreme; check their units"
