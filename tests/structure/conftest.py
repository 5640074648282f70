import pytest
from mpi4py import MPI

from parflow_mp import Case
from parflow_mp.grid._partition import Partition
from parflow_mp.structure._sampling import sample

_LOAM = {"theta_r": 0.1, "theta_s": 0.4, "alpha": "3 1/m", "n": 1.5}


class Block:
    """Cases of 40 × 30 × 20 cm in a folder. Soil "s3" has K_s = 3 µm/s, and so on."""

    def __init__(self, folder):
        self.folder = folder

    def case(self, cells=(8, 6, 10), grid=(), **tables):
        base = {
            "grid": {"size": ["40 cm", "30 cm", "20 cm"], "cells": cells, **dict(grid)},
            "soils": {f"s{ks}": _LOAM | {"ks": f"{ks} um/s"} for ks in (1, 2, 3)},
            "horizons": [{"soil": "s1", "bottom": "20 cm"}],
            "flow": {"mode": "steady", "top": {"flux": "1 mm/h"}, "bottom": "free_drainage"},
        }
        return Case.from_dict(base | tables, self.folder)

    def sampled(self, *arguments, **tables):
        problem = self.case(*arguments, **tables)._problem
        return sample(problem.structure, Partition.split(problem.grid, MPI.COMM_SELF))

    def soils(self, *arguments, **tables):
        """The number of each cell's soil, as [z, y, x]."""
        soil = self.sampled(*arguments, **tables)
        return (soil.matrix.ks * 1e6).round().astype(int).reshape(soil.partition.shape).transpose(2, 0, 1)

    def notes(self, *arguments, **tables):
        notes = self.case(*arguments, **tables)._problem.notes
        return "\n".join(note for note in notes if not note.startswith("soils."))


@pytest.fixture
def block(tmp_path):
    return Block(tmp_path)
