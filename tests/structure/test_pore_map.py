import math

import numpy as np
import pytest
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from parflow_mp import InputError
from parflow_mp.structure._circuit import total_conductance
from parflow_mp.structure._walls import wall_factor

STEPS = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 1]])
GRADED = {"top_layer": "0.01 mm"}


def network(block, image, cells, grid=(), **keys):
    """`image` is [z, y, x], and spans the block."""
    np.save(block.folder / "ct.npy", image)
    soil = block.sampled(cells, grid, pore_map={"file": "ct.npy", "soil": "s3", "labels": [1]} | keys)
    return soil.partition.grid, soil.burrows


def graph(links):
    nodes, number = np.unique(
        np.r_[links.low_cell, links.low_cell + STEPS[links.axis]], axis=0, return_inverse=True
    )
    return nodes, number.reshape(2, -1).T


def pieces(grid, pores):
    """The number of each [y, x, z] cell's connected piece."""
    shape = np.array(grid.cells)[[1, 0, 2]]
    ends = pores.links.low_cell, pores.links.low_cell + STEPS[pores.links.axis]
    inner = np.all((ends[0] >= 0) & (ends[1] < shape), axis=1)
    first, second = (np.ravel_multi_index(tuple(end[inner].T), shape) for end in ends)
    assert np.isin(np.r_[first, second], np.ravel_multi_index(tuple(pores.cells.T), shape)).all()
    matrix = sparse.coo_matrix((np.ones(first.size), (first, second)), shape=(shape.prod(),) * 2)
    return connected_components(matrix, directed=False)[1].reshape(shape)


def conductance(grid, pores):
    """From the surface to the base, over K_s."""
    nodes, edges = graph(pores.links)
    centres = (nodes + 0.5) * np.array(grid.spacing)[[1, 0, 2]]
    centres[:, 2] = np.r_[0.0, grid.centres(2), grid.size[2]][nodes[:, 2] + 1]
    distance = np.linalg.norm(centres[edges[:, 0]] - centres[edges[:, 1]], axis=1)
    ends = (np.flatnonzero(nodes[:, 2] == layer) for layer in (grid.cells[2], -1))
    return total_conductance(edges, pores.links.value / distance, *ends)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("cells", "grid"),
    [((14, 12, 10), {}), ((7, 4, 5), {}), ((5, 5, 3), {}), ((9, 1, 12), GRADED), ((23, 17, 25), GRADED)],
)
def test_what_touches_in_the_image_is_connected_on_any_grid_and_keeps_its_volume(block, cells, grid, seed):
    image = np.random.default_rng(seed).random((10, 12, 14)) < 0.07
    grid, pores = network(block, image, cells, grid)
    assert pores.fraction @ grid.volumes[pores.cells[:, 2]] == pytest.approx(image.mean() * 0.024, rel=1e-9)
    assert np.all((pores.fraction > 0.0) & (pores.fraction <= 1.0))
    clusters, count = ndimage.label(image, np.ones((3, 3, 3)))
    assert count < 0.6 * image.sum()
    z, y, x = ((np.argwhere(image) + 0.4567) * [0.02, 0.025, 0.4 / 14]).T
    piece = pieces(grid, pores)[grid.cell_at(1, y), grid.cell_at(0, x), grid.cell_at(2, z)]
    assert len(set(zip(clusters[image], piece, strict=True))) == count


def test_pores_in_neighbouring_cells_stay_apart_and_a_gap_stays_a_gap(block):
    image = np.zeros((20, 6, 8), dtype=bool)
    image[:, 0, 1] = image[:9, 0, 3] = image[10:, 0, 3] = True
    grid, pores = network(block, image, (4, 3, 4))
    assert len(set(pieces(grid, pores)[tuple(pores.cells.T)])) == 3


@pytest.mark.parametrize("axes", [None, "level", "upright", ["west", "up", "south"]])
@pytest.mark.parametrize(("cells", "grid"), [((1, 1, 1), {}), ((7, 5, 9), GRADED), ((50, 41, 6), {})])
def test_an_upright_pore_conducts_by_its_cross_section(block, axes, cells, grid):
    image = np.zeros((5, 30, 40), dtype=bool)
    image[:, 7:10, 11:13] = True
    turned = {"level": image[::-1, ::-1], "upright": image.transpose(1, 0, 2)}.get(str(axes), image)
    turned = image[:, ::-1, ::-1].transpose(2, 0, 1) if isinstance(axes, list) else turned
    grid, pores = network(block, turned, cells, grid, axes=axes)
    assert conductance(grid, pores) == pytest.approx(6e-4 / 0.2, rel=1e-7)
    centre = np.average(pores.cells[:, :2] + 0.5, 0, pores.fraction) * grid.spacing[1::-1]
    assert np.all(abs(centre - [0.085, 0.12]) <= 0.5 * np.array(grid.spacing[1::-1]))


@pytest.mark.parametrize("cells", [(8, 6, 4), (13, 11, 7), (40, 30, 20)])
@pytest.mark.parametrize("slope", [(0.5, 0.0), (1.0, 0.0), (0.7, 0.7)])
def test_a_slanted_tube_conducts_about_as_its_section_over_its_length(block, cells, slope):
    z, y, x = (np.indices((80, 120, 160), sparse=True)[axis] * 0.0025 + 0.00125 for axis in range(3))
    x, y, stretch = x - 0.1 - slope[0] * z, y - 0.07 - slope[1] * z, math.hypot(1.0, *slope)
    image = x**2 + y**2 - ((slope[0] * x + slope[1] * y) / stretch) ** 2 < 0.01**2
    ratio = conductance(*network(block, image, cells)) / (math.pi * 0.01**2 / (0.2 * stretch))
    assert ratio == pytest.approx(1.0, abs=0.12)  # a staircase of voxels, of which the radius is 4


def test_walls_surround_a_pore_that_passes_but_no_speck(block):
    image = np.zeros((20, 30, 40), dtype=bool)
    image[:, 12, 12] = image[4:6, 22, 32] = True
    grid, pores = network(block, image, (8, 6, 4))
    expected = [[*cell, z] for cell in ([2, 1], [2, 2], [1, 2], [2, 2]) for z in range(4)]
    assert pores.walls.low_cell.tolist() == expected
    np.testing.assert_allclose(pores.walls.value, wall_factor(grid, math.sqrt(1e-4 / math.pi)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"labels": [255]}, "leaves no pore within the block; .* has 0, 1"),
        ({"background": [0]}, "must have either labels"),
        ({"soil": "s4"}, "is not a table under"),
    ],
)
def test_a_bad_pore_map_is_refused(block, keys, message):
    with pytest.raises(InputError, match=f"pore_map.*{message}"):
        network(block, np.eye(4, dtype=int)[None], (2, 2, 2), **keys)


def test_a_level_pore_is_open_to_the_heads_at_the_sides(block, simulate):
    image = np.zeros((20, 30, 5), dtype=bool)
    image[11:13, 7:10] = True
    np.save(block.folder / "ct.npy", image)
    sides = {"west": {"water_table": "-20 cm"}, "east": {"water_table": "-10 cm"}}
    flow = {"mode": "steady", "top": "closed", "bottom": "closed", **sides}
    pore_map = {"file": block.folder / "ct.npy", "soil": "s3", "labels": 1}
    results = simulate(block.case((4, 3, 5), flow=flow, pore_map=pore_map)._tables, {"soils.s3.ks": "1 mm/s"})
    flows = results.flow("flux_x").sum(axis=(0, 1)) * 0.1 * 0.04
    np.testing.assert_allclose(flows, (6e-7 + 0.06e-6) * 0.1 / 0.4, rtol=1e-6)


def test_an_inverted_image_gets_a_note(block):
    np.save(block.folder / "ct.npy", 255 * np.eye(4, dtype=int)[None])
    assert "75 % of the block" in block.notes(pore_map={"file": "ct.npy", "soil": "s3", "background": [255]})


@pytest.mark.parametrize("grid", [{}, {"top_layer": "1 mm"}])
def test_saturated_flow_is_that_of_matrix_and_pore_side_by_side(block, simulate, grid):
    image = np.zeros((5, 30, 40), dtype=bool)
    image[:, 7:10, 11:13] = True
    np.save(block.folder / "ct.npy", image)
    flow = {"mode": "steady", "top": {"head": "10 cm"}, "bottom": {"head": "10 cm"}}
    case = block.case(
        (4, 3, 5), grid, flow=flow, pore_map={"file": block.folder / "ct.npy", "soil": "s3", "labels": 1}
    )
    results = simulate(case._tables, {"soils.s3.ks": "1 mm/s"})
    assert results.summary["burrow_flux_fraction"] == pytest.approx(6e-7 / (6e-7 + 0.12e-6), rel=1e-6)
