import csv
import io
import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import intake
import numpy as np
import pytest
import xarray as xr
import zarr.core.codec_pipeline
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import xsipf
from tests.support.clouds import cloud
from xsipf import CatalogError, RunNotFoundError

NASTY = [
    "../../up",
    "a/b\\c",
    "{env(HOME)}",
    "{{ x }}",
    "data(x)",
    "<script>alert(1)</script>",
    "=1+1",
    "%41",
    "名前 \U0001f9a0",
    '"\n}\n',
    r"$\x$",
]


@pytest.fixture
def catalog(small):
    for mass, tags in (20, ["low"]), (50, ["low", "mid"]), (400, []):
        xsipf.run(
            small.replace(
                mass=mass,
                t_end=0.03,
                dt=1e-3,
                save_every=1,
                monitor_every=0.003,
                name=f"m{mass}",
                tags=tags,
            )
        )
    return xsipf.open_catalog()


def test_search(catalog):
    def masses(**criteria):
        return list(catalog.search(**criteria).table()["mass"])

    assert masses(mass=50) == masses(name="m50") == masses(tags=["low", "mid"]) == [50]
    assert masses(mass=(20, 50)) == masses(tag="low") == masses(blew_up=False) == [20, 50]
    assert masses(mass=(45, None), blew_up=True) == masses(blowup_time=(0, 1)) == [400]
    assert masses(mass=[20, 400]) == masses(mass=lambda mass: mass != 50) == [20, 400]
    assert masses(status="complete", density__radius=1, density="ball") == [20, 50, 400]
    assert masses(status="failed") == []
    assert len(catalog.search(tags="low").search(mass=(30, 500))) == 1
    with pytest.raises(CatalogError, match="did you mean 'mass'"):
        catalog.search(mas=1)


def test_lookup(catalog, small):
    run_id = catalog["m50"].attrs["run_id"]
    assert (
        catalog[run_id].attrs
        == catalog[run_id[:6]].attrs
        == catalog[catalog["m50"].sipf.recipe].attrs
    )
    assert run_id in catalog
    assert small not in catalog
    assert run_id not in catalog.search(mass=20)
    with pytest.raises(RunNotFoundError, match="did you mean 'm400'"):
        catalog["m4000"]
    catalog.relabel("m20", name="m50")
    with pytest.raises(KeyError, match="matches 2 runs"):
        catalog["m50"]


def test_combine_and_diff(catalog, small):
    assert list(catalog.combine().mass) == [20, 50, 400]
    assert catalog.combine().position.dims[:2] == ("mass", "time")
    assert catalog.diff("m20", "m50")["mass"] == (20, 50)
    xsipf.run(small.replace(mass=20, seed=1))
    assert catalog.combine().sipf.blowup_time().dims == ("case",)
    with pytest.raises(CatalogError, match="no runs"):
        catalog.search(mass=1).combine()


def test_relabel_and_remove(catalog):
    before = catalog["m20"].load()
    catalog.relabel("m20", name="light", tags=["new"])
    catalog.remove("m50")
    xr.testing.assert_equal(catalog["light"], before)
    assert catalog["light"].sipf.recipe.tags == ("new",)
    table = catalog.table()
    assert list(table["name"]) == ["light", "m400"]
    assert list(intake.open_catalog("xsipf-runs/catalog.yaml")) == list(table.index)
    assert catalog.reindex() == 2
    assert catalog.table().sort_index().equals(table.sort_index())


@pytest.mark.parametrize("harm", ["delete", "empty", "cut", "rubbish", "resave"])
def test_the_stores_are_the_truth(catalog, small, harm):
    index, ids = Path("xsipf-runs/catalog.yaml"), set(catalog)
    if harm == "resave":
        intake.open_catalog(str(index)).to_yaml_file(str(index))
    elif harm == "delete":
        index.unlink()
    else:
        index.write_bytes(
            {"empty": b"", "cut": index.read_bytes()[:-200], "rubbish": b"\xff{"}[harm]
        )
    assert set(catalog) == ids
    xsipf.run(small)
    assert set(intake.open_catalog(str(index))) == ids | {small.id}


def test_stores_that_come_and_go_by_hand(catalog, small):
    shutil.copytree(
        xsipf.run(small, catalog="other").encoding["source"], f"xsipf-runs/{small.id}.zarr"
    )
    gone = catalog["m20"]
    shutil.rmtree(gone.encoding["source"])
    assert sorted(catalog.table()["mass"]) == [30, 50, 400]
    assert list(catalog.verify()) == [gone.run_id]


def test_someone_elses_catalog_is_left_alone(small):
    Path("catalog.yaml").write_text(text := "sources:\n  mine:\n    driver: csv\n")
    with pytest.raises(CatalogError, match="not an xsipf catalog"):
        xsipf.run(small, catalog=".")
    assert Path("catalog.yaml").read_text() == text


def test_plain_intake_and_xarray_open_a_moved_catalog(catalog):
    catalog.relabel("m20", name=NASTY[4], tags=NASTY)
    total = sum(float(ds.position.sum()) for ds in catalog.values())
    Path("xsipf-runs").rename("moved elsewhere")
    code = """
import sys, warnings
sys.modules["xsipf"] = None
import intake, xarray
warnings.simplefilter("error")
catalog, total = intake.open_catalog("moved elsewhere/catalog.yaml"), 0
for run_id in catalog:
    ds = catalog[run_id].read()
    assert isinstance(catalog[run_id].metadata["epsilon"], float)
    for options in {}, {"consolidated": False}:
        assert ds.identical(xarray.open_zarr(f"moved elsewhere/{run_id}.zarr", **options))
    total += float(ds.position.sum())
print(total)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stderr == ""
    assert float(done.stdout) == pytest.approx(total)


@pytest.mark.parametrize(
    "chunk", ["position/c/3/0/0", "c_hat/c/0/0/0/0", "c_max/c/0/0", "time/c/0", "total_mass/c"]
)
@pytest.mark.parametrize("harm", ["missing", "damaged"])
def test_a_bad_chunk_is_reported_and_never_read(small, chunk, harm):
    path = Path(xsipf.run(small).encoding["source"], chunk)
    assert xsipf.open_catalog().verify() == {}
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.unlink() if harm == "missing" else path.write_bytes(content)
    assert xsipf.open_catalog().verify() == {small.id: [f"chunk {chunk} is {harm}"]}
    with pytest.raises(CatalogError, match=f"{chunk} is {harm}"):
        xsipf.open_catalog()[small].load()
    xsipf.run(small, overwrite=True).load()


def test_a_damaged_root_is_reported_and_can_be_replaced(small):
    Path(xsipf.run(small).encoding["source"], "zarr.json").write_text("{")
    assert "damaged" in xsipf.open_catalog().verify()[small.id][0]
    with pytest.raises(CatalogError, match="overwrite=True"):
        xsipf.run(small)
    assert xsipf.run(small, overwrite=True).attrs["status"] == "complete"


def test_a_newer_format_is_refused_and_left_alone(small):
    root = Path(xsipf.run(small).encoding["source"], "zarr.json")
    root.write_text(text := root.read_text().replace('"format_version": 1', '"format_version": 99'))
    for action in (
        lambda: xsipf.open_catalog()[small],
        lambda: xsipf.run(small),
        lambda: xsipf.run(small, overwrite=True),
    ):
        with pytest.raises(CatalogError, match=r"format version 99, newer.*upgrade"):
            action()
    assert root.read_text() == text


def test_a_store_alone_is_enough_to_repeat_the_run(small):
    np.save("points.npy", cloud("ring", 200))
    recipe = small.replace(density=xsipf.Points("points.npy"), concentration=np.ones((8, 8, 8)))
    store = xsipf.run(recipe).encoding["source"]
    Path("points.npy").unlink()
    ds = xr.open_zarr(store)
    assert ds.sipf.recipe == recipe
    assert "numba" in json.loads(ds.attrs["versions"])
    np.testing.assert_array_equal(xsipf.run(ds.sipf.recipe, catalog=False).position, ds.position)


def test_more_monitors_than_one_chunk(small, monkeypatch):
    monkeypatch.setattr("xsipf.archive.store_writer._SERIES_CHUNK", 3)
    xr.testing.assert_equal(xsipf.run(small), xsipf.run(small, catalog=False))


@pytest.mark.parametrize("text", NASTY)
def test_labels_stay_text(small, text):
    xsipf.run(small.replace(name=text, description=text, tags=[text]))
    catalog = xsipf.open_catalog()
    assert catalog[text].sipf.recipe.tags == (text,)
    assert catalog.search(name=text, tags=text).table()["description"].item() == text
    assert intake.open_catalog("xsipf-runs/catalog.yaml")[small.id].read().attrs["name"] == text
    assert {path.name for path in Path().glob("*/[!.]*")} == {"catalog.yaml", f"{small.id}.zarr"}
    assert "<script" not in catalog._repr_html_()
    (row,) = csv.DictReader(io.StringIO(catalog.to_csv()))
    assert row["name"] == (f"'{text}" if text[0] == "=" else text)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=12)
@given(text=st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1))
def test_any_label_survives_the_index(small, text):
    xsipf.run(small)
    xsipf.open_catalog().relabel(small, name=text, tags=[text])
    assert xsipf.open_catalog().table().loc[small.id, ["name", "tags"]].tolist() == [text, [text]]
    assert intake.open_catalog("xsipf-runs/catalog.yaml")[small.id].metadata["mass"] == 30


PIPELINES = [
    name
    for name, value in vars(zarr.core.codec_pipeline).items()
    if name.endswith("CodecPipeline") and value.__module__ == zarr.core.codec_pipeline.__name__
]


@pytest.mark.parametrize("pipeline", PIPELINES)
def test_a_missing_chunk_raises_under_every_codec_pipeline(small, pipeline):
    wanted = xsipf.run(small).position.values
    with zarr.config.set({"codec_pipeline.path": f"zarr.core.codec_pipeline.{pipeline}"}):
        assert (xsipf.run(small).position.values == wanted).all()
        Path(f"xsipf-runs/{small.id}.zarr/position/c/1/0/0").unlink()
        with pytest.raises(xsipf.CatalogError, match="position/c/1/0/0 is missing"):
            xsipf.run(small).position.load()


def test_opening_warns_of_nothing_and_plain_xarray_exports(small):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        source = xsipf.run(small).load().encoding["source"]
        xr.open_zarr(source).to_netcdf("plain.nc", engine="h5netcdf")
    assert xr.load_dataset("plain.nc", engine="h5netcdf").axis.values.tolist() == ["x", "y", "z"]
