"""Transport in flow fields that are given, against analytic solutions, balances and bounds."""

import dataclasses
import math

import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import erfc, erfcx

from parflow_mp import SolverError
from parflow_mp._schedule import Schedule
from parflow_mp.flow._field import FlowField, SurfaceFlow
from parflow_mp.grid._grid import Grid
from parflow_mp.grid._partition import BOTTOM, TOP, Partition
from parflow_mp.macropores._columns import MacroporeFlow
from parflow_mp.soil._solutes import dissolved
from parflow_mp.transport._solute import Solute, TransportSettings
from parflow_mp.transport._transport import Transport

THETA, POROSITY = 0.3, 0.4
ALWAYS = Schedule.constant(1.0)


def uniform(grid, flux, comm=MPI.COMM_SELF):
    """`flux` is (x, y, z)."""
    partition = Partition.split(grid, comm)
    ny, nx, nz = partition.shape
    shapes = ((ny, nx + 1, nz), (ny + 1, nx, nz), (ny, nx, nz + 1))
    return FlowField(partition, np.full(partition.shape, THETA), *map(np.full, shapes, map(float, flux)))


def tangled(grid, seed, comm=MPI.COMM_SELF, domains=0):
    """Downward flow with weak and violent eddies, from a vector potential, so free of divergence."""
    random, partition = np.random.default_rng(seed), Partition.split(grid, comm)
    (nx, ny, nz), (dx, dy, dz) = grid.cells, grid.spacing

    def eddies(*shape):
        return 1e-8 * random.normal(size=shape) * np.where(random.random(shape) < 0.03, 300.0, 1.0)

    about_x, about_y = eddies(ny + 1, nx, nz + 1), eddies(ny, nx + 1, nz + 1)
    flux_x, flux_y = np.diff(about_y) / dz, np.diff(about_x) / dz
    flux_z = -np.diff(about_y, axis=1) / dx - np.diff(about_x, axis=0) / dy - 2e-6
    theta = random.uniform(0.05, 0.4, (ny, nx, nz))
    y, x = partition.y, partition.x
    pores = None
    if domains:
        shape = (domains, ny, nx, nz)
        down = 1e-6 * random.random((*shape[:3], nz + 1)) * (random.random((*shape[:3], nz + 1)) < 0.8)
        flux_z += down.sum(axis=0)
        parts = (0.01 * random.random(shape) ** 4, down, np.diff(down) / dz, 1e4 * random.random(shape))
        pores = MacroporeFlow(*(np.ascontiguousarray(part[:, y, x]) for part in parts))
    fields = (theta[y, x], flux_x[y, x.start : x.stop + 1], flux_y[y.start : y.stop + 1, x], flux_z[y, x])
    return FlowField(partition, *map(np.ascontiguousarray, fields), pores)


def start(field, solute, duration, refine=1, local=True, filled=None, **options):
    """`filled(x, y, z)` is the concentration at the start, without sorption."""
    porosity = np.full((1, field.partition.shape[2]), POROSITY)
    transport = Transport(
        field.partition, TransportSettings(refine, duration, (), local), (solute,), porosity
    )
    transport.follow(field, duration, **{"steady": True} | options)
    if filled is not None:
        x, y, z = map(transport.partition.grid.centres, range(3))
        mass = transport._refined(field.theta) * filled(x[None, :, None], y[:, None, None], z)
        transport.plumes[0].state.mass[transport._network.position] = mass
    return transport


def finish(transport, duration):
    for _ in transport.advance(duration):
        pass
    return transport.concentration(transport.plumes[0])


def balance_error(transport):
    plume, total = transport.plumes[0], transport.partition.sum
    left = plume.outflow.sum() + plume.macropore_outflow
    return abs(total(plume.inflow - left - transport.storage(plume))) / total(plume.inflow)


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def test_a_smooth_front_is_advected_at_second_order():
    def front(x, y, z):
        return 0.5 + 0.5 * np.tanh((z - 0.6) / 0.04)

    errors = []
    for cells in (200, 400, 800):
        field = uniform(Grid((1.0, 1.0, 1.0), (1, 1, cells)), (0, 0, -0.25 * THETA))
        result = finish(start(field, Solute("a", 0.0, ALWAYS), 1.0, filled=front), 1.0)
        errors.append(np.abs(result - front(0, 0, field.partition.grid.centres(2) + 0.25)).mean())
    assert orders(errors).min() > 1.85


def test_a_plume_in_oblique_flow_spreads_at_second_order():
    velocity, spreading = np.array([0.15, -0.1, -0.2]), 1e-3

    def plume(x, y, z, time=0.0):
        variance = 0.075**2 + 2.0 * spreading * time
        centre = 0.5 + velocity * (time - 0.5)
        distance = (x - centre[0]) ** 2 + (y - centre[1]) ** 2 + (z - centre[2]) ** 2
        return (0.075**2 / variance) ** 1.5 * np.exp(-0.5 * distance / variance)

    solute = Solute("a", spreading * POROSITY**2 / THETA ** (7 / 3), Schedule.constant(0.0))
    errors = []
    for refine in (3, 6):
        transport = start(
            uniform(Grid((1, 1, 1), (14, 12, 16)), velocity * THETA), solute, 1.0, refine, filled=plume
        )
        x, y, z = map(transport.partition.grid.centres, range(3))
        exact = plume(x[None, :, None], y[:, None, None], z, 1.0)
        errors.append(np.abs(finish(transport, 1.0) - exact).sum() / exact.sum())
    assert orders(errors)[0] > 1.7  # minmod clips the peak
    assert errors[1] < 0.03


@pytest.mark.parametrize("retardation", [1.0, 3.0])
def test_a_front_matches_the_solution_for_a_flux_inlet(retardation):
    """Van Genuchten and Alves (1982), A2. A Langmuir isotherm far from its capacity is linear."""
    speed, spreading, time, k = 1e-6, 2e-9, 1e5, 1e-6
    solute = Solute("a", spreading * POROSITY**2 / THETA ** (7 / 3), ALWAYS, (retardation - 1.0) / k, k)
    field = uniform(Grid((1.0, 1.0, 0.25), (1, 1, 500)), (0, 0, -speed * THETA))
    depth, v, d = field.partition.grid.depths, speed / retardation, spreading / retardation
    ahead, behind = (depth - v * time) / math.sqrt(4 * d * time), (depth + v * time) / math.sqrt(4 * d * time)
    exact = 0.5 * erfc(ahead) + np.exp(-(ahead**2)) * (
        math.sqrt(v * v * time / (math.pi * d)) - 0.5 * (1 + v * (depth + v * time) / d) * erfcx(behind)
    )
    assert np.abs(finish(start(field, solute, time), time)[0, 0] - exact).max() < 1e-3


def test_a_langmuir_front_is_a_shock_and_its_tail_a_rarefaction():
    flux, inflow, capacity, k, pulse, time = 1e-6, 6.0, 1.2, 6.0, 1e5, 1.3e5
    solute = Solute("dye", 0.0, Schedule((pulse,), (inflow,)), capacity, k)
    field = uniform(Grid((1.0, 1.0, 0.4), (1, 1, 1600)), (0, 0, -flux))
    depth, affinity = field.partition.grid.depths, k * THETA
    shock = flux * time / (THETA + capacity * affinity / (1.0 + affinity * inflow))
    slope = np.maximum(flux * (time - pulse) / depth - THETA, 1e-12)  # of the sorbed mass in C
    tail = np.clip((np.sqrt(capacity * affinity / slope) - 1.0) / affinity, 0.0, inflow)
    exact = np.where(depth < shock, tail, 0.0)
    assert np.abs(finish(start(field, solute, time), time)[0, 0] - exact).sum() < 3e-3 * exact.sum()


def test_the_isotherm_is_inverted_over_many_decades():
    random = np.random.default_rng(1)
    for concentration, theta, capacity, k in 10.0 ** random.uniform(
        (-12, -3, -6, -6), (3, 0, 3, 3), (200, 4)
    ):

        def mass(c, theta=theta, capacity=capacity, k=k):
            return theta * c + capacity * k * theta * c / (1.0 + k * theta * c)

        found, response = dissolved(mass(concentration), theta, capacity, k * theta)
        assert mass(found) == pytest.approx(mass(concentration), rel=1e-14)
        assert response == pytest.approx(1e-20 * found / mass(found * (1 + 1e-20j)).imag, rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_any_flow_conserves_mass_and_keeps_bounds(seed):
    random = np.random.default_rng(seed)
    grid = Grid((0.2, 0.3, 0.25), tuple(int(count) for count in random.integers((1, 1, 2), 8)))
    inflow = Schedule((2e4, 3e4, 6e4), (6.0, 0.0, 6.0))
    solute = Solute("dye", 10.0 ** random.uniform(-10, -6), inflow, 1.2 * (seed % 2), 6.0)
    transport = start(tangled(grid, seed, domains=seed % 3), solute, 8e4, refine=1 + seed % 4 // 2)
    plume, highest = transport.plumes[0], 0.0
    for _ in transport.advance(8e4):
        fields = [transport.concentration(plume)]
        if seed % 3:
            fields.append(transport.macropore_concentration(plume))
        assert min(field.min() for field in fields) >= 0.0
        assert max(field.max() for field in fields) <= 6.0
        assert balance_error(transport) < 1e-12
        highest = max(highest, fields[0].max())
    assert highest > 1.0


def test_local_steps_give_what_one_global_step_gives():
    field, solute = (
        tangled(Grid((0.2, 0.3, 0.25), (6, 7, 8)), 5),
        Solute("dye", 1e-9, Schedule((1e4,), (6.0,))),
    )
    local, single = (start(field, solute, 2e4, refine=2, local=local) for local in (True, False))
    fine, coarse = finish(single, 2e4), finish(local, 2e4)
    assert np.abs(fine - coarse).sum() < 0.01 * fine.sum()
    assert single.cell_steps == pytest.approx(local.global_cell_steps, rel=0.01)
    assert local.cell_steps < 0.3 * single.cell_steps


def test_a_uniform_solute_stays_uniform_while_the_soil_wets():
    field = uniform(Grid((1.0, 1.0, 1.0), (2, 3, 10)), (0, 0, 0))
    field.flux_z[:] = -0.1 * np.random.default_rng(0).uniform(0.9, 1.0, (3, 2, 11)) * np.linspace(0, 1, 11)
    transport = start(field, Solute("a", 0.01, ALWAYS), 1.0, 2, filled=lambda *_: 1.0, steady=False)
    assert finish(transport, 1.0) == pytest.approx(1.0, abs=1e-13)


@pytest.mark.parametrize("evaporates", [True, False])
def test_vapour_leaves_the_solute_behind_and_seepage_takes_it_along(evaporates):
    field = uniform(Grid((1.0, 1.0, 1.0), (1, 1, 50)), (0, 0, 0.1 * THETA))
    leaving = field.flux_z[..., -1]
    surface = SurfaceFlow(0.0 * leaving, leaving * evaporates, leaving * (not evaporates), 0.0 * leaving)
    field = dataclasses.replace(field, surface=surface)
    transport = start(field, Solute("a", 0.0, ALWAYS), 1.0, filled=lambda *_: 1.0)
    result = finish(transport, 1.0)
    assert transport.plumes[0].outflow[TOP] == pytest.approx(0.0 if evaporates else 0.1 * THETA)
    assert result[0, 0, -1] == pytest.approx(6.0 if evaporates else 1.0)


def in_macropores(cells, flux, content, contact):
    field = uniform(Grid((1.0, 1.0, 1.0), (1, 1, cells)), (0, 0, 0))
    ones = np.ones((1, 1, 1, cells))
    pores = MacroporeFlow(content * ones, np.full((1, 1, 1, cells + 1), flux), 0.0 * ones, contact * ones)
    return FlowField(field.partition, field.theta, field.flux_x, field.flux_y, field.flux_z, pores)


@pytest.mark.parametrize("cells", [20, 400])  # Courant numbers below and above one
def test_solute_leaves_the_macropores_after_their_residence_time(cells):
    transport = start(in_macropores(cells, 0.05, 0.02, 0.0), Solute("a", 0.0, ALWAYS), 1.2, refine=2)
    assert not finish(transport, 1.2).any()
    assert transport.plumes[0].macropore_outflow == pytest.approx(0.05 * (1.2 - 0.02 / 0.05), rel=1e-6)
    assert transport.plumes[0].outflow[BOTTOM] == 0.0


def test_diffusion_from_fast_macropores_fills_the_matrix_at_first_order():
    diffusion, contact = 1e-9, 1e4
    rate = contact * diffusion * THETA ** (7 / 3) / POROSITY**2
    transport = start(in_macropores(5, 1.0, 0.02, contact), Solute("a", diffusion, ALWAYS), 1.0 / rate)
    assert finish(transport, 1.0 / rate) == pytest.approx(1.0 - math.exp(-1.0), rel=5e-3)


def test_one_dry_cell_that_trades_with_the_macropores_does_not_set_the_step_of_all():
    field = in_macropores(100, 0.05, 0.02, 0.0)
    field.theta[..., 50], field.macropores.exchange[..., 50] = 1e-6, 5e-3
    field.macropores.downflow[..., :51] -= 5e-5
    field.flux_z[..., :51] = -5e-5
    transport = start(field, Solute("a", 0.0, ALWAYS), 1.0)
    assert sum(1 for _ in transport.advance(1.0)) <= 384  # that cell alone would ask for 10,000
    assert 0.99 < transport.concentration(transport.plumes[0])[0, 0, 50] <= 1.0
    assert balance_error(transport) < 1e-13


def test_a_run_that_could_never_end_is_stopped():
    with pytest.raises(SolverError, match="too short ever to finish"):
        start(uniform(Grid((1.0, 1.0, 1.0), (1, 1, 100)), (0, 0, -1)), Solute("a", 1e9, ALWAYS), 1e9)


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("ranks", [2, 3, 4])
@pytest.mark.parametrize(
    ("cells", "refine", "domains"), [((7, 5, 6), 2, 0), ((5, 1, 9), 1, 2), ((3, 4, 5), 3, 1)]
)
def test_the_ranks_make_no_difference(ranks, cells, refine, domains):
    comm = MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank < ranks)
    grid, solute = Grid((0.2, 0.3, 0.25), cells), Solute("dye", 1e-8, Schedule((5e3,), (6.0,)), 1.2, 6.0)
    shared, alone = (start(tangled(grid, 3, c, domains), solute, 1e4, refine) for c in (comm, MPI.COMM_SELF))
    window = shared.partition.window(comm.rank)
    assert finish(shared, 1e4) == pytest.approx(finish(alone, 1e4)[window], abs=1e-11)
    assert balance_error(shared) < 1e-13
    comm.Free()
