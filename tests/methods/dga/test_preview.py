"""The rough solution that the widget draws first, against the exact one."""

import numpy as np
import pytest

import nbkin
from nbkin.core._records import internals
from nbkin.core._resampling import ErrorOptions
from nbkin.methods.dga._analysis import analyse
from nbkin.methods.dga._paths import FORWARD
from nbkin.methods.dga._preview import rough_analysis
from nbkin.methods.dga._setup import set_up

A, B = "x < -3", "x > 3"


def setup_of(data):
    options = ErrorOptions.checked("bootstrap", 0.95, 20, 0)
    return set_up(internals(data), nbkin.gaussians(20), 0, options, None)


@pytest.fixture(scope="module")
def setup(double_well):
    return setup_of(double_well)


@pytest.mark.parametrize("lag", [2, 16])
def test_a_small_part_gives_the_committor_and_the_scale_of_the_flux(setup, lag):
    rough = rough_analysis(setup, A, B, lag, {})
    assert rough.data.frame_count < setup.data.frame_count / 3
    assert rough.lag * rough.space.clock.dt == pytest.approx(lag * setup.data.dt)
    committor = rough.at(np.linspace(-2, 2, 9)[:, None], FORWARD)
    # A tenth of the colour scale.
    np.testing.assert_allclose(committor.value, committor.exact, atol=0.1)
    # From seed to seed the part's flux scatters by a tenth about that of all these data.
    assert rough.flux.value == pytest.approx(analyse(setup, A, B, lag, {}).flux.value, rel=0.4)


def test_there_is_none_for_small_data_or_where_the_part_has_no_solution(setup, double_well):
    assert rough_analysis(setup_of(nbkin.load(double_well[0][:5000])), A, B, 2, {}) is None
    assert rough_analysis(setup, A, "x > 100", 2, {}) is None
