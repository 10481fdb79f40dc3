"""A private JupyterLab on loopback, and the gestures that the browser tests make in it."""

import ast
import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import nbformat

PATIENCE_MS = 120_000
LAPTOP = {"width": 1366, "height": 768}
BROWSER_FLAGS = [
    "--disable-gpu",
    "--enable-unsafe-swiftshader",  # WebGL in software, for the 3-D tab.
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def jupyter_lab(home):
    """Yield the folder that the server serves, and a function from a path to its address."""
    token = secrets.token_hex()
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
def opened(browser, address):
    with browser.new_page(viewport=LAPTOP) as page:
        page.set_default_timeout(PATIENCE_MS)
        page.goto(address)
        page.get_by_text("| Idle").wait_for()
        yield page


def write_notebook(path, sources):
    cells = [nbformat.v4.new_code_cell(source) for source in [*sources, "print('the', 'end')"]]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), path)


def run_all(page):
    page.evaluate("void window.jupyterapp.commands.execute('notebook:run-all-cells')")
    errors = page.locator('[data-mime-type="application/vnd.jupyter.stderr"]')
    page.get_by_text("the end").or_(errors).first.wait_for(state="attached", timeout=0)
    assert not errors.count(), errors.all_inner_texts()


def in_kernel(page, expression):
    """The value of a Python expression in the notebook's kernel."""
    reply = page.evaluate(
        """async value => (await window.jupyterapp.shell.currentWidget.sessionContext.session.kernel
            .requestExecute({code: '', silent: true, user_expressions: {value}}).done).content""",
        expression,
    )["user_expressions"]["value"]
    assert reply["status"] == "ok", reply
    return ast.literal_eval(reply["data"]["text/plain"])


def wait_until(page, condition):
    deadline = time.monotonic() + PATIENCE_MS / 1000
    while not condition():
        assert time.monotonic() < deadline
        page.wait_for_timeout(100)


class Widget:
    """The widget that a cell shows, both in the page and in the kernel."""

    def __init__(self, page, source):
        self.page = page
        self.cell = page.locator(".jp-CodeCell", has=page.locator(".cm-content", has_text=source))
        self.box = self.cell.locator(".nbkin-widget")
        self.canvas = self.box.locator(".jupyter-matplotlib canvas:visible").last
        self.readout = self.box.locator(".jupyter-matplotlib-footer:visible")
        self.line = self.box.locator(".nbkin-line")
        classes = self.cell.locator(".nbkin-stand-in").get_attribute("class")
        model_id = classes.split("nbkin-for-")[1]
        self._name = f"__import__('ipywidgets').widgets.widget._instances[{model_id!r}]"

    def ask(self, expression):
        """The value of `expression`, in which `widget` is this one and `ax` its first axes."""
        axes = "widget._pictures[widget._pages.selected_index].figure.axes[0]"
        expression = f"(lambda ax: {expression})({axes})" if "ax." in expression else expression
        return in_kernel(self.page, f"(lambda widget: {expression})({self._name})")

    def open(self, title):
        """Open a tab, and wait for its picture."""
        self.box.evaluate("box => box.scrollIntoView({block: 'center'})")
        self.box.locator(".lm-TabBar-tab").get_by_text(title, exact=True).click()
        wait_until(
            self.page,
            lambda: self.ask("widget._pages.titles[widget._pages.selected_index]") == title,
        )
        painted = """box => [...box.querySelectorAll('.nbkin-picture canvas:first-child')].some(
            c => c.offsetWidth && c.getContext('2d').getImageData(5, 5, 1, 1).data[3])"""
        wait_until(self.page, lambda: self.box.evaluate(painted) or self.status)
        wait_until(self.page, lambda: self.status != "Working…")
        assert not self.status, self.status
        return self

    @property
    def status(self):
        return self.box.locator(".nbkin-status").inner_text().strip()

    def menu(self, label):
        return self.box.locator(
            ".nbkin-menu:visible", has=self.page.get_by_text(label, exact=True)
        ).locator("select")

    def point(self, x, y):
        """Where on the page the data coordinates (x, y) of the open plot lie."""
        across, up = self.ask(f"ax.transData.transform(({x}, {y})).tolist()")
        box = self.canvas.bounding_box()
        return box["x"] + across, box["y"] + box["height"] - up

    def drag(self, start, end):
        start, end = self.point(*start), self.point(*end)
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=2)
        # ipympl sends the mouse's moves only every 33 ms.
        self.page.wait_for_timeout(100)
        self.page.mouse.up()

    def use_tool(self, icon):
        self.box.locator(f".jupyter-matplotlib-button:visible:has(.fa-{icon})").click()

    def photograph(self, name):
        photograph(self.box, name)


def photograph(target, name):
    if folder := os.environ.get("NBKIN_SCREENSHOTS"):
        target.screenshot(path=Path(folder) / f"{name}.png")
