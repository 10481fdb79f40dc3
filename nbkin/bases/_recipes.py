"""The bases of `vac` and `dga`: short descriptions, and the step that fits one to data."""

from __future__ import annotations

import ast
import dataclasses
import numbers
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from nbkin.bases._delayed import fit_delayed
from nbkin.bases._fitted import Basis, Family, call_of, check_size
from nbkin.bases._given import Function, fit_functions, function_name
from nbkin.bases._global import fit_linear, fit_products
from nbkin.bases._local import fit_gaussians, fit_indicators, fit_kinetic_gaussians
from nbkin.core._errors import (
    InputError,
    listing,
    positive_number,
    suggestion,
    true_or_false,
    whole_number,
)
from nbkin.core._limits import MAX_BASIS_SIZE, MAX_EXPRESSION_LENGTH
from nbkin.core._records import internals, record
from nbkin.data._expressions import parse
from nbkin.data._frames import FrameStore
from nbkin.data._units import parse_time
from nbkin.states._partition import grid

__all__ = ["Basis", "BasisLike", "BasisRecipe", "as_recipe", "fit_basis"]

_LONGEST_CALL = 70


class RecipeCall(NamedTuple):
    """The call that made a recipe. Only keywords that differ from their defaults are kept."""

    name: str
    arguments: tuple[Any, ...]
    keywords: Mapping[str, Any]


@record
class BasisRecipe:
    """A basis that is not yet fitted to data. It prints as the call that made it."""

    _name: str
    _arguments: tuple[Any, ...]
    _keywords: Mapping[str, Any]

    @property
    def _internals(self) -> RecipeCall:
        return RecipeCall(self._name, self._arguments, self._keywords)

    def __repr__(self) -> str:
        name, arguments, keywords = self._internals
        named = [f"{key}={_spelled(value)}" for key, value in keywords.items()]
        return f"{name}({', '.join([*map(_spelled, arguments), *named])})"


def _recipe(name: str, *arguments: Any, **keywords: Any) -> BasisRecipe:
    return BasisRecipe(name, arguments, keywords)


BasisLike = (
    Literal["linear", "indicators", "gaussians", "polynomials", "fourier"]
    | str
    | BasisRecipe
    | Basis
    | Callable[..., Any]
    | Sequence[Function]
)


def linear() -> BasisRecipe:
    """The features themselves, which makes `vac` TICA.

    An angle gives two functions, its cosine and its sine.

    Returns
    -------
    object
        A recipe to pass as ``basis=``. The analysis fits it to its data.

    Examples
    --------
    >>> import nbkin
    >>> alanine = nbkin.load("alanine_trajectory")
    >>> nbkin.vac(alanine, lag=1, basis=nbkin.linear()).basis.names
    ('cos(phi_ALA2)', 'sin(phi_ALA2)', 'cos(psi_ALA2)', 'sin(psi_ALA2)')
    """
    return _recipe("linear")


def indicators(states: Any = None) -> BasisRecipe:
    """Functions that are 1 in one cell and 0 elsewhere, as in a Markov state model.

    Parameters
    ----------
    states
        A number of k-means cells, ``grid(bins)``, or centres of shape ``(cells, features)``. The
        default is one function for each label where the data are labels, and else up to 100 cells.

    Returns
    -------
    object
        A recipe to pass as ``basis=``. The analysis fits it to its data.

    Examples
    --------
    >>> import nbkin
    >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
    >>> nbkin.vac(run, lag=5, basis=nbkin.indicators(20)).basis.size
    20
    """
    if states is None:
        return _recipe("indicators")
    return _recipe("indicators", _places("states", states))


def gaussians(
    centers: Any = 50, *, width: float | None = None, timescale: int | str | None = None
) -> BasisRecipe:
    """Overlapping Gaussians, scaled to add up to 1: a smooth form of `indicators`.

    Parameters
    ----------
    centers
        How many to spread evenly over the region that the data visit, barriers included; or
        ``grid(bins)``; or the centres, shape ``(functions, features)``.
    width
        Their standard deviation, in the features' unit. The default follows their spacing.
    timescale
        About how slow the process of interest is: frames, or a time such as ``"2 ns"``. Distances
        then follow the dynamics and not the features' units, and much faster features count for
        little. It goes with a number of centres, and without a `width`.

    Returns
    -------
    object
        A recipe to pass as ``basis=``. The analysis fits it to its data.

    Examples
    --------
    >>> import nbkin
    >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
    >>> slow = nbkin.vac(run, lag=5, basis=nbkin.gaussians(15), k=2)
    >>> slow.basis.size
    15
    """
    if timescale is not None:
        parse_time(timescale, "timescale")
        if width is not None or not isinstance(centers, numbers.Real):
            raise InputError(
                "With a timescale, distances are not in the features' units. Give a number of "
                "centres and no width, such as gaussians(100, timescale=500)."
            )
        return _recipe("gaussians", _places("centers", centers), timescale=timescale)
    keywords = {} if width is None else {"width": positive_number("width", width)}
    return _recipe("gaussians", _places("centers", centers), **keywords)


def polynomials(degree: int = 3, *, products: bool = True) -> BasisRecipe:
    """Polynomials in the features. A periodic feature has harmonics in place of powers.

    Parameters
    ----------
    degree
        The highest total degree.
    products
        Whether to include terms that mix features, such as ``x*y``.

    Returns
    -------
    object
        A recipe to pass as ``basis=``. The analysis fits it to its data.

    Examples
    --------
    >>> import nbkin
    >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
    >>> nbkin.vac(run, lag=5, basis=nbkin.polynomials(3)).basis.names
    ('x', 'x^2', 'x^3')
    """
    return _series("polynomials", "degree", degree, products)


def fourier(order: int = 2, *, products: bool = True) -> BasisRecipe:
    """Cosines and sines of periodic features, and cosine waves over the range of the others.

    Parameters
    ----------
    order
        The highest harmonic; in a product, the highest sum of harmonics.
    products
        Whether to include terms that mix features, such as ``cos(phi)*sin(psi)``.

    Returns
    -------
    object
        A recipe to pass as ``basis=``. The analysis fits it to its data.

    Examples
    --------
    >>> import nbkin
    >>> alanine = nbkin.load("alanine_trajectory")
    >>> nbkin.vac(alanine, columns="phi*", lag=1, basis=nbkin.fourier(2)).basis.names
    ('cos(phi_ALA2)', 'sin(phi_ALA2)', 'cos(2*phi_ALA2)', 'sin(2*phi_ALA2)')
    """
    return _series("fourier", "order", order, products)


def functions(*terms: Function) -> BasisRecipe:
    """Your own basis functions.

    Parameters
    ----------
    *terms
        Formulas in the feature names, such as ``"tanh(x)"``, or callables that turn frames, shape
        ``(n, features)``, into shape ``(n,)`` or ``(n, m)``. A saved result keeps only formulas.

    Returns
    -------
    object
        A recipe to pass as ``basis=``.

    Examples
    --------
    >>> import nbkin
    >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
    >>> steps = nbkin.functions("tanh(x + 3)", "tanh(x - 2.5)")
    >>> nbkin.vac(run, lag=5, basis=steps).basis.names
    ('tanh(x + 3)', 'tanh(x - 2.5)')
    """
    if len(terms) == 1 and isinstance(terms[0], list | tuple):
        terms = tuple(terms[0])
    if not terms or not all(isinstance(term, str) or callable(term) for term in terms):
        raise InputError("functions takes one or more formulas, such as 'x**2', or callables.")
    check_size(len(terms))
    for term in terms:
        if isinstance(term, str):
            parse(term)
    return _recipe("functions", *terms)


def delayed(basis: BasisLike = "linear", delays: int = 1, step: int | str = 1) -> BasisRecipe:
    """A basis together with its values at earlier times: a time-delay embedding.

    The past of the features stands in for slow variables that they leave out.

    Parameters
    ----------
    basis
        Any other basis.
    delays
        The number of earlier copies.
    step
        The spacing of the copies: frames, or a time such as ``"2 ns"``.

    Returns
    -------
    object
        A recipe to pass as ``basis=``. Use it with a lag that is longer than ``delays * step``.

    Examples
    --------
    >>> import nbkin
    >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
    >>> basis = nbkin.vac(run, lag=10, basis=nbkin.delayed("linear", delays=2, step=3)).basis
    >>> basis.size, basis.history
    (3, 6)
    """
    parse_time(step, "step")
    delays = whole_number("delays", delays, most=MAX_BASIS_SIZE)
    return _recipe("delayed", as_recipe(basis), delays, step)


_FACTORIES: dict[str, Callable[..., BasisRecipe]] = {
    "linear": linear,
    "indicators": indicators,
    "gaussians": gaussians,
    "polynomials": polynomials,
    "fourier": fourier,
    "functions": functions,
    "delayed": delayed,
}


def as_recipe(basis: Any) -> BasisRecipe | Basis:
    """Return whatever a user passes as a basis as a recipe; a fitted basis stays as it is."""
    if isinstance(basis, str):
        basis = _from_text(basis)
    if isinstance(basis, BasisRecipe | Basis):
        return basis
    if any(basis is factory for factory in _FACTORIES.values()):
        return basis()
    if callable(basis) or isinstance(basis, list | tuple):
        return functions(basis)
    raise InputError(
        f"A {type(basis).__name__} is not a basis. Use one such as linear, gaussians(40) or "
        "indicators(grid(20)), or a function of the frames."
    )


def basis_size(recipe: Any) -> int | None:
    """Return the count or degree in a call such as ``gaussians(40)``, if there is one."""
    arguments = internals(recipe).arguments if isinstance(recipe, BasisRecipe) else ()
    return arguments[0] if len(arguments) == 1 and isinstance(arguments[0], int) else None


def resized(recipe: Any, size: Any) -> BasisRecipe:
    """Return the same kind of basis with another count or degree."""
    if basis_size(recipe) is None:
        raise InputError(f"{recipe!r} has no size to vary. Give bases, such as [gaussians(50)].")
    call = internals(recipe)
    return _FACTORIES[call.name](whole_number("A size", size), **call.keywords)


def fit_basis(basis: Any, data: FrameStore, seed: int = 0) -> Basis:
    """Return `basis`, in any form that `as_recipe` takes, fitted to `data`."""
    recipe = as_recipe(basis)
    if isinstance(recipe, Basis):
        if recipe.features != data.names:
            raise InputError(
                f"This basis was fitted to the features {listing(recipe.features)}, "
                f"and the data have {listing(data.names)}."
            )
        return recipe
    family = _fit(internals(recipe), data, seed)
    check_size(family.size)
    call = repr(recipe).removesuffix("()")
    if len(call) >= _LONGEST_CALL:
        call = f"{internals(recipe).name}(...)"
    return Basis(dataclasses.replace(family, call=call))


def _fit(call: RecipeCall, data: FrameStore, seed: int) -> Family:
    name, arguments, keywords = call
    match name:
        case "linear":
            return fit_linear(data)
        case "indicators":
            return fit_indicators(data, arguments[0] if arguments else None, seed)
        case "gaussians" if "timescale" in keywords:
            timescale = data.clock.frames(keywords["timescale"], "timescale")
            return fit_kinetic_gaussians(data, arguments[0], timescale, seed)
        case "gaussians":
            return fit_gaussians(data, arguments[0], keywords.get("width"), seed)
        case "functions":
            return fit_functions(data, arguments)
        case "delayed":
            inner, delays, step = arguments
            return fit_delayed(
                fit_basis(inner, data, seed), delays, data.clock.frames(step, "step")
            )
    products = keywords.get("products", True)
    return fit_products(data, arguments[0], products, name == "fourier", seed)


def _series(name: str, keyword: str, degree: Any, products: Any) -> BasisRecipe:
    keywords = {} if true_or_false("products", products) else {"products": False}
    return _recipe(name, whole_number(keyword, degree, most=MAX_BASIS_SIZE), **keywords)


def _places(name: str, places: Any) -> Any:
    """Check a number of cells or an array of centres; a grid or a partition has checked itself."""
    if isinstance(places, numbers.Real | str) or places is None:
        return whole_number(name, places, least=2, most=MAX_BASIS_SIZE)
    if isinstance(places, list | tuple | np.ndarray):
        try:
            places = np.array(places, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be numbers, with one row for each centre.") from None
        check_size(len(np.atleast_1d(places)))
    return places


def _spelled(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return repr(value.tolist())
    if isinstance(value, Basis):
        return call_of(value)
    return function_name(value) if callable(value) else repr(value)


def _from_text(text: str) -> Any:
    """Read a name or a call with literal arguments, without running any other code."""
    calls: dict[str, Callable[..., Any]] = {**_FACTORIES, "grid": grid}

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Name(id=name):
                if name not in calls:
                    raise InputError(f"{name!r} is not a basis. {suggestion(name, _FACTORIES)}")
                return calls[name]
            case ast.Call(func=ast.Name() as function):
                keywords = {str(item.arg): value(item.value) for item in node.keywords}
                return value(function)(*map(value, node.args), **keywords)
        return ast.literal_eval(node)

    if len(text) > MAX_EXPRESSION_LENGTH:
        raise InputError(f"The text of a basis may have {MAX_EXPRESSION_LENGTH:,} characters.")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text.strip(), mode="eval").body
        return value(tree)
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(
            f"Cannot read the basis {text[:60]!r}. Write a name or a call, such as linear, "
            "gaussians(40) or functions('x', 'x**2')."
        ) from None
