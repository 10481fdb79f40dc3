"""JupyterLab on loopback, driven through headless Chromium.

Set NBKIN_SCREENSHOTS to a folder to keep a picture of every tab, in both themes.
"""

import importlib.util
import io
import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import nbformat
import numpy as np
import pytest
from matplotlib.colors import rgb_to_hsv, to_rgb
from matplotlib.image import imread

from nbkin.plots._style import COLORS

TOUR = Path(__file__).parents[2] / "tutorials" / "00_tour.ipynb"
PATIENCE_MS = 240_000
BROWSER_FLAGS = [
    "--disable-gpu",
    "--enable-unsafe-swiftshader",  # WebGL in software, for the 3-D tab.
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
WIDGETS = {
    "bd_simulate": "%%bd_simulate traj\npotential = two_wells_2d\nsteps = 100_000\ndt = 0.01\n"
    "stride = 20\nx0 = [(2, 2), (-2, -2)] * 4\nseed = 1",
    "msm": "%msm traj --states 20",
    "vac": "%vac traj --basis gaussians(12) --lag 5",
    "dga": '%dga traj --A "x + y < -3" --B "x + y > 3" --lag 5 --basis gaussians(20)',
    "fingerprint": "%fingerprint alanine_contacts --cutoff 0.35",
    "mutant": "wild = %msm traj --states 6 --lag 10\n%mutant wild traj[:2]",
    "score": "%score traj --columns x y x,y --lag 5",
    "compare": "%compare traj[:4] traj[4:] --states 10",
    "reweight": "%reweight traj --bias x/4 --kT 1",
    "designer": "import nbkin\nnbkin.designer()",
}
HAS_VIEWER = all(map(importlib.util.find_spec, ("mdtraj", "nglview")))
WITH_MOLECULES = [
    "peptide = %msm alanine_trajectory --states 20 --lag 2\npeptide",
    '%dga alanine_trajectory --A "-2.9 < phi_ALA2 < -1" --B "0.7 < phi_ALA2 < 1.6" --lag 1 '
    "--basis gaussians(30)",
    "%mutant peptide alanine_trajectory",
]


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("NBKIN_BROWSER", "chromium"), "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        reason = "no Chromium on the PATH; install it, or name it in NBKIN_BROWSER"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=BROWSER_FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def lab(browser, tmp_path_factory):
    """The folder that a private JupyterLab serves, and a function from a path to its address."""
    home, token = tmp_path_factory.mktemp("lab"), secrets.token_hex()
    (home / "work").mkdir()
    settings = {
        "notebook-extension/tracker": {"windowingMode": "none"},
        "apputils-extension/themes": {"adaptive-theme": True},
        "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    }
    for plugin, values in settings.items():
        file = home / "config/lab/user-settings/@jupyterlab" / f"{plugin}.jupyterlab-settings"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(values))
    environment = {
        key: value
        for key, value in os.environ.items()
        if key not in ("NBKIN_STATIC", "NBKIN_PROGRESS")
    }
    environment |= {
        f"JUPYTER_{name}_DIR": str(home / name.lower()) for name in ("CONFIG", "RUNTIME", "DATA")
    }
    environment |= {"JUPYTER_TOKEN": token, "IPYTHONDIR": str(home / "ipython")}
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--ip=127.0.0.1", "--port=0"]
    command += [
        "--expose-app-in-browser",
        "--LabApp.news_url=",
        "--LabApp.extension_manager=readonly",
    ]
    command += ["--allow-root"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    with (home / "log").open("w") as log:
        server = subprocess.Popen(
            command, cwd=home / "work", env=environment, stdout=log, stderr=log
        )
    try:
        deadline = time.monotonic() + PATIENCE_MS / 1000
        while not any(home.glob("runtime/jpserver-*-open.html")):
            assert server.poll() is None, (home / "log").read_text()
            assert time.monotonic() < deadline
            time.sleep(0.2)
        port = json.loads(next(home.glob("runtime/jpserver-*.json")).read_text())["port"]
        yield (
            home / "work",
            lambda name: f"http://127.0.0.1:{port}/lab/tree/{name}?reset&token={token}",
        )
    finally:
        server.terminate()
        server.wait(60)


@contextmanager
def notebook_run(browser, lab, name, sources):
    """Open a notebook at laptop width, run all its cells, and yield the page."""
    folder, address = lab
    cells = [nbformat.v4.new_code_cell(source) for source in [*sources, "print('the', 'end')"]]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), folder / name)
    with browser.new_page(viewport={"width": 1280, "height": 1100}) as page:
        page.set_default_timeout(PATIENCE_MS)
        page.goto(address(name))
        page.get_by_text("| Idle").wait_for()
        page.evaluate("void window.jupyterapp.commands.execute('notebook:run-all-cells')")
        errors = page.locator('[data-mime-type="application/vnd.jupyter.stderr"]')
        page.get_by_text("the end").or_(errors).first.wait_for(state="attached")
        assert errors.all_inner_texts() == []
        yield page


@pytest.fixture
def tour_page(browser, lab):
    cells = nbformat.read(TOUR, as_version=4).cells
    sources = [cell.source for cell in cells if cell.cell_type == "code"]
    with notebook_run(browser, lab, "tour.ipynb", sources) as page:
        yield page


@pytest.fixture(scope="module")
def widgets_page(browser, lab):
    """All of WIDGETS, and then those with molecules. They share a page, which is slow to start."""
    sources = ["%load_ext nbkin", *WIDGETS.values(), *(WITH_MOLECULES if HAS_VIEWER else [])]
    with notebook_run(browser, lab, "widgets.ipynb", sources) as page:
        yield page


def settle(page, widget):
    """Wait until the kernel has handled every message that the page has sent."""
    page.wait_for_timeout(150)
    page.evaluate(
        """async () => { await window.jupyterapp.shell.currentWidget.sessionContext.session.kernel
            .requestExecute({code: '', silent: true}).done }"""
    )
    assert widget.locator(".nbkin-status").all_inner_texts() in ([""], ["\xa0"], [])


def photograph(page, widget, name):
    if folder := os.environ.get("NBKIN_SCREENSHOTS"):
        widget.screenshot(path=Path(folder) / f"{name}.png")


def use_controls(page, widget, scope):
    for handle in scope.locator(".noUi-handle:visible").all():
        at_start = handle.get_attribute("aria-valuenow") == handle.get_attribute("aria-valuemin")
        handle.press("ArrowRight" if at_start else "ArrowLeft")
        settle(page, widget)
    for menu in scope.locator("select:visible").all():
        if (count := menu.locator("option").count()) > 1:
            menu.select_option(index=(menu.evaluate("menu => menu.selectedIndex") + 1) % count)
            settle(page, widget)
    for box in scope.locator("input[type=checkbox]:visible").all():
        box.click()
        settle(page, widget)
    for button in scope.locator("button:visible:enabled").all():
        button.click()
        settle(page, widget)


def test_the_tours_slider_changes_the_numbers(tour_page):
    from playwright.sync_api import expect

    page = tour_page
    widget = page.locator(".nbkin-widget", has_text="Markov state model")
    row = widget.locator("tr", has_text="timescale 1")
    expect(row).to_contain_text("572", timeout=PATIENCE_MS)
    photograph(page, widget, "tour")
    before, picture = (
        row.locator("td").nth(1).inner_text(),
        widget.locator("img").first.get_attribute("src"),
    )
    for _ in range(4):
        widget.locator(".noUi-handle").press("ArrowLeft")
        settle(page, widget)
    assert float(row.locator("td").nth(1).inner_text()) < 0.9 * float(before)
    assert widget.locator("img").first.get_attribute("src") != picture
    expect(widget).to_contain_text("still rises with the lag")
    line = '%msm traj --states 100 --metric "kinetic" --lag '
    assert widget.locator(".nbkin-line").inner_text().startswith(line)


def test_every_widget_tab_and_control(widgets_page):
    page = widgets_page
    for index, name in enumerate(WIDGETS):
        widget = page.locator(".nbkin-widget").nth(index)
        widget.scroll_into_view_if_needed()
        for number, tab in enumerate(widget.locator(".lm-TabBar-tab").all()):
            tab.click()
            settle(page, widget)
            picture = widget.locator("img:visible")
            page.wait_for_function("image => image.naturalWidth > 0", arg=picture.element_handle())
            assert widget.evaluate("box => box.scrollWidth <= box.clientWidth + 4")
            photograph(page, widget, f"{name}-{number}")
            use_controls(page, widget, widget.locator(".widget-tab-contents"))
        use_controls(page, widget, widget.locator(":scope > .widget-hbox"))
        assert (
            f"%{name}".replace("designer", "%bd_simulate")
            in widget.locator(".nbkin-line").inner_text()
        )
    page.emulate_media(color_scheme="dark")
    page.wait_for_selector('body[data-jp-theme-light="false"]', state="attached")
    page.wait_for_selector("#jupyterlab-splash", state="detached")
    for index, name in enumerate(WIDGETS):
        widget = page.locator(".nbkin-widget").nth(index)
        ink = widget.locator(".nbkin-summary b").evaluate("title => getComputedStyle(title).color")
        assert ink.startswith(("rgb(255", "rgba(255"))
        photograph(page, widget, f"{name}-dark")


@pytest.mark.skipif(not HAS_VIEWER, reason="the extra viewer is not installed")
def test_the_3d_tabs_draw_molecules_without_a_network(widgets_page):
    from playwright.sync_api import expect

    page, outside = widgets_page, []
    widgets = page.locator(".nbkin-widget").all()[len(WIDGETS) :]
    page.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda r: (outside.append(r), r.abort()))

    def wait_for_colours(canvas, wanted):
        """Wait until the picture has just these of the first three series' colours."""
        deadline = time.monotonic() + PATIENCE_MS / 1000
        while (found := series_in(canvas.screenshot())) != wanted:
            assert time.monotonic() < deadline, found
            page.wait_for_timeout(200)

    colours = {"msm": {0, 1}, "dga": {2}, "mutant": {1}}
    for widget, (name, wanted) in zip(widgets, colours.items(), strict=True):
        expect(widget.locator("canvas")).to_have_count(0)
        widget.locator(".lm-TabBar-tab", has_text="3-D").click()
        wait_for_colours(widget.locator("canvas"), wanted)
        photograph(page, widget, f"{name}-3d")
    widget = widgets[0]
    for choice, wanted in (("set 1", {1}), ("set 0", {0})):
        widget.locator(".nbkin-viewer select").nth(1).select_option(label=choice)
        wait_for_colours(widget.locator("canvas"), wanted)
    assert outside == []


def series_in(png):
    """Which of the first three series' colours fill much of a picture, in any shade."""
    hue, saturation, _ = rgb_to_hsv(imread(io.BytesIO(png))[..., :3]).T
    hues = [rgb_to_hsv(to_rgb(colour))[0] for colour in COLORS[:3]]
    return {
        i for i, h in enumerate(hues) if np.sum((abs(hue - h) < 0.01) & (saturation > 0.7)) > 500
    }
