"""Pages have fixed margins, so their labels must be seen to fit."""

import itertools
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import xsipf
from xsipf.dataset import layout
from xsipf.diagnostics.frames import one_run
from xsipf.plots.common import label_powers_plainly

CATALOGS = Path(__file__).parents[2] / "catalogs"


def assert_fits(figure):
    figure.draw_without_rendering()
    panels = [ax.get_tightbbox() for ax in figure.axes if ax.get_subplotspec()]
    boxes = panels + [text.get_window_extent() for text in figure.texts]
    page = figure.bbox
    plt.close(figure)
    assert len(panels) >= 3
    for box in boxes:
        assert page.contains(*box.min) and page.contains(*box.max)
    assert not any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))


@pytest.mark.parametrize(
    ("catalog", "name", "kind"),
    [
        ("models", "zoom", "summary"),
        ("models", "zoom", "zoom"),
        ("models", "li-shu-yang", "summary"),
        ("paper", "collapse", "summary"),
    ],
)
def test_labels_fit(catalog, name, kind):
    assert_fits(getattr(xsipf.open_catalog(CATALOGS / catalog)[name].sipf.plot, kind)())


def test_labels_of_a_radial_run_fit():
    ds = xsipf.radial(xsipf.Recipe(mass=80, t_end=0.1))
    assert_fits(ds.sipf.plot.summary())
    assert_fits(ds.sipf.plot.zoom())


@pytest.mark.parametrize("limits", [(1e-12, 1e9), (2e-5, 7e-5), (3, 70), (1100, 1300), (1, 1.002)])
def test_a_logarithmic_label_reads_as_its_value(limits):
    figure, ax = plt.subplots()
    ax.set(yscale="log", ylim=limits)
    label_powers_plainly([ax])
    figure.draw_without_rendering()
    shown = [label for label in ax.get_yticklabels(which="both") if label.get_text()]
    plt.close(figure)
    lowered = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹\N{MULTIPLICATION SIGN}", "-0123456789*")
    assert len(shown) >= 2
    for label in shown:
        text = re.sub("10(?=[⁻⁰¹²³⁴⁵⁶⁷⁸⁹])", "1e", label.get_text()).translate(lowered)
        assert float(text.replace("*1e", "e")) == pytest.approx(label.get_position()[1], rel=1e-9)


def test_a_large_run_is_drawn_without_reading_all_its_frames(monkeypatch):
    ds = xsipf.open_catalog(CATALOGS / "paper")["collapse"]
    assert not one_run(ds)["position"].chunks
    monkeypatch.setattr(layout, "_SMALL_BYTES", 1000)
    run = one_run(ds)
    assert run["position"].chunks and not run["second_moment"].chunks
    assert ds["second_moment"].chunks, "the caller's Dataset stays as it was"
