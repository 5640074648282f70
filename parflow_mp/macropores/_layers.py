"""The layers of a column, as the kernels read them."""

from typing import NamedTuple

import numpy as np

from parflow_mp._arrays import Array


class Layers(NamedTuple):
    """Arrays are `[z]`. A layer is thin if its `span` is more than its thickness."""

    thickness: Array
    inverse: Array  # of the thickness
    weights: Array  # the thickness over the mean
    span: Array  # the thickness, but at least the mean: the length in Courant numbers, and in flooding
    mean: float

    @classmethod
    def of(cls, thickness: Array, mean: float) -> "Layers":
        return cls(thickness, 1.0 / thickness, thickness / mean, np.maximum(thickness, mean), mean)
