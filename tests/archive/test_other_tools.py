"""A store that another tool wrote, or added to, is not damaged."""

import shutil

import numpy as np
import pytest
import xarray as xr

import xsipf

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")


def _add_a_variable(ds, source):
    ds.assign(hist=ds.sipf.density(4), empty=ds.time * np.nan)[["hist", "empty"]].to_zarr(
        source, mode="a"
    )


def _write_again(ds, source, **options):
    shutil.rmtree(source)
    ds.chunk(particle=50).to_zarr(source, **options)


@pytest.mark.parametrize(
    "touch",
    [
        _add_a_variable,
        lambda ds, source: ds.to_zarr(source, mode="a"),
        _write_again,
        lambda ds, source: _write_again(ds, source, consolidated=False),
        lambda ds, source: _write_again(ds, source, zarr_format=2),
    ],
    ids=["added to", "written over", "rechunked", "unconsolidated", "Zarr 2"],
)
def test_it_stays_a_run(small, touch):
    ds, catalog = xsipf.run(small).load(), xsipf.open_catalog()
    touch(ds, ds.encoding["source"])
    assert (catalog.verify(), catalog.reindex()) == ({}, 1)
    catalog.relabel(small, name="kept")
    xr.testing.assert_equal(catalog["kept"].load()[list(ds.data_vars)], ds)
    assert xsipf.run(small).attrs["created"] == ds.attrs["created"]
