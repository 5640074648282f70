"""A field of any other grid of the same block, brought to a rank's cells."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parflow_mp._arrays import Array, IndexArray
from parflow_mp.grid._grid import Grid
from parflow_mp.grid._partition import Partition

_SLIVER = 1e-9  # of a cell; a smaller overlap is the round-off of faces that coincide


class Remap:
    """Methods take the `[y, x, z]` values in `window`, the (y, x) columns of the source that this rank needs.

    No rank waits for another, and the result does not depend on the partition.
    """

    def __init__(self, source: Grid, target: Partition) -> None:
        self._faces, self._target_faces, windows = [], [], []
        for axis, own in ((1, target.y), (0, target.x), (2, slice(0, target.shape[2]))):
            faces = target.grid.faces(axis)[own.start : own.stop + 1]
            first, last = source.cell_at(axis, faces[[0, -1]]).tolist()
            windows.append(slice(max(first - 1, 0), min(last + 2, source.cells[axis])))
            self._faces.append(source.faces(axis)[windows[-1].start : windows[-1].stop + 1])
            self._target_faces.append(faces)
        self.window = windows[0], windows[1]

    def interpolated(self, field: Array) -> Array:
        """Trilinear between the centres, and constant beyond the outer ones."""
        for dimension in range(3):
            low, weight = np.divmod(self._positions(dimension), 1.0)
            below = field.take(low.astype(np.intp), dimension)
            above = field.take(low.astype(np.intp) + 1, dimension, mode="clip")
            field = below + _along(weight, dimension) * (above - below)
        return field

    def parents(
        self, cells: tuple[IndexArray, ...], preferred: NDArray[np.bool_] | None = None
    ) -> tuple[IndexArray, ...]:
        """The (y, x, z) cells of the window that hold the centres of the rank's `cells`.

        Where one of these is not `preferred`, the nearest of its neighbours that is stands in for it.
        """
        centres = [_centres(own)[index] for own, index in zip(self._target_faces, cells, strict=True)]
        holders = np.array([np.searchsorted(f[1:-1], c) for f, c in zip(self._faces, centres, strict=True)])
        if preferred is None:
            return tuple(holders)
        chosen, least = holders, np.where(preferred[tuple(holders)], 0.0, np.inf)
        for offset in itertools.product((-1, 0, 1), repeat=3):
            near = np.clip(holders.T + offset, 0, np.subtract(preferred.shape, 1)).T
            distance = sum(
                (_centres(f)[i] - c) ** 2 for f, i, c in zip(self._faces, near, centres, strict=True)
            )
            is_better = preferred[tuple(near)] & (distance < least)
            chosen, least = np.where(is_better, near, chosen), np.where(is_better, distance, least)
        return tuple(chosen)

    def means(self, field: Array) -> Array:
        """Weighted by the overlaps, so that the integral is conserved. The field may also be `[y, x]`."""
        for dimension in range(field.ndim):
            field = sum(
                _along(share, dimension, field.ndim) * field.take(cells, dimension)
                for cells, share in self._overlaps(dimension)
            )  # type: ignore[assignment]
        return field

    def bounds(self, field: Array) -> tuple[Array, Array]:
        """The least and the greatest value that overlap each cell."""
        low = high = field
        for dimension in range(3):
            overlapping = [cells for cells, _ in self._overlaps(dimension)]
            low = functools.reduce(np.minimum, (low.take(cells, dimension) for cells in overlapping))
            high = functools.reduce(np.maximum, (high.take(cells, dimension) for cells in overlapping))
        return low, high

    def _positions(self, dimension: int) -> Array:
        """The rank's centres as fractional indices of the window."""
        centres = _centres(self._faces[dimension])
        return np.interp(_centres(self._target_faces[dimension]), centres, np.arange(centres.size))

    def _overlaps(self, dimension: int) -> Iterator[tuple[IndexArray, Array]]:
        """For each cell its first source cell, then its second and so on, with their shares of it."""
        faces, own = self._faces[dimension], self._target_faces[dimension]
        size = np.diff(own)
        first = np.searchsorted(faces[1:-1], own[:-1] + _SLIVER * size)
        last = np.searchsorted(faces[1:-1], own[1:] - _SLIVER * size)
        for offset in range(int((last - first).max()) + 1):
            cells = np.minimum(first + offset, last)
            low, high = (
                np.where(cells == first, own[:-1], faces[cells]),
                np.where(cells == last, own[1:], faces[cells + 1]),
            )
            yield cells, (high - low) / size * (first + offset <= last)


def _centres(faces: Array) -> Array:
    return 0.5 * (faces[1:] + faces[:-1])


def _along(values: NDArray[Any], dimension: int, dimensions: int = 3) -> NDArray[Any]:
    return values.reshape([-1 if other == dimension else 1 for other in range(dimensions)])
