"""Catalogs behind URLs. The S3 server is moto, on loopback."""

import json
import subprocess
import sys
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import fsspec
import intake
import pytest
import xarray as xr
from moto.server import ThreadedMotoServer

import xsipf
from tests.runs.test_resume import ctrl_c, steps  # noqa: F401
from xsipf.archive import locks
from xsipf.archive.storage.places import open_folder

KEY, SECRET = "TESTKEYID", "test-secret-value"


@pytest.fixture
def s3(monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    options = {
        "key": KEY,
        "secret": SECRET,
        "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
    }
    bucket = uuid.uuid4().hex
    fsspec.filesystem("s3", **options).mkdir(bucket)
    yield f"s3://{bucket}/runs", options
    server.stop()


@pytest.mark.slow
def test_a_sweep_writes_to_s3_and_no_credential(s3, small):
    url, options = s3
    catalog, recipe = xsipf.open_catalog(url, storage_options=options), small.replace(save_every=1)
    runs = xsipf.sweep(recipe, {"seed": [0, 1]}, catalog=catalog, workers=2, backend="cpu")
    wanted = xsipf.run(recipe, catalog=False, backend="cpu")
    assert (runs.position.sel(seed=0) == wanted.position).all()
    assert list(catalog.table()["status"]) == ["complete"] * 2
    assert catalog.verify() == {}
    files = fsspec.filesystem("s3", **options).cat(url, recursive=True, on_error="omit")
    assert len(files) > 50
    assert not [
        name
        for name, content in files.items()
        if KEY.encode() in content or SECRET.encode() in content
    ]
    assert len(list(intake.open_catalog(f"{url}/catalog.yaml", storage_options=options))) == 2
    assert SECRET not in repr(catalog) + catalog._repr_html_()


def test_a_missing_bucket_is_a_clear_error(s3, small):
    catalog = xsipf.open_catalog("s3://no-such-bucket/runs", storage_options=s3[1])
    with pytest.raises(xsipf.CatalogError, match="cannot write to s3://no-such-bucket"):
        xsipf.run(small, catalog=catalog)


def test_the_life_of_a_run_behind_a_url(small, steps):  # noqa: F811
    url, wanted = f"memory://{uuid.uuid4().hex}", xsipf.run(small, catalog=False)
    steps.at[9] = ctrl_c
    with pytest.raises(KeyboardInterrupt):
        xsipf.run(small, catalog=url)
    steps.clear()
    xr.testing.assert_equal(xsipf.run(small, catalog=url), wanted)
    assert steps[0] == 9
    xr.testing.assert_equal(xsipf.run(small, catalog=url, overwrite=True), wanted)
    xsipf.extend(xsipf.open_catalog(url)[small], 0.008)
    xsipf.open_catalog(url).remove(small)
    assert list(xsipf.open_catalog(url).table()["t_end"]) == [0.008]


@pytest.mark.parametrize("owner", ["dead here", "silent elsewhere"])
def test_one_rival_at_a_time_takes_over_from_a_dead_owner(s3, owner):
    folder, dead = open_folder(*s3), subprocess.Popen([sys.executable, "-c", ""])
    dead.wait()
    lease = {"host": locks._host(), "pid": dead.pid, "token": "gone", "renewed": time.time()}
    folder.write(".locks/job", json.dumps(lease | {"host": "elsewhere"}).encode())
    assert locks.is_claimed(folder, "job")
    lease |= {} if owner == "dead here" else {"host": "elsewhere", "renewed": time.time() - 1000}
    folder.write(".locks/job", json.dumps(lease).encode())

    def add_one(_):
        with locks.claim(folder, "job"):
            folder.write("count", (folder.read("count") or b"") + b"1")

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(add_one, range(4)))
    assert folder.read("count") == b"1111"
    assert (folder / ".locks").names() == []
