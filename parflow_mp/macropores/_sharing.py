"""A given amount of macropore water in each cell, shared among the domains."""

import numpy as np
from numpy.typing import NDArray

from parflow_mp._arrays import Array

_ROUNDING = 1e-13  # a smaller share of a cell's water neither lowers the water table nor goes in transit


def share_out(
    content: Array, volume: Array, held: Array, floodable: Array, vented: NDArray[np.bool_], submerged: Array
) -> tuple[Array, Array]:
    """The water in the pores above the water table, and that which does not fit, as `[domain, column, z]`.

    `content[column, z]` first fills what the head at the base keeps `held`, then the `submerged` part of the
    `floodable` volume, and then all domains to one saturation. `submerged` is lowered where water is short.
    """
    held = held * np.minimum(_ratio(content, held.sum(axis=0)), 1.0)
    left, flooding = np.maximum(content - held.sum(axis=0), 0.0), floodable.sum(axis=0)
    short = flooding * submerged > left + _ROUNDING * content
    submerged[:] = np.minimum.accumulate(np.where(short, _ratio(left, flooding), submerged), axis=1)
    left -= flooding * submerged
    left[left < _ROUNDING * content] = 0.0
    room = volume * (1.0 - submerged * ~vented) - held
    filling = room * np.minimum(_ratio(left, room.sum(axis=0)), 1.0)
    left -= filling.sum(axis=0)
    left[left < _ROUNDING * content] = 0.0
    portions = _ratio(volume, volume.sum(axis=0))
    portions[0] += volume.sum(axis=0) == 0.0  # a cell without macropores will pass the water to its matrix
    return held + filling, portions * left


def _ratio(part: Array, whole: Array) -> Array:
    return part / np.where(whole > 0.0, whole, np.inf)
