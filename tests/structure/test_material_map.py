import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image

from parflow_mp import InputError

LABELS = np.random.default_rng(0).integers(1, 4, (10, 6, 8), dtype=np.uint8)  # [z, y, x], one for each cell
LEVEL = LABELS[::-1, ::-1]
COLOURS = np.array([[0, 0, 0], [255, 255, 255], [200, 30, 0], [0, 90, 250]], dtype=np.uint8)
BY_COLOUR = {
    "materials": [{"soil": "s2", "labels": ["#C81E00"]}, {"soil": "s3", "labels": ["#005afa"]}],
    "background": ["#ffffff"],
}


def mapped(**keys):
    materials = [{"soil": "s2", "labels": [2]}, {"soil": "s3", "labels": [3]}]
    return {"material_map": {"materials": materials, "background": [1]} | keys}


def sections(folder, images, positions, suffix="png"):
    for number, image in enumerate(images):
        (image if isinstance(image, Image.Image) else Image.fromarray(image)).save(
            folder / f"{number}.{suffix}"
        )
    return [
        {"file": f"{number}.{suffix}", "position": f"{place} cm"} for number, place in enumerate(positions)
    ]


def test_every_kind_of_volume_gives_the_same_soil(block):
    folder = block.folder
    np.save(folder / "a.npy", LABELS)
    np.save(folder / "b.npy", np.asfortranarray(LABELS.T[::-1].astype(float)))
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("soil", data=LABELS, chunks=(3, 2, 8), compression="gzip")
    tifffile.imwrite(folder / "a.tif", LEVEL.astype(">u2"), compression="zlib")
    tifffile.imwrite(folder / "imagej.tif", LEVEL, imagej=True, truncate=True, metadata={"axes": "ZYX"})
    tifffile.imwrite(folder / "rgb.tif", COLOURS[LEVEL])
    first, *rest = map(Image.fromarray, LEVEL)
    first.save(folder / "lzw.TIFF", save_all=True, append_images=rest, compression="tiff_lzw")
    for keys in (
        {"file": "a.npy"},
        {"file": "b.npy", "axes": ["west", "north", "up"], "voxel": ["5 cm", "5 cm", "2 cm"]},
        {"file": "a.h5", "dataset": "soil"},
        {"file": "a.tif"},
        {"file": "imagej.tif"},
        {"file": "lzw.TIFF"},
        {"file": "rgb.tif", **BY_COLOUR},
    ):
        np.testing.assert_array_equal(block.soils(**mapped(**keys)), LABELS)
        assert block.notes(**mapped(**keys)) == ""


def test_sections_at_uneven_positions_hold_up_to_halfway_to_the_next(block):
    upright = LABELS[::-1].transpose(1, 0, 2)[:3]
    listed = sections(block.folder, upright, [16, 2, 25])
    found = block.soils(**mapped(sections=listed, axes="upright"))
    np.testing.assert_array_equal(found, LABELS[:, [1, 1, 0, 0, 2, 2]])
    listed = sections(block.folder, COLOURS[LEVEL[:2]], [1, 7], "tif")
    keys = mapped(sections=listed, axes="level", pixel="5 cm", **BY_COLOUR)
    np.testing.assert_array_equal(block.soils(**keys), LABELS[[8] * 8 + [9] * 2])
    assert "0.13 m short" in block.notes(**keys)


def test_palettes_transparency_and_blurred_colours(block):
    labels = LABELS[::-1, 0]
    palette = Image.fromarray(labels)
    palette.putpalette(COLOURS.ravel().tolist())
    clear = np.dstack(
        [COLOURS[np.where(labels == 1, 2, labels)], np.where(labels == 1, 0, 255).astype(np.uint8)]
    )
    blurred = COLOURS[labels] ^ np.random.default_rng(0).integers(0, 16, (10, 8, 3), dtype=np.uint8)
    for image, keys in (
        (palette, {}),
        (palette, BY_COLOUR),
        (clear, BY_COLOUR),
        (blurred, BY_COLOUR | {"unlisted": "nearest"}),
    ):
        for suffix in ("png", "tif"):
            found = block.soils(
                **mapped(sections=sections(block.folder, [image], [5], suffix), axes="upright", **keys)
            )
            np.testing.assert_array_equal(found, LABELS[:, [0] * 6])


@pytest.mark.parametrize("cells", [(1, 1, 1), (3, 2, 4), (5, 1, 7), (16, 9, 25)])
def test_a_cell_takes_what_fills_most_of_it(block, cells):
    """Against a count of the voxels, cut up until they fit the cells."""
    np.save(block.folder / "a.npy", LABELS)
    fine = LABELS
    for axis, count in enumerate(cells[::-1]):
        fine = fine.repeat(count, axis)
    parts = fine.reshape(cells[2], 10, cells[1], 6, cells[0], 8)
    expected = 1 + np.argmax([(parts == label).sum(axis=(1, 3, 5)) for label in (1, 2, 3)], axis=0)
    np.testing.assert_array_equal(block.soils(cells, **mapped(file="a.npy")), expected)


def test_uneven_voxels_on_uneven_layers(block):
    with h5py.File(block.folder / "a.h5", "w") as file:
        file["soil"] = np.array([3, 2, 3, 2]).reshape(4, 1, 1) + np.zeros((1, 1, 2), dtype=int)
        file["depths"] = [0.0, 0.02, 30.0, 40.0, 150.0]
    grid = {"layers": ["0.01 mm", "0.99 mm", "33 mm", "4 mm", "112 mm", "50 mm"]}
    keys = mapped(file="a.h5", dataset="soil", coordinates={"depth": "depths", "x": [350, 250], "unit": "mm"})
    found = block.soils((4, 1, 6), grid, **keys)[::-1, 0].T
    assert found.tolist() == [[1] * 6] * 2 + [[3, 2, 2, 3, 2, 1]] * 2
    assert "covers 37.5 % of the block" in block.notes((4, 1, 6), grid, **keys)


def test_a_material_has_its_own_heterogeneity_and_a_lost_one_a_note(block):
    np.save(block.folder / "a.npy", LABELS)
    varied = {"variance": 0.1, "correlation_length": ["10 cm"] * 3, "seed": 1}
    materials = [{"soil": "s2", "labels": 2, "heterogeneity": varied}, {"soil": "s3", "labels": [9]}]
    keys = mapped(file="a.npy", materials=materials, unlisted="background")
    scale = block.sampled(**keys).matrix.scale.reshape(6, 8, 10).transpose(2, 0, 1)
    np.testing.assert_array_equal(scale != 1.0, LABELS == 2)
    assert "materials.1 is unused" in block.notes(**keys)
    assert "but 0 % on the grid" in block.notes((1, 1, 1), **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"background": None}, f"slice 0 .* not listed: 1; .* row 0, column {np.argmax(LABELS[0, 0] == 1)}"),
        ({"background": [1, 2]}, "materials.0.labels = .2.: has 2, which background has too"),
        ({"background": ["#ffffff"]}, "mixes colours and numbers"),
        ({"materials": [{"soil": "s9", "labels": [1]}]}, r"materials.0.soil = .s9.: is not a table"),
        (
            {"materials": [{"soil": "s2", "labels": [7]}], "unlisted": "background"},
            "no voxel of any material",
        ),
        ({"axes": ["up", "down", "east"]}, "one of north and south"),
        ({"corner": ["0 m", "0 m", "-1 m"], "voxel": "1 cm"}, "depth runs from -1 to -0.9 m"),
        ({"coordinates": {"x": [1, 2], "unit": "m"}}, "8 centres or 9 faces"),
        ({"coordinates": {"y": [1, 2, 3, 5, 4, 6], "unit": "m"}}, "must rise throughout"),
        ({"file": "b.npy"}, "there is no file"),
        ({"file": "a.png"}, "list single images as sections"),
        ({"file": None, "sections": [{"file": "a.png", "position": "1 cm"}]}, "axes: is missing"),
    ],
)
def test_a_bad_map_is_refused(block, keys, message):
    np.save(block.folder / "a.npy", LABELS)
    with pytest.raises(InputError, match=f"material_map.*{message}"):
        block.case(**mapped(**{"file": "a.npy"} | keys))


@pytest.mark.parametrize("name", ["plain.tif", "imagej.tif", "lzw.tif", "0.png"])
def test_a_damaged_file_is_refused_without_a_traceback(block, name):
    folder, generator = block.folder, np.random.default_rng(1)
    tifffile.imwrite(folder / "plain.tif", LEVEL)
    tifffile.imwrite(folder / "imagej.tif", LEVEL, imagej=True, truncate=True, metadata={"axes": "ZYX"})
    first, *rest = map(Image.fromarray, LEVEL)
    first.save(folder / "lzw.tif", save_all=True, append_images=rest, compression="tiff_lzw")
    listed = sections(folder, LEVEL[:1], [5])
    keys = mapped(sections=listed, axes="level") if name == "0.png" else mapped(file=name)
    whole, expected = (folder / name).read_bytes(), block.soils(**keys)
    refused = 0
    for place in generator.integers(0, len(whole), 25):
        for content in (whole[:place], whole[:place] + b"\xff" + whole[place + 1 :]):
            (folder / name).write_bytes(content)
            try:
                found = block.soils(**keys)
            except InputError as error:
                assert name in str(error)
                refused += 1
            else:
                # TIFF has no checksum, so an altered one may be a valid image of another soil.
                assert np.array_equal(found, expected) or (len(content) == len(whole) and "tif" in name)
    assert refused >= 20


def test_a_volume_is_never_held_whole(block):
    np.lib.format.open_memmap(block.folder / "a.npy", "w+", np.float64, (1000, 60, 60))[:] = 2.0
    tracemalloc.start()
    soil = block.sampled(**mapped(file="a.npy"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.all(soil.material == 1)
    assert peak < 0.4 * (block.folder / "a.npy").stat().st_size


def test_ranks_read_a_map_without_pydantic_or_pint(block, launch):
    np.save(block.folder / "a.npy", LABELS)
    (block.folder / "p").write_bytes(pickle.dumps(block.case(**mapped(file="a.npy"))._problem))
    script = (
        "import pickle, sys; pickle.load(open('p', 'rb')); print({'pint', 'pydantic'} & set(sys.modules))"
    )
    assert launch("-c", script, cwd=block.folder).stdout.strip() == "set()"


def test_macropores_are_checked_against_the_mapped_soils(block):
    np.save(block.folder / "a.npy", LABELS)
    pores = {"porosity": 0.1, "ks": "1 cm/h", "aggregate_width": "5 cm"}
    with pytest.raises(InputError, match=r"sums past one with soils.s3.theta_s"):
        block.case(**mapped(file="a.npy"), macropores=pores).with_values({"soils.s3.theta_s": 0.95})
