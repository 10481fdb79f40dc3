"""What every result can do: describe, plot, show, export and save itself."""

from __future__ import annotations

import inspect
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from nbkin.core._errors import InputError
from nbkin.core._summary import Summary
from nbkin.core._upward import upward

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The base of all results.

    Attributes
    ----------
    notes
        Doubts about the result, each with its cause and remedy.
    settings
        The keywords that repeat the result, with automatic choices filled in.
    """

    notes: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)

    #: The module in nbkin.plots, and the function in it that `plot` calls.
    _plots: ClassVar[str]
    _default_plot: ClassVar[str]
    #: The module in nbkin.notebook.widgets with ``build(result)``; None for a single picture.
    _widget: ClassVar[str | None] = None

    def _summary(self) -> Summary:
        raise NotImplementedError

    def _draw(self, name: str, ax: Any, **options: Any) -> Any:
        """Call a plot function. An option that is None keeps the function's own default."""
        given = {key: value for key, value in options.items() if value is not None}
        return upward(f"plots.{self._plots}", name)(self, ax, **given)

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the main picture.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default those of a new figure.
        **options
            Those that suit the picture: `variables`, `vmax`, `cmap` and `contours` for a map, and
            `time_unit` where it shows times. An option that does not suit is refused, with a list
            of those that do.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the plot.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> ax = model.plot()
        """
        function = upward(f"plots.{self._plots}", self._default_plot)
        parameters = inspect.signature(function).parameters.values()
        known = [one.name for one in parameters if one.kind is one.KEYWORD_ONLY]
        for key, value in options.items():
            if key not in known and value is not None:
                offer = f"It takes {', '.join(known)}." if known else "It takes none."
                raise InputError(f"This plot has no option {key!r}. {offer}")
        return self._draw(self._default_plot, ax, **options)

    def widget(self) -> Any:
        """Return a live widget, to explore the settings of this result in a notebook.

        Returns
        -------
        ipywidgets.Widget
            The widget. Its ``result`` is the result for its current settings.

        Examples
        --------
        >>> import nbkin
        >>> labels = [0, 0, 0, 1, 1, 1, 1, 0, 0, 1] * 20
        >>> widget = nbkin.msm(labels, lag=1).widget()
        >>> widget.result.lag
        1
        """
        return upward(f"notebook.widgets.{self._widget or '_plain'}", "build")(self)

    def to_frame(self) -> pd.DataFrame:
        """Return the numbers of the summary as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each quantity, with the columns value, low, high, exact and unit. Many
            results have a fuller table of their own.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> table = model.to_frame()
        >>> table.index[0], list(table.columns)
        ('timescale 1', ['value', 'low', 'high', 'exact', 'unit'])
        """
        return self._summary().frame()

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table of `to_frame` as a CSV file.

        Text that a spreadsheet would run as a formula gets a leading ``'``.

        Parameters
        ----------
        path
            The name of the file. An existing file is replaced.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> model.to_csv("timescales.csv")
        """

        def inert(cell: Any) -> Any:
            return (
                f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
            )

        table = self.to_frame().rename(index=inert, columns=inert)
        table = table.rename_axis(
            index=list(map(inert, table.index.names)), columns=list(map(inert, table.columns.names))
        )
        if not table.select_dtypes(exclude="number").empty:
            table = table.map(inert)
        table.to_csv(path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to one file, which `nbkin.load` opens.

        The file holds numbers and text, and never code, so functions that you gave are not kept.

        Parameters
        ----------
        path
            The name of the file, by convention with the ending ``.nbkin``.

        Examples
        --------
        >>> import nbkin
        >>> run = nbkin.bd_simulate("three_wells", steps=10**6, dt=0.01, stride=50, x0=0, seed=1)
        >>> model = nbkin.msm(run, lag=5, states=30)
        >>> model.save("model.nbkin")
        >>> nbkin.load("model.nbkin").lag
        5
        """
        upward("io.saved._saving", "save")(self, path)

    def __repr__(self) -> str:
        return self._summary().text(self.notes)

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> dict[str, Any]:
        return upward("notebook._display", "mime_bundle")(self)


def plots_module(result: Result) -> str:
    """Return the name of the module in nbkin.plots that draws `result`."""
    return result._plots  # noqa: SLF001


def summary_of(result: Result) -> Summary:
    """Return what `result` says about itself, for a widget or a display."""
    return result._summary()  # noqa: SLF001
