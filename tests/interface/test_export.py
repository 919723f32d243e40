import os
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsipf
from tests.runs.test_nested_runs import GROWING, ZOOM


def test_csv_and_netcdf():
    ds = xsipf.run(GROWING.replace(t_end=0.008))
    table = pd.read_csv(ds.sipf.export("out/a.csv")).set_index(["time", "particle"]).to_xarray()
    np.testing.assert_allclose(table.y, ds.position.sel(axis="y"), rtol=1e-6)
    np.testing.assert_allclose(table.weight, ds.weight)
    xr.testing.assert_identical(
        xr.load_dataset(ds.sipf.export("out/a.NC"), engine="h5netcdf"), ds.load()
    )
    assert sorted(os.listdir("out")) == ["a.NC", "a.csv"]


def test_nothing_is_lost_or_left_behind(small):
    ds = xsipf.run(small, catalog=False)
    Path("mine.csv").write_text("mine")
    for name, message in ("mine.csv", "exists"), ("a.xlsx", "must end in"):
        with pytest.raises(xsipf.XsipfError, match=message):
            ds.sipf.export(name)
    with pytest.raises(xsipf.DiagnosticError, match="c_hat"):
        ds.drop_vars("c_hat").sipf.export("a.pvd")
    assert (os.listdir(), Path("mine.csv").read_text()) == (["mine.csv"], "mine")
    assert ds.sipf.export("mine.csv", overwrite=True).read_text().startswith("time,particle,x,y,z,")


def test_the_series_lists_its_files(small):
    path = xsipf.run(small, catalog=False).isel(time=[0, 5]).sipf.export('a "&" b.pvd')
    entries = ElementTree.parse(path).findall(".//DataSet")
    assert [float(entry.get("timestep")) for entry in entries] == [0, 0, 0.002, 0.002]
    assert all(Path(entry.get("file")).is_file() for entry in entries)


def values_in(file):
    """The one array of an image."""
    raw = Path(file).read_bytes().partition(b'<AppendedData encoding="raw">')[2].partition(b"_")[2]
    return np.frombuffer(raw, float, int.from_bytes(raw[:8], "little") // 8, offset=8)


@pytest.mark.parametrize("box", [1e-7, 0.3, 0.7, 2 * np.pi])
def test_a_core_in_a_corner_has_no_gap_at_the_walls(box):
    corner = f"exp(-((x - {box}/2)^2 + (y - {box}/2)^2) / {(box / 30) ** 2})"
    recipe = ZOOM.replace(dim=2, box=box, boundary="walls", density=corner, mass=3, epsilon=0, k=0)
    ds = xsipf.run(recipe.replace(t_end=1e-4 * box**2, dt=1e-4 * box**2, modes=14), catalog=False)
    ds.sipf.export("a.pvd")
    whole, core = (values_in(f"a_files/{name}_0001.vti") for name in ("c", "c_core"))
    assert ds.levels[-1] > 1
    assert np.isfinite([*whole, *core]).all()
    peak = float(ds.c_max[-1, -1])  # which is in the corner, and needs every level
    assert (whole[-1], core[-1]) == pytest.approx((peak, peak), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("recipe", [ZOOM, GROWING], ids=["zoom", "growth in 2D"])
def test_vtk_reads_it_back(recipe):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLUnstructuredGridReader

    ds = xsipf.run(recipe, catalog=False)
    entries = ElementTree.parse(ds.sipf.export("a.pvd")).findall(".//DataSet")
    assert sorted({float(entry.get("timestep")) for entry in entries}) == ds.time.values.tolist()
    for entry in entries:
        frame = ds.sel(time=float(entry.get("timestep")))
        are_particles = entry.get("name") == "particles"
        reader = vtkXMLUnstructuredGridReader() if are_particles else vtkXMLImageDataReader()
        reader.SetFileName(entry.get("file"))
        reader.Update()
        data = reader.GetOutput()
        assert reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()) == (frame.time.item(),)
        if are_particles:
            np.testing.assert_array_equal(
                vtk_to_numpy(data.GetPoints().GetData())[:, : recipe.dim], frame.position
            )
            np.testing.assert_array_equal(
                vtk_to_numpy(data.GetPointData().GetArray("weight")), frame.weight
            )
        else:
            index = data.GetNumberOfPoints() * 2 // 5
            wanted = frame.sipf.concentration(
                **dict(zip("xyz"[: recipe.dim], data.GetPoint(index), strict=False))
            )
            assert data.GetPointData().GetArray("c").GetValue(index) == pytest.approx(float(wanted))
