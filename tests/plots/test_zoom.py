import dataclasses

import numpy as np

import nbkin
from nbkin.core._records import internals
from nbkin.data._parts import Mapped
from nbkin.data._trajectories import for_users
from nbkin.plots._marks import mark_at


def test_a_million_frames_keep_their_spikes_and_show_each_frame_when_near(ax):
    x = np.random.default_rng(0).normal(size=1_000_003)
    x[123_457], x[-1] = 50, -50
    (line,) = nbkin.load(x, dt="2 ps").plot(ax).lines
    assert len(line.get_xdata()) < 2000
    assert (line.get_ydata().min(), line.get_ydata().max()) == (-50, 50)
    assert mark_at(ax, 2 * 123_457, 50).text == "after 123,457 frames (246.914 ns): x = 50.00"
    ax.set_xlim(2 * 123_400, 2 * 123_500)
    np.testing.assert_array_equal(line.get_ydata(), x[123_400:123_501])
    ax.set_xlim(-1e7, 1e7)
    assert line.get_ydata().min() == -50


def test_a_large_file_is_sampled_and_says_so_until_the_view_is_narrow(ax):
    read = []
    source = np.broadcast_to(np.zeros((1, 1)), (10**8, 1))
    part = Mapped(source, lambda rows: read.append(len(rows)) or rows, source.shape, source.dtype)
    store = internals(nbkin.load([0.5, 1.5]))
    for_users(
        dataclasses.replace(store, parts=(part,), lengths=np.array([10**8]), origins=None)
    ).plot(ax)
    assert sum(read) < 20_000
    assert "a sample of the frames" in ax.texts[0].get_text()
    ax.set_xlim(5e7, 5e7 + 1e5)
    assert ax.texts[0].get_text() == ""


def test_a_visit_of_one_frame_shows_among_many_jumps(ax):
    labels = np.random.default_rng(0).integers(0, 2, (2, 200_000))
    labels[1, 70_001], labels[1, 70_003] = 7, -1
    (line,) = nbkin.msm(list(labels), lag=1, errors="none").plot_trajectory(1, ax).lines
    assert np.nanmax(line.get_ydata()) == 2
    ax.set_xlim(70_000, 70_004)
    assert np.isnan(line.get_ydata()[3])
    assert mark_at(ax, 70_001.5, 0.5) == ("after 70,001 frames: state 7", "state", 2)


def test_a_barcode_resolves_single_frames(ax):
    formed = np.random.default_rng(0).random((50_000, 2)) < 0.5
    (image,) = nbkin.fingerprint(formed, lag=1).plot_barcode(ax, sort="input").images
    ax.set_xlim(30_000, 30_099)
    np.testing.assert_array_equal(image.get_array(), formed[30_000:30_100].T)
    assert (image.get_extent()[0], ax.get_xlim()) == (30_000, (30_000, 30_099))
