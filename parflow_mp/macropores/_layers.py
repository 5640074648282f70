"""The layers of a column, as the kernels read them."""

from typing import NamedTuple

from parflow_mp._arrays import Array


class Layers(NamedTuple):
    """Arrays are `[z]`. A layer is thin if its weight is below one."""

    thickness: Array
    inverse: Array  # of the thickness
    weights: Array  # the thickness over the mean
    mean: float

    @classmethod
    def of(cls, thickness: Array, mean: float) -> "Layers":
        return cls(thickness, 1.0 / thickness, thickness / mean, mean)
