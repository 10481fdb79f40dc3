"""The widgets in JupyterLab, on a laptop's screen, driven through headless Chromium.

All tests share one notebook, which holds the tour and then one of each widget.
Set NBKIN_SCREENSHOTS to a folder to keep a picture of each thing that is tested.
"""

import importlib.util
import io
import os
import re
import shutil
from pathlib import Path

import nbformat
import numpy as np
import pytest
from matplotlib.colors import rgb_to_hsv, to_rgb
from matplotlib.image import imread

from nbkin.plots._style import COLORS
from tests.notebook import lab
from tests.notebook.lab import Widget, in_kernel, photograph, wait_until

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=lab.PATIENCE_MS)

TOUR = Path(__file__).parents[2] / "tutorials" / "00_tour.ipynb"
TOUR_MODEL = "model = %msm traj"
WIDGETS = {
    "bd_simulate": "%%bd_simulate runs\npotential = two_wells_2d\nsteps = 100_000\ndt = 0.01\n"
    "stride = 20\nx0 = [(2, 2), (-2, -2)] * 4\nseed = 1",
    "vac": "%vac runs --basis gaussians(12) --lag 5",
    "dga": '%dga runs --A "x + y < -3" --B "x + y > 3" --lag 5 --basis gaussians(20)',
    "fingerprint": "%fingerprint alanine_contacts --cutoff 0.35",
    "mutant": "wild = %msm runs --states 6 --lag 10\n%mutant wild runs[:2]",
    "score": "%score runs --columns x y x,y --lag 5",
    "compare": "%compare runs[:4] runs[4:] --states 10",
    "reweight": "%reweight runs --bias x/4 --kT 1",
    "designer": "import nbkin\nnbkin.designer()",
    "sets": "model.pcca(4)",
}
SERIES = "import numpy as np\nnbkin.load(np.sin(np.arange(10**6)), dt='50 ps')"
#: With no delay, even quick work shows a bar.
PROGRESS = """import time
from nbkin.core import _parallel, _progress
_progress._DELAY_SECONDS = 0
_ = list(_parallel.parallel_map(time.sleep, [0.1] * 4, label="Napping"))
_progress._DELAY_SECONDS = 1"""
HAS_VIEWER = all(map(importlib.util.find_spec, ("mdtraj", "nglview")))
WITH_MOLECULES = {
    "msm": "peptide = %msm alanine_trajectory --states 20 --lag 2\npeptide",
    "dga": '%dga alanine_trajectory --A "-2.9 < phi_ALA2 < -1" --B "0.7 < phi_ALA2 < 1.6" --lag 1 '
    "--basis gaussians(30)",
    "mutant": "%mutant peptide alanine_trajectory",
}
needs_viewer = pytest.mark.skipif(not HAS_VIEWER, reason="the extra viewer is not installed")


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("NBKIN_BROWSER", "chromium"), "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        reason = "no Chromium on the PATH; install it, or name it in NBKIN_BROWSER"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=path, args=lab.BROWSER_FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    with lab.jupyter_lab(tmp_path_factory.mktemp("lab")) as folder_and_address:
        yield folder_and_address


@pytest.fixture(scope="module")
def page(browser, server):
    folder, address = server
    tour = [cell.source for cell in nbformat.read(TOUR, 4).cells if cell.cell_type == "code"]
    molecules = WITH_MOLECULES.values() if HAS_VIEWER else ()
    lab.write_notebook(
        folder / "all.ipynb", [*tour, *WIDGETS.values(), SERIES, PROGRESS, *molecules]
    )
    with lab.opened(browser, address("all.ipynb")) as page:
        lab.run_all(page)
        yield page


def widget_of(page, source):
    return Widget(page, max(source.splitlines(), key=len))


@pytest.fixture
def msm(page):
    return widget_of(page, TOUR_MODEL)


def brightness(target):
    return np.median(imread(io.BytesIO(target.screenshot()))[..., :3])


@pytest.mark.parametrize(("name", "source"), {"msm": TOUR_MODEL, **WIDGETS}.items())
def test_every_tab_fits_on_one_screen_beside_its_table(page, name, source):
    widget = widget_of(page, source)
    expect(widget.cell.locator(".nbkin-stand-in")).to_be_hidden()
    for title in widget.box.locator(".lm-TabBar-tab").all_inner_texts():
        widget.open(title).photograph(f"{name}-{title}")
        whole, table = widget.box.bounding_box(), widget.box.locator(".nbkin-table").bounding_box()
        assert whole["height"] <= 600
        assert table["x"] + table["width"] <= widget.canvas.bounding_box()["x"]
        assert widget.box.evaluate("box => box.scrollWidth <= box.clientWidth + 4")


def test_the_slider_changes_the_numbers_and_shows_the_lag_both_ways(page, msm):
    row = msm.open("States").box.locator("tr", has_text="timescale 1")
    expect(row).to_contain_text("572")
    before = float(row.locator("td").nth(1).inner_text())
    msm.box.locator(".noUi-handle").press("Home")
    expect(msm.box.locator(".widget-readout")).to_have_text("1 frame (0.1 time units)")
    expect(msm.line).to_contain_text(re.compile(r"%msm traj .*--lag 1\b"))
    assert float(row.locator("td").nth(1).inner_text()) < 0.9 * before
    # The note is in view, the details are folded away, and the next lag is ready.
    expect(msm.box.locator(".nbkin-notes div div div").first).to_be_in_viewport(ratio=1)
    expect(msm.box.get_by_text("200 draws")).to_be_hidden()
    msm.photograph("slider")
    wait_until(page, lambda: msm.ask("any(r.lag == 2 for r in widget._results._kept.values())"))


def test_a_click_in_the_scan_sets_the_lag(page, msm):
    scan = "model.lag_scan()"
    lag, time = in_kernel(
        page, f"(lambda s: (int(s.lags[4]), float(s.timescales.value[4, 0])))({scan})"
    )
    spot = msm.open("Timescales").point(lag / 10, time)
    page.mouse.move(*spot)
    expect(msm.readout).to_contain_text(re.compile(r"\[.*, .*\]"))
    page.mouse.click(*spot)
    expect(msm.line).to_contain_text(re.compile(rf"--lag {lag}\b"))
    msm.photograph("scan-clicked")


def test_hovering_names_a_state_and_a_contact_with_their_intervals(page, msm):
    center = in_kernel(page, "model.centers[7].tolist()")
    page.mouse.move(*msm.open("States").point(*center))
    expect(msm.readout).to_contain_text(re.compile(r"[Ss]tate 7\b.*\[.*, .*\]"))
    msm.photograph("hover")
    contacts = widget_of(page, WIDGETS["fingerprint"]).open("Probability")
    name = contacts.ask("ax.get_yticklabels()[1].get_text()")
    row = contacts.ask("float(ax.get_yticks()[1])")
    value = contacts.ask(f"float(widget.result.probability[widget.result.names.index({name!r})])")
    page.mouse.move(*contacts.point(value, row))
    expect(contacts.readout).to_contain_text(re.compile(re.escape(name) + r".*\[.*, .*\]"))
    contacts.photograph("hover-contact")


def test_the_menus_choose_a_maps_axes_and_the_sets_of_the_test(page, msm):
    msm.open("States").menu("up").select_option(label="nothing")
    wait_until(page, lambda: "free energy" in msm.ask("ax.get_ylabel()"))
    msm.menu("up").select_option(label="y")
    wait_until(page, lambda: msm.ask("ax.get_ylabel()") == "y")
    msm.open("Sets").menu("sets").select_option(label="3")
    msm.open("CK test")
    verdict = msm.ask("widget.result.chapman_kolmogorov(3)._summary().facts['verdict']")
    assert msm.ask("ax.figure.get_suptitle()").endswith(verdict)
    assert msm.ask("len(ax.figure.axes)") == 3
    msm.photograph("three-sets")


def test_zoom_and_pan_reach_single_frames_of_a_million(page):
    series = widget_of(page, SERIES).open("Plot")
    assert series.ask("ax.get_xlabel()") == "time (µs)"

    def view():
        return series.ask("[float(end) for end in ax.get_xlim()]")

    whole = view()
    series.use_tool("square-o")
    for _ in range(3):
        low, high = view()
        middle = (low + high) / 2
        series.drag((middle, -0.9), (middle + (high - low) / 30, 0.9))
        wait_until(page, lambda low=low: view()[0] != low)
    times, values = np.array(series.ask("ax.lines[0].get_xydata().T.tolist()"))
    np.testing.assert_allclose(np.diff(times), 50)
    np.testing.assert_allclose(values, np.sin(times / 50), atol=1e-6)
    low, high = view()
    series.use_tool("arrows")
    series.drag((0.75 * low + 0.25 * high, 0), (0.25 * low + 0.75 * high, 0))
    wait_until(page, lambda: view()[0] < low - (high - low) / 4)
    series.photograph("zoomed")
    series.use_tool("home")
    wait_until(page, lambda: view() == whole)


def test_regions_are_dragged_out_on_the_map(page):
    dga = widget_of(page, WIDGETS["dga"]).open("Committor")
    for name, corners in {"A": [(-3, -3), (-1, -1.5)], "B": [(3, 1), (1.5, 3)]}.items():
        dga.drag(*corners)
        box = re.compile(rf'--{name} "(\S+) < x < (\S+) and (\S+) < y < ([^"]+)"')
        expect(dga.line).to_contain_text(box)
        ends = [float(end) for end in box.search(dga.line.inner_text()).groups()]
        np.testing.assert_allclose(ends, np.sort(corners, axis=0).T.ravel(), atol=0.1)
    dga.open("Committor").photograph("dragged")


def test_keep_as_asks_before_it_replaces_a_variable(page, msm):
    msm.box.locator(".nbkin-keep input").fill("runs")
    msm.box.get_by_text("Keep as").click()
    expect(msm.box).to_contain_text("runs is in use")
    msm.photograph("keep-as")
    assert in_kernel(page, "type(runs).__name__") == "Simulation"
    msm.box.locator(".nbkin-keep input").fill("mine")
    msm.box.get_by_text("Keep as").click()
    expect(msm.box).to_contain_text("mine now holds this result")


def test_widgets_follow_the_dark_theme(page, msm):
    assert brightness(msm.open("Timescales").canvas) > 0.95
    for scheme, is_light in (("dark", "false"), ("light", "true")):
        page.emulate_media(color_scheme=scheme)
        page.wait_for_selector(f'body[data-jp-theme-light="{is_light}"]', state="attached")
        page.wait_for_selector("#jupyterlab-splash", state="detached")
        if scheme == "dark":
            shades = [brightness(msm.canvas), brightness(msm.box)]
            msm.photograph("dark")
    assert max(shades) < 0.1


def test_widgets_stack_in_a_narrow_window(page, msm):
    page.set_viewport_size({"width": 1000, "height": 768})
    try:
        table = msm.open("States").box.locator(".nbkin-table")
        wait_until(page, lambda: table.bounding_box()["width"] > 500)
        above = table.bounding_box()
        assert above["y"] + above["height"] <= msm.canvas.bounding_box()["y"]
        assert msm.box.evaluate("box => box.scrollWidth <= box.clientWidth + 4")
        photograph(page, "narrow")
    finally:
        page.set_viewport_size(lab.LAPTOP)


def test_a_finished_progress_bar_leaves_nothing_behind(page):
    cell = page.locator(".jp-CodeCell", has_text="Napping")
    (output,) = cell.locator(".jp-OutputArea-child").all()
    assert (output.inner_text().strip(), output.bounding_box()["height"] < 10) == ("", True)


def test_results_survive_in_a_reopened_notebook(page, browser, server):
    """The saved file is opened under another name, so that its kernel knows of no widget."""
    folder, address = server
    page.evaluate("window.jupyterapp.shell.currentWidget.context.save()")
    saved = nbformat.read(folder / "all.ipynb", 4)
    assert "widgets" not in saved.metadata
    shutil.copy(folder / "all.ipynb", folder / "reopened.ipynb")
    results = page.locator(".nbkin-widget").count()
    with lab.opened(browser, address("reopened.ipynb")) as reopened:
        expect(reopened.locator(".nbkin-stand-in img:visible")).to_have_count(results)
        assert results >= len(WIDGETS) + 3
        gone = reopened.get_by_text("model not found")
        expect(gone).to_have_count(results)
        assert not any(message.is_visible() for message in gone.all())
        table = reopened.locator(".nbkin-stand-in", has_text="Markov state model").first
        expect(table.locator("tr", has_text="timescale 1")).to_contain_text("572")
        table.scroll_into_view_if_needed()
        photograph(reopened, "reopened")


@needs_viewer
def test_the_3d_tabs_draw_molecules_without_a_network(page):
    outside = []
    page.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda r: (outside.append(r), r.abort()))
    for name, colours in {"msm": {0, 1}, "dga": {2}, "mutant": {1}}.items():
        widget = widget_of(page, WITH_MOLECULES[name])
        widget.box.locator(".lm-TabBar-tab", has_text="3-D").click()
        wait_for_colours(widget, colours)
        assert widget.box.bounding_box()["height"] <= 600
        widget.photograph(f"{name}-3d")
    assert outside == []


@needs_viewer
def test_a_click_on_a_state_or_a_set_shows_its_structure(page):
    peptide = widget_of(page, WITH_MOLECULES["msm"])
    row = in_kernel(page, "int(peptide.pcca().memberships[:, 1].argmax())")
    center = in_kernel(page, f"peptide.centers[{row}].tolist()")
    for tab, legend, colours in (("Sets", "set 1", {1}), ("States", f"state {row}", {0})):
        page.mouse.click(*peptide.open(tab).point(*center))
        expect(peptide.box.locator(".nbkin-viewer .widget-html")).to_have_text(f"● {legend}")
        wait_for_colours(peptide, colours)
    peptide.photograph("state-clicked")


def test_tab_completes_a_variable_and_an_interrupt_takes_one_line(page):
    page.locator(".jp-CodeCell .cm-content").last.click()
    page.keyboard.press("Control+a")
    page.keyboard.type("%msm tr")
    cell = page.locator(".jp-CodeCell").last
    completed = cell.locator(".cm-content", has_text="%msm traj")
    offered = completed.or_(page.locator(".jp-Completer-item", has_text="traj"))
    # JupyterLab gives the kernel one second to answer, which a busy machine may miss.
    wait_until(page, lambda: offered.count() or page.keyboard.press("Tab", delay=1000))
    page.keyboard.press("Escape")
    endless = "nbkin.bd_simulate('two_wells_2d', steps=10**11, stride=10**7, dt=0.01, x0=(2, 2))"
    cell.locator(".cm-content").fill(endless)
    page.keyboard.press("Control+Enter")
    expect(cell.locator(".jp-OutputArea")).to_contain_text("left")
    photograph(cell, "progress")
    page.evaluate("window.jupyterapp.commands.execute('notebook:interrupt-kernel')")
    output = cell.locator(".jp-OutputArea")
    expect(output).to_have_text("KeyboardInterrupt: nbkin was interrupted.", use_inner_text=True)
    photograph(cell, "interrupted")


def wait_for_colours(widget, wanted):
    """Wait until the molecules have just these of the first three series' colours."""
    canvas = widget.box.locator(".nbkin-viewer canvas")
    wait_until(widget.page, lambda: series_in(canvas.screenshot()) == wanted)


def series_in(png):
    """Which of the first three series' colours fill much of a picture, in any shade."""
    hue, saturation, _ = rgb_to_hsv(imread(io.BytesIO(png))[..., :3]).T
    hues = [rgb_to_hsv(to_rgb(colour))[0] for colour in COLORS[:3]]
    return {
        i for i, h in enumerate(hues) if np.sum((abs(hue - h) < 0.01) & (saturation > 0.7)) > 500
    }
