import gc
import os
from pathlib import Path

import matplotlib as mpl
import pytest

mpl.use("Agg")

SHARED_DATA = Path(os.environ.get("NBKIN_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))

#: The long files run first and in this order, so that neither worker ends alone on one.
FIRST_FILES = [
    Path(__file__).parent / name
    for name in (
        # While one worker's browser fills numba's cache, the other runs files that do not need it.
        "notebook/test_browser.py",
        "test_bounds.py",
        "dynamics/test_exact.py",
        "dynamics/test_exact_averages.py",
        "dynamics/test_simulate.py",
        "io/test_reader_properties.py",
        "saved/test_old_files.py",
        "test_scale.py",
        "long_time/test_timescales.py",
        "methods/vac/test_vac.py",
        "methods/vac/test_display.py",
        "notebook/test_msm_widget.py",
        "test_docs.py",
        "test_exercises.py",
        "test_whole_job.py",
    )
]


def pytest_collection_modifyitems(items):
    places = {path: place for place, path in enumerate(FIRST_FILES)}
    # The notebooks come next, and the many short files fill the gaps at the end.
    items.sort(key=lambda item: (places.get(item.path, len(places)), item.path.suffix != ".ipynb"))


def pytest_collection_finish():
    # The libraries stay to the end, so the garbage collector need not walk through them again.
    gc.freeze()
    # Compiling and drawing make many objects, and by default would collect after every 700.
    gc.set_threshold(10_000)


@pytest.fixture(autouse=True)
def _no_limit_on_threads_in_the_environment(monkeypatch):
    """`make test` sets one, which would hide how a new `Config` or process counts its cores."""
    monkeypatch.delenv("NBKIN_THREADS", raising=False)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of other people's data, which is not part of the project."""
    if not SHARED_DATA.is_dir():
        reason = "the outside test data are absent; point NBKIN_TEST_DATA at them"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED_DATA


@pytest.fixture(scope="session")
def _ipython():
    from IPython.core.interactiveshell import InteractiveShell
    from traitlets.config import Config

    shell = InteractiveShell.instance(config=Config(HistoryManager={"enabled": False}))
    shell.run_line_magic("load_ext", "nbkin")
    return shell


@pytest.fixture
def shell(_ipython):
    """IPython with nbkin loaded; `run_line_magic` and `run_cell_magic` raise their errors."""
    before = dict(_ipython.user_ns)
    yield _ipython
    _ipython.user_ns.clear()
    _ipython.user_ns.update(before)


@pytest.fixture
def exercise_widget():
    """Move every control of a widget and open every tab; fail on any error that it shows."""
    import ipywidgets as w

    def move(control):
        if isinstance(control, w.SelectionSlider | w.Dropdown | w.ToggleButtons):
            control.index = control.index - 1 if control.index else len(control.options) - 1
        elif isinstance(control, w.IntSlider | w.FloatSlider):
            step = control.step if control.value < control.max else -control.step
            control.value += step
        elif isinstance(control, w.Checkbox):
            control.value = not control.value

    def exercise(widget):
        assert widget._status.value == ""
        for control in widget._controls.values():
            move(control)
            assert widget._status.value == "", control.description
        for index, tab in enumerate(widget._tabs):
            widget._pages.selected_index = index
            assert widget._status.value == "", tab.title
            for control in tab.controls.values():
                move(control)
                assert widget._status.value == "", (tab.title, control.description)
            assert bytes(widget._pictures[index].image.value).startswith(b"\x89PNG")
        return widget

    return exercise


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def four_wells():
    """One run of the thesis's four wells, with about 80 slow transitions."""
    import nbkin

    return nbkin.bd_simulate("four_wells", steps=10**7, dt=0.01, stride=50, x0=(0, 0), seed=1)


@pytest.fixture(scope="session")
def double_well():
    import nbkin

    return nbkin.bd_simulate("double_well", steps=2 * 10**6, dt=0.01, stride=20, x0=-3, seed=1)
