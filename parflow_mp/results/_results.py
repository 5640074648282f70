"""The public view of a run's folder."""

import csv
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parflow_mp._arrays import Array
from parflow_mp._errors import InputError
from parflow_mp.results._folder import FLOW, FORMAT, REPORT, SERIES, SUMMARY, TRANSPORT


class Results:
    """The results in a folder. Values are SI, and fields `[z, y, x]` with z counting up.

    `summary` is summary.json as a dict. Nothing else is read until it is asked for.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        path = self.folder / SUMMARY
        try:
            self.summary: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
            newer = self.summary["format"] > FORMAT
        except OSError as error:
            raise InputError(f"{folder} holds no results: {SUMMARY}: {error.strerror}") from None
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged, or not the summary of a parflow-mp run") from None
        if newer:
            raise InputError(f"{path} has format {self.summary['format']}; this version reads up to {FORMAT}")

    @property
    def report(self) -> Path:
        return self.folder / REPORT

    @property
    def series(self) -> dict[str, Array]:
        """The columns of series.csv, by name."""
        with self._path(SERIES).open(newline="", encoding="utf-8") as file:
            names, *rows = csv.reader(file)
        return dict(zip(names, np.array(rows, dtype=float).reshape(-1, len(names)).T, strict=True))

    def flow(self, name: str, level: int = -1) -> Array:
        """A dataset of flow.h5, such as "head" or "z", at one time level if it has any."""
        return self._read(FLOW, name, level)

    def transport(self, name: str, level: int = -1) -> Array:
        """A dataset of transport.h5, such as "concentration/dye" or "time", as for `flow`."""
        return self._read(TRANSPORT, name, level)

    def flux_at(self, points: ArrayLike, level: int = -1) -> Array:
        """The Darcy flux (m/s) at `[..., 3]` points (x, y, z), by RT0 interpolation of the face fluxes."""
        from parflow_mp.flow._rt0 import flux_at
        from parflow_mp.grid._grid import Grid

        points = np.asarray(points, dtype=float)
        with self._opened(FLOW) as file:
            x, y, z = (file[f"{axis}_face"][:] for axis in "xyz")
            grid = Grid.from_faces(x, y, z)
            if points.shape[-1:] != (3,) or not np.all((points >= 0.0) & (points <= grid.size)):
                limits = ", ".join(f"{length:g}" for length in grid.size)
                raise InputError(f"points must be (x, y, z) in metres, from (0, 0, 0) to ({limits})")
            level = _checked(level, file)
            flux = flux_at(grid, lambda axis, k: file["flux_" + "xyz"[axis]][level, k], points.reshape(-1, 3))
        return flux.reshape(points.shape)

    def __repr__(self) -> str:
        keys = ("status", "error", "water_balance_error", "solute_balance_error", "burrow_flux_fraction")
        values = {key: self.summary[key] for key in keys if self.summary.get(key) is not None}
        rows = (
            f"  {key:<22}{value if isinstance(value, str) else f'{value:.3g}'}"
            for key, value in values.items()
        )
        return "\n".join([f"Results in {self.folder}", *rows])

    def _read(self, file_name: str, name: str, level: int) -> Array:
        with self._opened(file_name) as file:
            paths: list[str] = []
            file.visititems(lambda path, item: paths.append(path) if hasattr(item, "shape") else None)
            if name.lstrip("/") not in paths:
                raise InputError(f'{self.folder / file_name} has no "{name}"; it has {", ".join(paths)}')
            dataset = file[name]
            return np.asarray(dataset[_checked(level, file)] if dataset.ndim in (2, 4) else dataset[:])

    @contextmanager
    def _opened(self, file_name: str) -> Iterator[Any]:
        import h5py

        with h5py.File(self._path(file_name), "r") as file:
            yield file

    def _path(self, file_name: str) -> Path:
        if not (path := self.folder / file_name).exists():
            raise InputError(f"{self.folder} holds no {file_name}")
        return path


def _checked(level: int, file: Any) -> int:
    """Counted in /time, since a run that was killed may have left a further level half written."""
    levels = len(file["time"])
    if not -levels <= level < levels:
        raise InputError(f"{file.filename} has {levels} time level(s), so no level {level}")
    return level % levels
