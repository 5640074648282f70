from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from parflow_mp.grid._grid import Grid
from parflow_mp.grid._partition import Partition
from parflow_mp.structure._description import Heterogeneity, Horizon, Structure
from parflow_mp.structure._sampling import sample

LOAM = {"theta_r": 0.1, "theta_s": 0.4, "alpha": 3.0, "n": 1.5, "ks": 1e-6}
SAND = {"theta_r": 0.0, "theta_s": 0.3, "alpha": 9.0, "n": 3.0, "ks": 1e-4, "tau": 1.0, "air_entry": 0.02}
VARIED = Heterogeneity(0.25, (0.04, 0.08, 0.02), 1)


def sampled(cells, *horizons, size=(1.0, 0.8, 0.7)):
    return sample(Structure(horizons), Partition.split(Grid(size, cells), MPI.COMM_SELF))


def test_a_cell_takes_the_horizon_at_its_centre():
    soil = sampled(
        (3, 2, 7), Horizon(LOAM, 0.12), Horizon(LOAM, 0.13), Horizon(SAND, 0.38), Horizon(LOAM, 2.0)
    )
    assert soil.horizon.tolist() == [[3, 3, 3, 2, 2, 2, 0]]
    assert soil.matrix.ks.tolist() == [[1e-6] * 3 + [1e-4] * 3 + [1e-6]]
    assert soil.matrix.theta_s.tolist() == [[0.4] * 3 + [0.3] * 3 + [0.4]]
    assert soil.burrows is None


@pytest.mark.parametrize("above", range(1, 7))
def test_a_centre_on_a_boundary_belongs_to_the_horizon_above(above):
    soil = sampled((1, 1, 7), Horizon(LOAM, (10 * above - 5) / 100), Horizon(SAND, 0.7))
    assert np.count_nonzero(soil.horizon == 0) == above


def test_a_field_applies_within_its_horizon_only():
    values = np.random.default_rng(0).uniform(1e-6, 1e-5, (2, 3, 7))
    soil = sampled((3, 2, 7), Horizon(SAND, 0.3), Horizon(LOAM | {"ks": lambda _: values}, 0.7))
    np.testing.assert_array_equal(soil.matrix.ks.reshape(2, 3, 7), np.where(np.arange(7) < 4, values, 1e-4))


def test_miller_scaling_divides_head_by_c_and_multiplies_conductivity_by_its_square():
    varied = sampled((5, 4, 6), Horizon(SAND, 0.7, VARIED)).matrix
    c = varied.scale
    assert c.max() > 3 * c.min()
    for suction in (0.01, 0.05, 0.4):
        saturation = (1 + (9.0 * np.array([max(suction, 0.02), 0.02])) ** 3) ** (-2 / 3)
        mualem = 1 - (1 - saturation**1.5) ** (2 / 3)
        effective = saturation[0] / saturation[1]
        conductivity = 1e-4 * effective * (mualem[0] / mualem[1]) ** 2
        head = -suction / c
        np.testing.assert_allclose(varied.theta(head), 0.3 * effective, rtol=1e-9)
        np.testing.assert_allclose(
            varied.ks * varied.relative_conductivity(head), c**2 * conductivity, rtol=1e-9
        )


def test_sampled_ln_c_has_the_variance_and_each_length_along_its_own_axis():
    horizons = [Horizon(LOAM, 0.7, replace(VARIED, seed=seed)) for seed in range(12)]
    scales = [sampled((25, 10, 35), horizon).matrix.scale for horizon in horizons]  # a cell is one length
    logs = np.log(scales).reshape(-1, 10, 25, 35)
    assert logs.var() == pytest.approx(0.25, rel=0.025)
    for axis in (1, 2, 3):
        along = np.moveaxis(logs, axis, 0)
        assert np.mean(along[1:] * along[:-1]) / logs.var() == pytest.approx(np.exp(-1), abs=0.02)


def test_heterogeneity_stays_in_its_horizon():
    scale = sampled((4, 4, 7), Horizon(LOAM, 0.3, VARIED), Horizon(SAND, 0.7)).matrix.scale
    assert np.all(scale[:, :4] == 1.0)
    assert np.all(scale[:, 4:] != 1.0)


@pytest.mark.parametrize("lengths", [(0.04, 0.08, 0.02), (1e-3, 1e-3, 1e-3)], ids=["series", "waves"])
@pytest.mark.parametrize("cells", [(5, 3, 7), (1, 1, 7), (5, 1, 7), (1, 3, 7)])
def test_grids_agree_where_their_centres_coincide(cells, lengths):
    varied = replace(VARIED, correlation_length=lengths)
    horizons = Horizon(LOAM, 0.3, varied), Horizon(SAND, 0.7, replace(varied, seed=2))
    fine = sampled((15, 9, 21), *horizons).matrix.ks.reshape(9, 15, 21)
    x, y, z = (slice(step // 2, None, step) for step in np.array([15, 9, 21]) // cells)
    np.testing.assert_allclose(sampled(cells, *horizons).matrix.ks.ravel(), fine[y, x, z].ravel(), rtol=1e-10)
