import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xsipf
from tests.support.clouds import cloud
from xsipf import RecipeError, XsipfWarning
from xsipf.runs import execution
from xsipf.solver.versions import numerics_version


def test_the_dataset(small):
    ds = xsipf.run(small.replace(save_every=0.0014, monitor_every=0.001))
    assert ds.position.dims == ("time", "particle", "axis")
    assert ds.c_hat.dims == ("time", "mode_x", "mode_y", "mode_z")
    assert ds.c_max.dims == ("monitor_time", "resolution")
    assert ds.position.chunks is not None
    assert list(ds.axis.values) == ["x", "y", "z"]
    assert list(ds.mode_x.values) == list(range(-4, 5))
    assert {4, 8} <= set(ds.resolution.values)
    assert list(ds.time.values) == [0, 0.0014, 0.0028, 0.004]
    assert list(ds.monitor_time.values) == [0, 0.001, 0.002, 0.003, 0.004]
    assert all({"long_name", "units"} <= v.attrs.keys() for v in ds.variables.values())
    assert all(type(value) in (str, int, float) for value in ds.attrs.values())
    assert xsipf.Recipe(**json.loads(ds.attrs["recipe"])).id == ds.attrs["run_id"]
    assert (ds.attrs["status"], ds.attrs["format_version"]) == ("complete", 1)


def test_archived_equals_in_memory_and_survives_netcdf(small):
    recipe = small.replace(density=cloud("ball", 200), name="é <b>", tags=["a", "b"])
    ds, in_memory = xsipf.run(recipe), xsipf.run(recipe, catalog=False)
    xr.testing.assert_equal(ds, in_memory)
    for own in ds, in_memory:
        own.to_netcdf("run.nc", engine="h5netcdf")
        back = xr.load_dataset("run.nc", engine="h5netcdf")
        xr.testing.assert_identical(back, own)
        assert back.sipf.recipe == recipe


def test_where_runs_go(small, monkeypatch):
    xsipf.run(small, catalog=False)
    assert not list(Path().iterdir())
    xsipf.run(small.model_dump())
    monkeypatch.setenv("XSIPF_CATALOG", "elsewhere")
    xsipf.run(small.save("r.yaml"))
    assert sorted(map(str, Path().glob("*/*.zarr"))) == [
        f"{name}/{small.id}.zarr" for name in ("elsewhere", "xsipf-runs")
    ]


def test_a_finished_run_is_not_repeated(small, monkeypatch):
    first = xsipf.run(small.replace(tags=["a"]))
    monkeypatch.setattr(execution, "_record", None)
    again = xsipf.run(small.replace(name="named", tags=["b"]))
    xr.testing.assert_equal(first, again)
    assert (again.sipf.recipe.name, again.sipf.recipe.tags) == ("named", ("a", "b"))


@pytest.mark.parametrize(
    ("t_end", "dt", "steps"), [(0.00105, 2e-4, 6), (0.3, 0.1, 3), (1e-5, 1e-3, 1)]
)
def test_a_run_ends_exactly_at_t_end(small, t_end, dt, steps):
    ds = xsipf.run(small.replace(t_end=t_end, dt=dt, k=0), catalog=False)
    assert ds.time[-1] == ds.monitor_time[-1] == t_end
    assert ds.attrs["steps"] == steps
    assert float(ds.c_total[-1]) == pytest.approx(small.mass * t_end / small.epsilon)


def test_thinning_changes_only_what_is_saved(small):
    whole, thin = xsipf.run(small), xsipf.run(small.replace(save_particles=30, save_modes=4))
    assert (thin.sizes["particle"], thin.sizes["mode_z"]) == (30, 5)
    kept = whole.sel({dim: thin[dim] for dim in ("particle", "mode_x", "mode_y", "mode_z")})
    xr.testing.assert_equal(kept.drop_vars("recipe_key"), thin.drop_vars("recipe_key"))
    assert not list(Path(thin.encoding["source"]).rglob("*.npz"))


class TestInitialConcentration:
    def first(self, small, **changes):
        return xsipf.run(
            small.replace(t_end=small.dt, precision="double", **changes), catalog=False
        ).isel(time=0)

    def test_gaussian(self, small):
        start = {"shape": "gaussian", "amplitude": 3, "sigma": 0.6, "center": [0.5, -0.3, 0.2]}
        c = self.first(small, modes=24, concentration=start).sipf.concentration()
        wanted = 3 * np.exp(-((c.x - 0.5) ** 2 + (c.y + 0.3) ** 2 + (c.z - 0.2) ** 2) / 0.72)
        assert abs(c - wanted).max() < 1e-6

    @pytest.mark.parametrize("points", [5, 8])
    def test_grid(self, small, points):
        values = np.random.default_rng(0).normal(size=(points,) * 3)
        np.testing.assert_allclose(
            self.first(small, concentration=values).sipf.concentration(points), values, atol=1e-12
        )

    def test_equilibrium(self, small):
        found = self.first(small, concentration="equilibrium").c_hat
        np.testing.assert_allclose(found, self.first(small, epsilon=0).c_hat, atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"particles": 2**31 - 1, "precision": "double"}, "of memory"),
        ({"modes": 8192}, "of memory"),
        ({"t_end": 1e5, "save_every": 2e-4, "particles": 10**6}, "output needs"),
    ],
)
@pytest.mark.parametrize("catalog", [None, False])
def test_a_run_that_cannot_fit_is_refused(small, changes, message, catalog):
    with pytest.raises(RecipeError, match=message):
        xsipf.run(small.replace(**changes), catalog=catalog)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("method", ["direct", "tree", "mesh", "batch"])
@pytest.mark.parametrize(
    "changes", [{"chi": 1e38, "dt": 100, "t_end": 1000}, {"mass": 1e300}, {"mu": 1e300}]
)
def test_a_non_finite_run_stops_and_keeps_its_good_frames(
    small, backend, method, changes, monkeypatch
):
    if (method, backend) == ("tree", "cuda"):
        pytest.skip("the tree runs on the CPU")
    monkeypatch.setattr("xsipf.solver.precision._fits_single", lambda *_: True)  # so it overflows
    recipe = small.replace(method=method, **changes)
    for _ in "computed", "reused":
        with pytest.warns(XsipfWarning, match="non-finite"):
            ds = xsipf.run(recipe, backend=backend)
    assert ds.attrs["status"] == "diverged"
    assert 1 <= ds.sizes["time"] <= 2
    assert all(
        np.isfinite(ds[name]).all() for name in ("position", "c_hat", "c_max", "second_moment")
    )


def test_so_does_one_that_overflows_double_precision(small):
    with pytest.warns(XsipfWarning, match="non-finite"):
        ds = xsipf.run(small.replace(mass=1e300, chi=1e300))
    assert (ds.attrs["status"], ds.attrs["precision"]) == ("diverged", "double")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"mass": 1, "box": 2.5, "t_end": 0.2, "dt": 2e-3},
            "piling up at the wall.*set box above 2.5",
        ),
        ({"mass": 80, "t_end": 0.1, "dt": 0.01}, "time step is too large.*set dt below"),
        ({"density.radius": 0.25, "mass": 1}, "density is too narrow.*modes to at least 32"),
        ({"concentration": {"sigma": 0.05}}, "concentration is too narrow"),
        ({"concentration": {"sigma": 1}, "epsilon": 0}, "concentration is ignored"),
    ],
)
def test_doubts_say_what_to_change(small, changes, message):
    with pytest.warns(XsipfWarning) as caught:
        ds = xsipf.run(small.replace(**changes), catalog=False)
    assert any(re.search(message, str(doubt.message)) for doubt in caught)
    assert {doubt.filename for doubt in caught} == {__file__}
    assert len(ds.attrs["warnings"].splitlines()) == len(caught)


def test_a_sound_collapse_raises_no_doubt():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ds = xsipf.run(
            {"mass": 80, "t_end": 0.1, "dt": 5e-4, "particles": 1000, "monitor_every": 0.002},
            catalog=False,
        )
    assert ds.attrs["blew_up"]


def test_progress_only_when_asked_or_in_a_terminal(small, capsys, monkeypatch):
    xsipf.run(small, catalog=False)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    xsipf.run(small, catalog=False, progress=False)
    assert capsys.readouterr() == ("", "")
    xsipf.run(small, catalog=False)
    assert "20/20 [" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "is_the_same"),
    [
        ({"density": "(x > 0) & (r < 1)", "order": 2, "sampling": "sobol"}, True),
        ({"density": "x > 0 & r < 1"}, False),
        ({"noise": "paired"}, False),
        ({"mass": 1e20}, False),
        ({"boundary": "walls"}, False),
    ],
)
def test_a_recipe_whose_numbers_have_changed_has_new_numerics(small, changes, is_the_same):
    assert (numerics_version(small.replace(**changes), "particles") == 1) == is_the_same
