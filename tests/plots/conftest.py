from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import nbkin

SAVED = Path(__file__).parents[1] / "saved" / "format_2"


@pytest.fixture
def ax():
    """Axes of about a widget's size."""
    figure = Figure((5.4, 3.7), dpi=100)
    FigureCanvasAgg(figure)
    return figure.add_subplot()


@pytest.fixture(scope="session")
def saved():
    return lambda name: nbkin.load(SAVED / f"{name}.nbkin")


@pytest.fixture(scope="session")
def three_features():
    """Jumps between two places in a, beside noise in b and c, 100 ps apart."""
    rng = np.random.default_rng(0)
    frames = rng.normal(size=(6000, 3)) * (0.5, 1, 2)
    frames[:, 0] += 4 * (np.cumsum(rng.random(6000) < 0.02) % 2)
    return nbkin.load(pd.DataFrame(frames, columns=["a", "b", "c"]), dt="100 ps")


@pytest.fixture(scope="session")
def reduced(three_features):
    return nbkin.msm(three_features, components=2, states=12, lag=2, draws=8)
