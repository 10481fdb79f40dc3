import numpy as np
import pytest

import nbkin


def run_cell(shell, cell):
    first, body = cell.split("\n", 1)
    return shell.run_cell_magic("bd_simulate", first.split()[1], body)


@pytest.mark.parametrize(
    ("potential", "x0"),
    [
        ("three_wells", [-5, 5]),
        ("x**2 + y**4", np.linspace(-1, 1, 40).reshape(20, 2)),
        ("flat", (0, 0, 0.5)),
    ],
)
def test_a_simulations_widget_shows_the_cell_that_repeats_it(potential, x0, shell, exercise_widget):
    shell.user_ns.update(landscape=potential, starts=x0)
    body = "potential = landscape\nsteps = 12_000\ndt = 0.005\nx0 = starts\nstride = 20\nkT = 1.5"
    run = shell.run_cell_magic("bd_simulate", "mine", body)
    widget = exercise_widget(run.widget())
    assert widget.line.startswith("%%bd_simulate mine\n")
    np.testing.assert_array_equal(run_cell(shell, widget.line), run)


def test_the_time_slider_changes_the_picture():
    widget = nbkin.bd_simulate("four_wells", steps=500, dt=0.01, x0=(0, 0), seed=0).widget()
    before = bytes(widget._pictures[0].image.value)
    widget._tabs[0].controls["until"].index = 0
    assert bytes(widget._pictures[0].image.value) != before
    assert widget._status.value == ""


def test_the_designer_follows_its_sliders(shell):
    widget = nbkin.designer("double_well")
    assert "69.85" in widget._table.numbers.value
    widget._controls["x0"].value, widget._controls["x1"].value = -3.5, 3.5
    assert "292.3" in widget._table.numbers.value
    run = run_cell(shell, widget.line)
    assert run.potential == widget.result.potential == nbkin.wells([-3.5, 3.5])
    widget._controls["count"].value = 3
    widget._controls["dimensions"].value = 2
    widget._pages.selected_index = 1
    assert widget.result.potential.centers.shape == (3, 2)
    assert widget._status.value == ""


def test_the_designer_shows_what_it_cannot_solve():
    widget = nbkin.designer(nbkin.wells([-8, 8]))
    widget._controls["width0"].value = widget._controls["width1"].value = 0.5
    assert "Move the wells closer" in widget._status.value
    with pytest.raises(nbkin.InputError, match="round wells"):
        nbkin.designer("muller_brown")
