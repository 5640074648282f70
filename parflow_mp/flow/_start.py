"""Heads to start from."""

import numpy as np

from parflow_mp._arrays import Array
from parflow_mp.flow._richards import Richards
from parflow_mp.flow._settings import Initial
from parflow_mp.grid._partition import BOTTOM, SIDES, TOP
from parflow_mp.soil._hydraulics import AIR_ENTRY

_DRIEST = 1e4  # m of suction


def initial_head(equations: Richards, initial: Initial) -> Array:
    """`[column, z]` heads, or one column that serves for all."""
    if callable(initial.value):
        return initial.value(equations.partition).reshape(equations.shape)
    depths = equations.partition.grid.depths
    return depths - initial.value if initial.kind == "water_table" else np.full(depths.size, initial.value)


def gravity_flow(equations: Richards) -> Array:
    """Heads at which gravity carries the inflow, K(h) = q, yet no drier than a head boundary implies."""
    grid, boundaries, matrix = equations.partition.grid, equations.boundaries, equations.matrix
    levels = []  # depths of the water tables that would be at rest with each head boundary
    inflow = 0.0
    for side in range(len(SIDES)):
        kind, value = boundaries[side].kind, boundaries[side].value.after(0.0)
        if kind == "flux":
            inflow += max(value, 0.0) * grid.size[2] / grid.size[side >> 1]
        elif kind == "hydrostatic":
            levels.append(value)
        elif kind == "head":
            levels.append({TOP: 0.0, BOTTOM: grid.size[2]}.get(side, 0.5 * grid.size[2]) - value)
    head = np.broadcast_to(grid.depths - np.mean(levels) if levels else -_DRIEST, equations.shape)
    if boundaries[TOP].kind == "head" and boundaries[BOTTOM].kind != "closed":
        top = min(boundaries[TOP].value.after(0.0), 0.0)
        head = (
            np.maximum(head, top)
            if boundaries[BOTTOM].kind == "head"
            else np.full(equations.shape, top - 1e-3)
        )
    if inflow == 0.0:
        return head
    wet = np.broadcast_to(np.log(matrix.table[:, AIR_ENTRY] / matrix.scale + 1e-4), equations.shape)
    dry = np.full(equations.shape, np.log(_DRIEST))
    for _ in range(14):
        middle = 0.5 * (wet + dry)
        enough = matrix.ks * matrix.relative_conductivity(-np.exp(middle)) > inflow
        wet, dry = np.where(enough, middle, wet), np.where(enough, dry, middle)
    return np.maximum(head, -np.exp(dry))
