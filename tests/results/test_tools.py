"""Result files in other people's tools, and the lazy fields of the API."""

import shutil
import tracemalloc
from unittest import mock

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure

from parflow_mp import Case, InputError, Results, run

LOAM = {"theta_r": 0.078, "theta_s": 0.43, "alpha": "0.036 1/cm", "n": 1.56, "ks": "2 cm/h"}
POINT = "_$a^$"
Z_FACES = [0.0, 0.1, 0.16, 0.19, 0.2]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    flow = {"mode": "transient", "duration": "2 h", "output_interval": "1 h", "initial": {"head": "-50 cm"}}
    flow |= {"top": {"rain": "8 mm/h"}, "west": {"head": "-10 cm"}, "north": {"head": "-20 cm"}}
    case = {
        "grid": {
            "size": ["40 cm", "30 cm", "20 cm"],
            "cells": [5, 3, 4],
            "layers": ["1 cm", "3 cm", "6 cm", "10 cm"],
        },
        "soils": {"loam": LOAM},
        "horizons": [{"soil": "loam", "bottom": "20 cm"}],
        "flow": flow,
        "solutes": {name: {"diffusion": "1e-9 m^2/s", "inflow": "2 g/l"} for name in ("dye", "NO₃")},
        "observations": {"points": {POINT: {"x": "1 cm", "y": "1 cm", "depth": "1 cm"}}},
        "pathlines": {"array": {"depth": "0 cm", "count": [3, 2]}},
    }
    return run(Case.from_dict(case), tmp_path_factory.mktemp("a & <b>") / "run", quiet=True, report=False)


def test_xarray_finds_coordinates_and_units(results):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("h5netcdf")
    with xarray.open_dataset(results.folder / "flow.h5", engine="h5netcdf") as flow:
        assert flow["head"].dims == ("time", "z", "y", "x")
        assert flow["flux_z"].dims == ("time", "z_face", "y", "x")
        assert flow["pond"].dims == ("time", "y", "x")
        assert [flow[name].attrs["units"] for name in ("head", "flux_x", "z", "time")] == [
            "m",
            "m s-1",
            "m",
            "s",
        ]
        np.testing.assert_allclose(flow["z_face"], Z_FACES)
        picked = flow["head"].sel(time=3600.0, x=0.36, y=0.05, z=0.195, method="nearest")
        assert picked == results.flow("head", 1)[3, 0, 4]
    with xarray.open_dataset(results.folder / "pathlines.h5", engine="h5netcdf") as paths:
        assert (paths["travel_time"].dims, paths["travel_time"].attrs["units"]) == (("particle",), "s")
        assert list(paths["fate"].values) == list(results.pathlines["fate"])
    if not hasattr(xarray, "open_datatree"):
        pytest.skip("groups need xarray 2024.10")
    with xarray.open_datatree(results.folder / "transport.h5", engine="h5netcdf") as tree:
        dye = tree["concentration/dye"]
        assert (set(dye.coords), dye.attrs["units"]) == ({"time", "z", "y", "x"}, "kg m-3")
        np.testing.assert_allclose(dye["z"], [0.05, 0.13, 0.175, 0.195])
        np.testing.assert_array_equal(dye.isel(time=-1), results.transport("concentration/dye"))


def test_a_field_becomes_a_lazy_xarray(results):
    pytest.importorskip("xarray")
    field = results["concentration/dye"]
    with mock.patch.object(
        type(field), "__getitem__", autospec=True, side_effect=type(field).__getitem__
    ) as read:
        array = field.to_xarray()
        column = array.sel(x=0.04, y=0.25, method="nearest").isel(time=-1)
        assert not read.called
        np.testing.assert_array_equal(column, results.transport("concentration/dye")[:, 2, 0])
        assert read.call_args.args[1][2:] == (2, 0)
    np.testing.assert_allclose(column["depth"], [0.15, 0.07, 0.025, 0.005])
    assert (array.attrs["units"], array["time"].attrs["units"]) == ("kg m-3", "s")


def read_by_vtk(path, time=None):
    reader = pytest.importorskip("vtkmodules.vtkIOXdmf2").vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    reader.Update() if time is None else reader.UpdateTimeStep(time)
    mesh = reader.GetOutputDataObject(0)
    return mesh.GetBlock(0) if mesh.IsA("vtkMultiBlockDataSet") else mesh


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("flow", "head"),
        ("flow", "ks"),
        ("transport", "concentration/dye"),
        ("transport", "concentration/NO₃"),
    ],
)
def test_vtk_finds_each_value_in_its_place(results, file, name):
    field = results[name]
    for level, time in enumerate(getattr(results, file)("time")):
        mesh, expected = (
            read_by_vtk(results.folder / f"{file}.xdmf", time),
            getattr(results, file)(name, level),
        )
        values, bounds = mesh.GetCellData().GetArray(name), [0.0] * 6
        assert mesh.GetNumberOfCells() == values.GetNumberOfTuples() == 60
        for cell in range(60):
            mesh.GetCellBounds(cell, bounds)
            centre = np.reshape(bounds, (3, 2)).mean(axis=1)
            i, j, k = (
                np.flatnonzero(np.isclose(field.coords[axis], at)).item()
                for axis, at in zip("xyz", centre, strict=True)
            )
            assert values.GetValue(cell) == expected[k, j, i]


def test_vtk_draws_the_pathlines(results):
    mesh, paths = read_by_vtk(results.folder / "pathlines.xdmf"), results.pathlines
    count = len(paths["path_time"])
    np.testing.assert_allclose([mesh.GetPoint(at) for at in range(count)], paths["path_position"], atol=1e-7)
    times, owners = (mesh.GetPointData().GetArray(name) for name in ("time", "particle"))
    assert [times.GetValue(at) for at in range(count)] == list(paths["path_time"])
    assert mesh.GetNumberOfCells() == count - 6
    for segment in range(count - 6):
        first, second = (mesh.GetCell(segment).GetPointId(tip) for tip in (0, 1))
        assert (second, owners.GetValue(second)) == (first + 1, owners.GetValue(first))


def test_a_field_is_indexed_as_numpy_would(results):
    field, random = results["flux_x"], np.random.default_rng(5)
    whole = np.stack([results.flow("flux_x", level) for level in range(3)])
    assert (field.shape, field.dims, field.units) == (whole.shape, ("time", "z", "y", "x_face"), "m s-1")
    np.testing.assert_array_equal(field, whole)

    def any_index(length):
        ends = [None, *range(-length - 1, length + 2)]
        return [
            int(random.integers(-length, length)),
            slice(random.choice(ends), random.choice(ends), random.choice([None, 2, -1, -2])),
            random.integers(-length, length, 2).tolist(),
            slice(None),
        ][random.integers(4)]

    keys = [tuple(map(any_index, whole.shape[: random.integers(1, 5)])) for _ in range(150)]
    keys += [(..., 2), (1, ..., None, -1), (), np.array([True, False, True]), (0, []), np.int64(1)]
    for key in keys:
        assert np.shape(field[key]) == whole[key].shape, key
        np.testing.assert_array_equal(field[key], whole[key])
    for key in (3, (0, -5), (0,) * 5, (..., ...)):
        with pytest.raises(IndexError):
            field[key]
    assert {"head", "pond", "coverage/dye"} <= set(results)
    assert results.flow("pond").shape == (3, 5)
    with pytest.raises(InputError, match=r'no field "dye"; it has .*concentration/dye'):
        results["dye"]


def test_a_field_reads_only_what_is_indexed(results, tmp_path):
    shutil.copy(results.folder / "summary.json", tmp_path)
    with h5py.File(tmp_path / "flow.h5", "w") as file:
        head = file.create_dataset("head", (1000,) * 4, "f8", chunks=(1, 10, 10, 10), fillvalue=-2.0)  # 8 TB
        head.attrs.update(units="m", long_name="pressure head")
        for dimension, name in zip(head.dims, ("time", "z", "y", "x"), strict=True):
            file[name], file[f"{name}_face"] = np.arange(1000.0), np.arange(1001.0)
            file[name].make_scale(name)
            dimension.attach_scale(file[name])
    tracemalloc.start()
    values = Results(tmp_path)["head"][[0, -1], ::100, 5, :50]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (values.shape, values.mean()) == ((2, 10, 50), -2.0)
    assert peak < 1e6


def test_plot_helpers_draw_the_values_at_their_depths(results):
    head, depths = results.flow("head", 1), 0.2 - np.array(Z_FACES)
    section, profile, series = (figure := Figure()).subplots(3)
    (mesh,) = results["head"].plot_section(x=0.39, level=1, ax=section).collections
    np.testing.assert_array_equal(mesh.get_array().reshape(4, 3), head[:, :, 4])
    np.testing.assert_allclose(mesh.get_coordinates()[:, 0, 1], depths, atol=1e-15)
    assert (section.get_xlabel(), section.get_ylim()) == ("y (m)", (0.2, 0.0))
    results["head"].plot_profile(y=0.0, level=1, ax=profile)
    results["flux_z"].plot_profile(ax=profile)
    results["mean_concentration/dye"].plot_profile(ax=profile)
    np.testing.assert_allclose(
        profile.lines[0].get_data(), (head[:, 0].mean(axis=1), [0.15, 0.07, 0.025, 0.005])
    )
    np.testing.assert_allclose(profile.lines[1].get_ydata(), depths, atol=1e-15)
    np.testing.assert_array_equal(profile.lines[2].get_xdata(), results.transport("mean_concentration/dye"))
    results.plot_series("rain_m3", column := f"point.{POINT}.head_m", ax=series)
    assert series.lines[0].get_xydata()[-1] == pytest.approx((2.0, 0.016 * 0.12))
    assert (series.get_xlabel(), series.get_legend().get_texts()[1].get_text()) == ("time (h)", column)
    assert series.get_ylabel() == "value (m3, m)"
    figure.draw_without_rendering()  # the name is no formula
    for draw, complaint in (
        (lambda: results["head"].plot_section(y=0.31), "from 0 to 0.3"),
        (lambda: results["head"].plot_profile(level=3), "no level 3"),
        (lambda: results["coverage/dye"].plot_section(), "no section"),
        (lambda: results["coverage/dye"].plot_profile(x=0.1), "none along x"),
        (lambda: results["pond"].plot_profile(), "none along z"),
        (lambda: results.plot_series("rain"), '"rain" is unknown.*rain_m3'),
    ):
        with pytest.raises(InputError, match=complaint):
            draw()


READERS = {
    "flow.h5": [lambda it: it.flow("head"), lambda it: it["theta"][...], lambda it: it.flux_at((0, 0, 0))],
    "transport.h5": [lambda it: it.transport("concentration/dye")],
    "pathlines.h5": [lambda it: it.pathlines],
    "series.csv": [lambda it: it.series],
    "observations.csv": [lambda it: it.observations],
}


@pytest.mark.parametrize("name", READERS)
def test_a_damaged_file_is_named(results, tmp_path, name):
    copy = Results(shutil.copytree(results.folder, tmp_path / "copy"))
    whole = (copy.folder / name).read_bytes()
    half = len(whole) // 2
    damaged = [b"", b"text\n", bytes(len(whole)), np.random.default_rng(1).bytes(999)]
    damaged.append(whole[:half] if name.endswith("h5") else whole[:half] + b",,\n" + whole[half:])
    for content in damaged:
        (copy.folder / name).write_bytes(content)
        for read in READERS[name]:
            with pytest.raises(InputError, match=f"{name} is damaged"):
                read(copy)
    if name.endswith("h5"):
        h5py.File(copy.folder / name, "w").close()
        with pytest.raises(InputError):
            READERS[name][-1](copy)
    else:  # as a run leaves it that is killed while it writes
        (copy.folder / name).write_bytes(whole[:-5])
        assert list(READERS[name][0](copy)["time_s"]) == list(results.series["time_s"][:-1])
