from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI

from parflow_mp.flow._settings import FlowSettings
from parflow_mp.results._solute_budget import SoluteBudget


def book_solutes(comm):
    plumes = [
        SimpleNamespace(
            inflow=10.0, outflow=np.array([0.5, 0, 0, 0, 2.0, 0.25]), macropore_outflow=1.0, held=6.0
        ),
        SimpleNamespace(inflow=0.0, outflow=np.zeros(6), macropore_outflow=0.0, held=0.0),
    ]
    solutes = [SimpleNamespace(name=name) for name in ("dye", "none")]
    budget = SoluteBudget(comm, FlowSettings("steady", ()), solutes)
    values = budget.row(SimpleNamespace(plumes=plumes, storage=lambda plume: plume.held))
    row = dict(zip(budget.columns, values, strict=True))
    names = ("inflow", "bottom_outflow", "macropore_outflow", "other_outflow", "storage")
    assert [row[f"dye.{name}_kg"] / comm.size for name in names] == [10.0, 2.0, 1.0, 0.75, 6.0]
    return budget.errors()


def test_solute_columns_and_errors():
    assert book_solutes(MPI.COMM_SELF) == {"dye": 0.025, "none": 0.0}


@pytest.mark.mpi(min_size=2)
def test_ranks_add_up_to_one_row():
    assert book_solutes(MPI.COMM_WORLD) == {"dye": 0.025, "none": 0.0}
