"""From torsions to a paper's numbers on the pentapeptide, in steps of at most three lines."""

import numpy as np
import pytest

import nbkin

pytest.importorskip("mdtraj")


def test_the_whole_job_on_the_pentapeptide(shared_data, tmp_path):
    folder = shared_data / "pentapeptide"

    # Choose the features.
    torsions = nbkin.load(folder / "torsions.npz", dt="0.1 ns")
    candidates = {"backbone": "phi*,psi*", "side chains": "chi*"}
    scores = nbkin.score(torsions, columns=candidates, lag=5, k=4)

    # Build the model.
    data = nbkin.load(torsions, columns=candidates[scores.best])
    model = nbkin.msm(data, lag=5, components=4, states=75, draws=30)

    # Find the sets, say what they are, and time the passages between them.
    sets = model.pcca(5)
    description, times = sets.describe(), sets.mfpts

    # See them. Only the first run comes with its atoms, so it gets a model of its own.
    first = nbkin.load(folder / "job1-protein.xtc", top=folder / "init-ww-penta.pdb")
    seen = nbkin.msm(first, columns="phi*,psi*", lag=5, components=2, states=20, draws=30).pcca(2)
    files = seen.save_structures(tmp_path / "set_{}.pdb", 5)

    # Predict experiments.
    mean = model.expectation("sin(phi_LEU4)")
    correlation = model.correlation("sin(phi_LEU4)", ["0.5 ns", "2 ns"])
    relaxation = model.relaxation("sin(phi_LEU4)", "phi_LEU4 > 0", ["0.1 ns", "100 ns"])

    # Draw the free energy.
    surface = nbkin.free_energy(data, columns="phi_LEU4,psi_LEU4", weights=model, temperature=300)
    picture = surface.plot()

    # Keep the work.
    sets.save(tmp_path / "sets.nbkin")
    opened = nbkin.load(tmp_path / "sets.nbkin")

    # The scores and timescales are deeptime's, and the populations those of the PyEMMA tutorial.
    np.testing.assert_allclose(scores.training, [3.48989, 2.24830], rtol=1e-4)
    np.testing.assert_allclose(model.timescales(4), [8.75, 6.03, 4.21, 2.47], rtol=0.01)
    missed = np.abs(sets.populations.value - [0.004, 0.014, 0.02, 0.02, 0.94])
    assert np.all(missed <= [0.0005, 0.0005, 0.005, 0.005, 0.005])

    # Each minor set has a residue with a left-handed turn, and soon returns to the major set.
    for index, (best, *_) in enumerate(description.ranking[:4]):
        assert best.startswith("phi")
        assert 0.9 < description.to_frame().loc[(index, best), "mean"] < 1.3
    assert np.all(times.high[:4, 4] < times.low[4, :4])

    marker = seen.describe().ranking[0][0]
    minor, major = (np.asarray(nbkin.load(name, columns=marker)) for name in files)
    assert (minor.size, major.size) == (5, 5)
    assert np.all(minor > 0)
    assert np.all(major < 0)

    # The runs are long, so direct averages serve as the reference.
    sines = np.sin(np.asarray(data)[:, :, data.names.index("phi_LEU4")])
    assert mean.covers(sines.mean())
    direct = [np.mean(sines[:, :-lag] * sines[:, lag:]) for lag in (5, 20)]
    assert correlation.covers(direct).all()
    assert relaxation.value[0] > 0.5
    assert relaxation[1].covers(sines.mean())
    assert "kJ/mol" in picture.figure.axes[-1].get_ylabel()

    assert repr(opened.describe()) == repr(description)
    assert opened.mfpt(0, 4).value == pytest.approx(times.value[0, 4])
