import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image

from parflow_mp import InputError, load_case
from parflow_mp.structure._surfaces import PointSurface

X, Y = np.linspace(0.025, 0.375, 8), np.linspace(0.025, 0.275, 6)  # the block's centres


def plane(x, y):
    return 0.0331 + 0.21 * x + 0.13 * y


def over(**bottom):
    return {"horizons": [{"soil": "s2", "bottom": bottom}, {"soil": "s1", "bottom": "20 cm"}]}


def depths(block, **bottom):
    return block.case(**over(**bottom))._problem.structure.horizons[0].surface(X, Y)


def write_table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="", fmt="%.6f")


def write_esri(path, north_first, header="xllcorner 0\nyllcorner 0\ncellsize 0.02"):
    rows, columns = north_first.shape
    np.savetxt(path, north_first, header=f"NCOLS {columns}\nNROWS {rows}\n{header}", comments="", fmt="%.5f")


RASTER = 100 * plane(*np.meshgrid(np.arange(0.01, 0.4, 0.02), np.arange(0.01, 0.3, 0.02)))  # cm, south first


def test_points_in_map_coordinates_give_their_plane_and_its_cells(block):
    x, y = np.r_[
        np.random.default_rng(0).uniform(0.1, 0.2, (20, 2)), [[0, 0], [0.4, 0], [0, 0.3], [0.4, 0.3]]
    ].T
    write_table(block.folder / "p.csv", "X (m),Y (m),Depth (cm)", x + 512000, y + 5400000, 100 * plane(x, y))
    bottom = {"file": "p.csv", "origin": ["512 km", "5400 km"]}
    np.testing.assert_allclose(depths(block, **bottom), plane(X, Y[:, None]), atol=1e-6)
    above = np.linspace(0.19, 0.01, 10)[:, None, None] < plane(X, Y[:, None])
    np.testing.assert_array_equal(block.soils(**over(**bottom)), 1 + above)
    with pytest.raises(InputError, match=r"far from the block.*512000.*origin"):
        depths(block, file="p.csv")


def test_beyond_the_points_the_nearest_place_on_their_outline_holds():
    corners = np.array([[0.1, 0.1], [0.3, 0.1], [0.1, 0.2], [0.3, 0.2]])
    found = PointSurface(corners, plane(*corners.T))(X, Y)
    np.testing.assert_allclose(found, plane(X.clip(0.1, 0.3), Y.clip(0.1, 0.2)[:, None]))


@pytest.mark.parametrize("crooked", [0.0, 1e-8, 1e-4, 2e-3])
@pytest.mark.parametrize("seed", range(3))
def test_a_transect_keeps_all_its_points_even_if_it_is_crooked(crooked, seed):
    generator = np.random.default_rng(seed)
    depth = generator.uniform(0.05, 0.15, X.size)
    surface = PointSurface(np.column_stack([X, 0.15 + crooked * generator.uniform(-1, 1, X.size)]), depth)
    # The nearest place on a slanted stretch lies up to 0.125 m × 0.08 aside, of 0.05 m between points.
    np.testing.assert_allclose(surface(X, Y), np.tile(depth, (6, 1)), atol=10 * crooked + 1e-12)


@pytest.mark.parametrize("count", [1, 2, 3, 5, 60])
def test_points_are_met_and_never_overshot(count):
    generator = np.random.default_rng(count)
    points, depth = generator.uniform(0, 0.3, (count, 2)), generator.uniform(0.05, 0.15, count)
    surface = PointSurface(points, depth)
    np.testing.assert_allclose(np.diag(surface(*points.T)), depth)
    wide = surface(*[np.linspace(-1, 1, 50)] * 2)
    assert depth.min() - 1e-12 <= wide.min() <= wide.max() <= depth.max() + 1e-12


def test_one_table_holds_several_boundaries_along_a_transect(block):
    write_table(block.folder / "t.csv", "x,Ap,Bt", [0, 40, 40], [4, 7, 9], [10, 18, 18])
    bottom = {"file": "t.csv", "column": "Ap", "unit": "cm", "map_unit": "cm"}
    np.testing.assert_allclose(depths(block, **bottom), np.tile(0.04 + 0.1 * X, (6, 1)))
    notes = block.notes(**over(**bottom))
    assert "transect along x" in notes
    assert "line 3: has other depths at the same place" in notes


def test_every_raster_format_gives_the_same_plane(block):
    folder, single = block.folder, RASTER[::-1].astype(np.float32)
    write_esri(folder / "a.asc", RASTER[::-1])
    write_esri(folder / "b.txt", RASTER[::-1], "xllcenter 101\nyllcenter 201\ndx 2\ndy 2")
    np.save(folder / "a.npy", RASTER)
    np.save(folder / "b.npy", np.pad(RASTER, 3)[::-1])
    with h5py.File(folder / "a.h5", "w") as file:
        file["depth"] = RASTER
    Image.fromarray(single).save(folder / "lzw.tif", compression="tiff_lzw")
    geo = [(33550, "d", 3, (0.02, 0.02, 0)), (33922, "d", 6, (0, 0, 0, 700, 900.3, 0))]
    tifffile.imwrite(folder / "geo.tif", single, extratags=geo)
    for bottom in (
        {"file": "a.asc"},
        {"file": "b.txt", "map_unit": "cm", "origin": ["1 m", "2 m"]},
        {"file": "a.npy"},
        {"file": "b.npy", "first_row": "north", "pixel": "2 cm", "origin": ["6 cm", "6 cm"]},
        {"file": "a.h5", "dataset": "depth"},
        {"file": "lzw.tif"},
        {"file": "geo.tif", "origin": ["700 m", "900 m"]},
    ):
        np.testing.assert_allclose(depths(block, unit="cm", **bottom), plane(X, Y[:, None]), rtol=1e-6)


def test_empty_pixels_take_the_nearest_depth(block):
    values = np.tile([5.0, -9999.0, np.nan, 9.0], (3, 1))
    write_esri(block.folder / "a.asc", values, "xllcorner 0\nyllcorner 0\ncellsize 0.1")
    found = depths(block, file="a.asc", unit="cm")
    np.testing.assert_allclose(found[0], [0.05, 0.05, 0.05, 0.06, 0.08, 0.09, 0.09, 0.09])
    assert "no data in 50 %" in block.notes(**over(file="a.asc", unit="cm"))
    np.save(block.folder / "a.npy", values)
    with pytest.raises(InputError, match=r"-9999 in row 0, column 1 is negative.*no_data"):
        depths(block, file="a.npy", unit="cm")
    np.testing.assert_allclose(depths(block, file="a.npy", unit="cm", no_data=-9999), found)


def test_a_surface_that_crosses_the_next_bottom_pinches_that_horizon_out(block):
    write_table(block.folder / "t.csv", "x (cm),y (cm),depth (cm)", [0, 40], [0, 0], [0, 20])
    bottoms = {"s2": {"file": "t.csv"}, "s3": "10 cm", "s1": "20 cm"}
    horizons = [{"soil": soil, "bottom": bottom} for soil, bottom in bottoms.items()]
    depth = np.linspace(0.19, 0.01, 10)[:, None]
    expected = np.where(depth < X / 2, 2, np.where(depth < 0.1, 3, 1))
    np.testing.assert_array_equal(block.soils(horizons=horizons)[:, 0], expected)
    assert block.notes(horizons=horizons).startswith("horizons.1 is pinched out in 50 % of the columns")
    with pytest.raises(InputError, match="must reach the base"):
        block.case(horizons=horizons[:1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ncols 4000\nnrows 4000\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2 3", "holds 3 values"),
        ("ncols 1e9\nnrows 1e9\nxllcorner 0\nyllcorner 0\ncellsize 1\n1", "from 1 to 25,000,000"),
        ("ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 x", 'line 6: "x" is not a number'),
        ("ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\n1 1", "lacks cellsize"),
        ("ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n-9999", "no data within the block"),
    ],
)
def test_a_bad_esri_grid_is_refused(block, text, message):
    (block.folder / "a.asc").write_text(text)
    with pytest.raises(InputError, match=f"horizons.0.bottom.*{message}"):
        depths(block, file="a.asc", unit="cm")


def test_the_stored_case_finds_its_surface_from_any_folder(block, tmp_path_factory):
    np.save(block.folder / "a.npy", RASTER)
    stored = tmp_path_factory.mktemp("elsewhere") / "case.toml"
    stored.write_text(block.case(**over(file="a.npy", unit="cm")).to_toml())
    assert load_case(stored)._problem.structure.horizons[0].bottom == pytest.approx(plane(0.2, 0.15))


def test_the_results_record_the_surface(block, simulate):
    np.save(block.folder / "a.npy", RASTER)
    results = simulate(block.case(**over(file=block.folder / "a.npy", unit="cm"))._tables)
    assert results.summary["materials"] == ["s2", "s1"]
    assert results.summary["horizons"][0]["bottom_range"] == pytest.approx(plane(X[[0, -1]], Y[[0, -1]]))
    below = 0.2 - results.flow("z")[:, None, None] > plane(X, Y[:, None])
    np.testing.assert_array_equal(results.flow("material"), below)
