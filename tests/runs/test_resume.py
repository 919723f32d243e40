import signal
from pathlib import Path

import pytest
import xarray as xr

import xsipf
from tests.support.clouds import cloud
from tests.support.marks import slow
from xsipf.solver.paper.scheme import Scheme

SECOND_ORDER = {"order": 2, "boundary": "free", "save_particles": 9}


@pytest.fixture
def steps(monkeypatch):
    """Records the steps that are computed. `steps.at[n]` is called at step n, once."""

    class Steps(list):
        at = {}  # noqa: RUF012  (the class is made anew for each test)

    seen, solve = Steps(), Scheme._solve

    def recording(self, state):
        seen.append(state.step)
        seen.at.pop(state.step, lambda: None)()
        return solve(self, state)

    monkeypatch.setattr(Scheme, "_solve", recording)
    return seen


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def crash():
    raise ZeroDivisionError("planted")


@pytest.mark.parametrize(
    ("dim", "precision", "extras"),
    [
        (3, "single", {}),
        (2, "single", SECOND_ORDER),
        *slow((3, "single", SECOND_ORDER), (3, "double", SECOND_ORDER), (2, "double", {})),
    ],
)
@pytest.mark.parametrize("method", ["direct", "tree", "mesh", "batch"])
def test_resumed_equals_uninterrupted(small, steps, fast_backend, method, dim, precision, extras):
    if (method, fast_backend) == ("tree", "cuda"):
        pytest.skip("the tree runs on the CPU")
    recipe = small.replace(method=method, dim=dim, precision=precision, batch_size=32, **extras)
    recipe = recipe.replace(save_every=0.001, monitor_every=6e-4)
    wanted = xsipf.run(recipe, catalog=False, backend=fast_backend)
    steps.clear()
    for step in 0, 7, 15:
        steps.at[step] = ctrl_c
        with pytest.raises(KeyboardInterrupt):
            xsipf.run(recipe, backend=fast_backend)
        assert xsipf.open_catalog()[recipe].attrs["status"] == "interrupted"
    xr.testing.assert_equal(xsipf.run(recipe, backend=fast_backend), wanted)
    assert steps == sorted([*range(21), 0, 7, 15])


@pytest.mark.parametrize(("seconds", "restart"), [("1e9", 10), ("0", 13)])
def test_checkpoints_come_at_frames_and_by_wall_time(small, steps, monkeypatch, seconds, restart):
    monkeypatch.setenv("XSIPF_CHECKPOINT_SECONDS", seconds)
    recipe, steps.at[14] = small.replace(save_every=0.002), crash
    with pytest.raises(ZeroDivisionError):
        xsipf.run(recipe)
    assert xsipf.open_catalog().table()[["status", "error"]].values.tolist() == [
        ["failed", "ZeroDivisionError: planted"]
    ]
    steps.clear()
    ds = xsipf.run(recipe)
    assert steps[0] == restart
    assert "error" not in ds.attrs
    xr.testing.assert_equal(ds, xsipf.run(recipe, catalog=False))


@pytest.mark.parametrize(
    "victim", ["restart/state.npz", "position/c/1/0/0", "c_max/c/0/0", "c_max/zarr.json"]
)
def test_a_damaged_start_is_not_continued(small, steps, victim):
    steps.at[9] = ctrl_c
    with pytest.raises(KeyboardInterrupt):
        xsipf.run(small)
    Path(f"xsipf-runs/{small.id}.zarr/{victim}").write_bytes(b"rubbish")
    xr.testing.assert_equal(xsipf.run(small), xsipf.run(small, catalog=False))
    assert xsipf.open_catalog().verify() == {}


def test_a_run_in_progress_shows_whole_frames(small, steps):
    seen = []

    def look():
        seen.append(xsipf.open_catalog()[small].load())
        seen.append(xr.open_zarr(f"xsipf-runs/{small.id}.zarr").load())

    steps.at[9] = look
    whole = xsipf.run(small)
    for ds in seen:
        assert ds.attrs["status"] == "running"
        xr.testing.assert_equal(ds, whole.isel(time=slice(5), monitor_time=slice(9)))


def test_overwriting_keeps_the_old_run_until_the_new_is_done(small, steps):
    old = xsipf.run(small.replace(name="old")).load()
    steps.at[9] = crash
    with pytest.raises(ZeroDivisionError):
        xsipf.run(small.replace(name="new"), overwrite=True)
    xr.testing.assert_identical(xsipf.open_catalog()[small], old)
    assert xsipf.run(small.replace(name="new"), overwrite=True).attrs["name"] == "new"
    assert list(xsipf.open_catalog().table()["name"]) == ["new"]


def test_a_run_from_other_numerics_is_kept_but_not_reused(small, steps):
    xsipf.run(small)
    xsipf.open_catalog()._workspace.store(small.id).update_attrs({"numerics_version": 0})
    steps.clear()
    assert xsipf.run(small).attrs["numerics_version"] == 1
    assert len(steps) == 21
    assert xsipf.open_catalog()[f"old0-{small.id}"].sizes["time"] == 11


class TestExtend:
    @pytest.mark.parametrize("t_end", [0.008, 0.0054])
    def test_it_continues_and_equals_a_fresh_run(self, small, steps, t_end):
        recipe = small.replace(order=2, density=cloud("ball", 200))
        first = xsipf.run(recipe, catalog="mine").load()
        steps.clear()
        longer = xsipf.extend(xsipf.open_catalog("mine")[recipe], t_end)
        assert (steps[0], longer.attrs["extends"], float(longer.time[-1])) == (20, recipe.id, t_end)
        xr.testing.assert_equal(longer, xsipf.run(longer.sipf.recipe, catalog=False))
        xr.testing.assert_identical(xsipf.open_catalog("mine")[recipe], first)
        assert len(xsipf.open_catalog("mine")) == 2

    def test_a_plain_extension_is_the_plain_recipe(self, small):
        assert (
            xsipf.extend(xsipf.run(small), 0.008).attrs["run_id"] == small.replace(t_end=0.008).id
        )

    def test_without_a_final_state(self, small):
        longer = xsipf.extend(xsipf.run(small, catalog=False), 0.008, catalog=False)
        xr.testing.assert_equal(longer, xsipf.run(small.replace(t_end=0.008), catalog=False))

    def test_past_an_early_stop(self, small):
        stopped = xsipf.run(
            small.replace(mass=120, modes=24, dt=5e-4, t_end=0.12, stop_on_blowup=True)
        )
        assert stopped.attrs["stop_reason"] == "blowup"
        longer = xsipf.extend(stopped, 0.12)
        xr.testing.assert_equal(longer, xsipf.run(longer.sipf.recipe, catalog=False))
        assert longer.time[-1] == 0.12

    @pytest.mark.parametrize(
        ("t_end", "message"), [(0.002, "later than 0.004"), (0.0051, "use 0.0052"), (-1, "t_end")]
    )
    def test_bad_times(self, small, t_end, message):
        with pytest.raises(xsipf.RecipeError, match=message):
            xsipf.extend(xsipf.run(small), t_end)
