import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nbkin
from nbkin import InputError, delayed, fourier, functions, gaussians, grid, indicators, polynomials
from nbkin.bases._recipes import as_recipe, fit_basis
from nbkin.core._records import internals
from nbkin.io._input import read_data

POINTS = np.random.default_rng(0).standard_normal((3000, 2))


def fitted(basis, points=POINTS, **options):
    return fit_basis(basis, read_data(points, **options), 0)


def values_of(basis, points=POINTS):
    values = basis.evaluate(np.array(points, dtype=float))
    return values.toarray() if basis.sparse else values


def same_span(left, right):
    left, right = (np.column_stack([np.ones(len(table)), table]) for table in (left, right))
    distances = nbkin.projection_distance(left, right), nbkin.projection_distance(right, left)
    return max(distances) < 1e-7


@pytest.mark.parametrize(
    "call",
    [
        "linear()",
        "indicators()",
        "indicators(grid(5))",
        "indicators([[0.0, 1.0], [2.0, 3.0]])",
        "gaussians(40)",
        "gaussians(9, width=0.5)",
        "polynomials(4, products=False)",
        "fourier(2)",
        "functions('x', 'tanh(x*y)')",
        "delayed(gaussians(20), 2, 3)",
    ],
)
def test_a_recipe_prints_as_its_call_and_fits_to_a_basis_that_pickles(call):
    assert repr(as_recipe(call)) == call
    basis = fitted(call)
    values = values_of(basis)
    assert values.shape == (len(POINTS), basis.size) == (len(POINTS), len(set(basis.names)))
    np.testing.assert_array_equal(values_of(pickle.loads(pickle.dumps(basis))), values)
    assert basis.evaluate(POINTS[:0]).shape == (0, basis.size)


@pytest.mark.parametrize(
    "call",
    [
        "indicators(grid(5))",
        "gaussians([[0.0, 1.0], [2.0, 3.0], [1.0, 1.0]], width=0.5)",
        "polynomials(3, products=False)",
        "fourier(2)",
        "delayed(functions('x', 'tanh(x*y)'), 2, 3)",
    ],
)
def test_a_basis_and_its_recipe_are_saved_with_a_result(call, tmp_path):
    result = nbkin.vac(POINTS, lag=1, basis=as_recipe(call), periodic={"y": 7}, errors="none")
    result.save(tmp_path / "result.nbkin")
    loaded = nbkin.load(tmp_path / "result.nbkin")
    assert repr(loaded.settings["basis"]) == call
    assert (repr(loaded.basis), loaded.basis.names) == (repr(result.basis), result.basis.names)
    np.testing.assert_array_equal(values_of(loaded.basis), values_of(result.basis))


def test_every_form_of_a_basis_is_taken():
    for form in ("linear", nbkin.linear, nbkin.linear(), lambda x: x, ["x", lambda x: x[:, 1]]):
        np.testing.assert_array_equal(values_of(fitted(form)), POINTS)
    basis = fitted("gaussians")
    assert fitted(basis) is basis
    with pytest.raises(InputError, match="fitted to the features x, y"):
        fitted(basis, POINTS[:, 0])


def test_polynomials_span_the_monomials_even_far_from_the_origin():
    x, y = POINTS.T
    monomials = [x**i * y**j for i in range(5) for j in range(5 - i) if i + j]
    basis = fitted(polynomials(4), POINTS + 1e6)
    assert basis.size == 14
    assert {"x", "y^4", "x^2*y"} <= set(basis.names)
    assert same_span(values_of(basis, POINTS + 1e6), np.transpose(monomials))


def test_polynomials_of_high_degree_are_orthonormal():
    values = values_of(fitted(polynomials(14), POINTS[:, 0]), POINTS[:, :1])
    np.testing.assert_allclose(values.T @ values / len(values), np.eye(14), atol=1e-6)


def test_fourier_terms_are_those_of_their_names():
    basis = fitted(fourier(3), periodic="radians")
    names = {"x": POINTS[:, 0], "y": POINTS[:, 1], "cos": np.cos, "sin": np.sin}
    expected = np.transpose([eval(name, names) for name in basis.names])
    assert basis.size == 24
    np.testing.assert_allclose(values_of(basis), expected, atol=1e-12)


def test_fourier_spans_the_range_of_a_feature_without_a_period():
    x = np.linspace(2, 5, 100)[:, None]
    expected = np.cos(np.pi * (x - 2) / 3 * [1, 2])
    np.testing.assert_allclose(values_of(fitted(fourier(2), x), x), expected, atol=1e-12)


def test_linear_gives_a_cosine_and_a_sine_for_angles_alone():
    basis = fitted("linear", periodic={"x": 360})
    assert basis.names == ("cos(x)", "sin(x)", "y")
    np.testing.assert_allclose(values_of(basis, [[90, 7]]), [[0, 1, 7]], atol=1e-15)


@pytest.mark.parametrize("call", ["linear", "gaussians(12)", "polynomials(2)", "fourier(2)"])
def test_angles_either_side_of_the_cut_are_neighbours(call):
    basis = fitted(call, np.linspace(-180, 179.5, 720), periodic="degrees")
    left, right, far = values_of(basis, [[-179], [179], [0]])
    assert np.linalg.norm(left - right) < 0.1 * np.linalg.norm(left - far)


def test_indicators_mark_the_nearest_centre():
    centres = POINTS[:7]
    nearest = np.linalg.norm(POINTS[:, None] - centres, axis=2).argmin(axis=1)
    basis = fitted(indicators(centres))
    assert basis.evaluate(POINTS).nnz == len(POINTS)
    np.testing.assert_array_equal(values_of(basis), np.eye(7)[nearest])


def test_indicators_of_labels_skip_the_unassigned_and_the_unknown():
    basis = fitted("indicators", np.array([7, 10**9, -1, 7]))
    assert basis.names == ("state 7", "state 1000000000")
    assert values_of(basis, [[10**9], [-1], [8], [7]]).tolist() == [[0, 1], [0, 0], [0, 0], [1, 0]]


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(1, 6), st.integers(2, 120), st.floats(0.05, 3), st.booleans())
def test_gaussians_equal_their_formula(features, count, width, periodic):
    rng = np.random.default_rng(count)
    centres, points = rng.uniform(-3, 3, (count, features)), rng.uniform(-9, 9, (60, features))
    steps = points[:, None] - centres
    steps = (steps + 3) % 6 - 3 if periodic else steps
    exponents = (steps**2).sum(axis=2) / (2 * width**2)
    exponents -= exponents.min(axis=1, keepdims=True)
    cutoff = np.minimum(np.sort(exponents)[:, 32:33], 5) if count > 32 else 5
    expected = np.maximum(np.exp(-exponents) - np.exp(-cutoff), 0)
    basis = fitted(gaussians(centres, width=width), points, periodic=6 if periodic else None)
    expected /= expected.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(values_of(basis, points), expected, atol=1e-9)


def test_gaussians_stay_sparse_and_follow_a_smooth_function_better_than_cells():
    target = np.tanh(POINTS.sum(axis=1))
    misfits = {}
    for recipe in (gaussians, indicators):
        values = values_of(fitted(recipe(100)))
        assert (values > 0).sum() < 20 * len(POINTS)
        misfits[recipe] = np.std(values @ np.linalg.lstsq(values, target)[0] - target)
    assert misfits[gaussians] < misfits[indicators] / 4


def test_gaussians_cover_a_barrier_that_few_frames_visit():
    rng = np.random.default_rng(1)
    points = np.concatenate(
        [rng.normal([[-5], [5]], 0.3, (2, 10_000)).ravel(), np.arange(-4, 4, 0.1)]
    )
    centres = internals(fitted(gaussians(12), points)).partition.centers[:, 0]
    assert np.diff(np.sort(centres)).max() < 1.5


def test_delays_repeat_earlier_rows():
    basis = fitted(delayed("linear", 2, "1 ns"), dt="0.5 ns")
    assert (basis.history, basis.names[-1]) == (4, "y[t-4]")
    expected = np.hstack([POINTS[4:], POINTS[2:-2], POINTS[:-4]])
    np.testing.assert_array_equal(values_of(basis)[4:], expected)
    assert fitted(delayed(indicators(5))).sparse


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        ("gausians(4)", "Did you mean 'gaussians'"),
        ("gaussians(4", "Cannot read"),
        ("gaussians(4, wide=1)", "Cannot read"),
        ("gaussians(len('ab'))", "'len' is not a basis"),
        ("gaussians(1)", "at least 2"),
        ("gaussians(1e9)", "limit is 5,000"),
        ("polynomials(200)", "20,300 functions"),
        ("delayed(gaussians(100), 60)", "limit is 5,000"),
        (indicators(grid(100)), "limit is 5,000"),
        (functions("log(x)"), "not finite at x = -"),
        (functions("z"), "unknown name 'z'"),
        (lambda x: x.sum(), "one row for each frame"),
        (grid(3), r"indicators\(grid"),
        (40, "not a basis"),
        ([], "one or more"),
    ],
)
def test_bad_bases_are_refused(basis, message):
    with pytest.raises(InputError, match=message):
        fitted(basis)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.sampled_from(
        ["linear", "gaussians", "indicators", "fourier", "delayed", "functions", "grid"]
    ),
    st.lists(
        st.sampled_from(
            [
                "2",
                "-1",
                "0.5",
                "'x'",
                "[]",
                "[1, 2]",
                "{}",
                "None",
                "grid",
                "linear",
                "*a",
                "width=2",
            ]
        ),
        max_size=3,
    ),
)
def test_any_call_as_text_gives_a_basis_or_an_input_error(name, arguments):
    try:
        basis = fitted(f"{name}({', '.join(arguments)})", POINTS[:50])
    except InputError:
        return
    assert np.isfinite(values_of(basis, POINTS[:50])).all()
