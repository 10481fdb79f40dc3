"""The magic, the plots and the widget of `reweight`."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import nbkin

CENTERS = np.arange(4.0)
RUNS = list(CENTERS[:, None] + np.random.default_rng(0).standard_normal((4, 200)) / 2)


def test_the_magics_simulate_windows_and_reweight_them(shell):
    cell = "potential = 'x**2'\ncenters = [-1, 0, 1]\nsprings = 4\nsteps = 500\ndt = 0.02\nseed = 0"
    shell.run_cell_magic("bd_simulate", "windows", cell)
    known = shell.run_line_magic("reweight", "windows --start 10")
    line = "list(windows) --centers -1,0,1 --springs 8kJ/mol/nm^2 --kT 2 --along x --start 10"
    told = shell.run_line_magic("reweight", line)
    np.testing.assert_array_equal(known.free_energies.value, told.free_energies.value)
    lines = known.plot(Figure().add_subplot()).get_lines()
    assert [line.get_label() for line in lines] == ["data", "exact"]


@pytest.mark.parametrize(
    ("keywords", "titles"),
    [
        ({"centers": CENTERS, "springs": 4, "kT": 1}, 5),
        ({"bias": "x/2", "kT": 1}, 2),
    ],
    ids=["windows", "bias"],
)
def test_every_tab_of_the_widget_draws(keywords, titles):
    widget = nbkin.reweight(RUNS, **keywords).widget()
    assert len(widget._tabs) == titles
    for index in range(titles):
        widget._pages.selected_index = index
        assert widget._status.value == ""
        assert bytes(widget._pictures[index].image.value).startswith(b"\x89PNG")


def test_the_sliders_give_the_result_of_their_line():
    keywords = {"energy": "x", "temperature": [300, 320, 340, 360], "energy_unit": "kJ/mol"}
    widget = nbkin.reweight(RUNS, **keywords).widget()
    widget._controls["at"].index, widget._controls["start"].value = 1, 20
    direct = nbkin.reweight(RUNS, **keywords, at="310K", start=20)
    assert widget.result.expectation("x").value == pytest.approx(direct.expectation("x").value)
    assert '--at "310K" --start 20' in widget.line
