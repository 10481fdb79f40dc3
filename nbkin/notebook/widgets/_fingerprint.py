"""The widgets of a fingerprint and of a comparison. They draw one page of contacts at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, get_args

import ipywidgets as w
from matplotlib.figure import Figure

from nbkin.core._records import internals
from nbkin.methods.fingerprint._call import refitted
from nbkin.methods.fingerprint._compare import FingerprintComparison
from nbkin.methods.fingerprint._lag import candidate_lags
from nbkin.methods.fingerprint._result import Fingerprint
from nbkin.methods.fingerprint._table import ComparisonOrder, Order
from nbkin.notebook.widgets._controls import LABEL, check_box, lag_slider, menu, values_of
from nbkin.notebook.widgets._explorer import Explorer, Tab
from nbkin.plots._fingerprint import barcode, differences, forest, lifetimes

_PAGE = 20
#: A slider cannot hold None.
_AUTOMATIC = 0


def build(result: Fingerprint | FingerprintComparison) -> Explorer:
    """Return the widget of `result`."""
    if isinstance(result, FingerprintComparison):
        view = _view(result, get_args(ComparisonOrder))
        return Explorer(result, [Tab("Differences", _pager(differences), view)])
    # The tabs share their controls, so that they all show the same contacts.
    view = _view(result, get_args(Order))
    row = _counter("row", min(len(result.names), _PAGE), "6em")
    tabs = [
        Tab("Probability", _pager(forest), view),
        Tab("Lifetimes", _pager(lifetimes), view),
        Tab("Barcode", _pager(barcode), view),
        Tab("Posterior", _posterior, {**view, "row": row}),
    ]

    def open_posterior(shown: Fingerprint, contact: int) -> str:
        row.value = 1 + list(_rows(shown, **values_of(view))).index(contact)
        return "Posterior"

    series, clicks = internals(result).series, {"contact": open_posterior}
    if series.bits is None:
        return Explorer(result, tabs, clicks=clicks)
    lag = _AUTOMATIC if result.settings["lag"] is None else int(result.lags[0])
    one_replica = len(series.lengths) == 1
    controls = {
        "lag": lag_slider({1, *candidate_lags(series.lengths)}, lag, series.clock, automatic=True),
        "widen": check_box(
            "widen where replicas disagree", result.settings["widen"], disabled=one_replica
        ),
    }

    def recompute(lag: int, widen: bool) -> Fingerprint:
        return refitted(result, None if lag == _AUTOMATIC else lag, widen)

    return Explorer(
        result, tabs, controls=controls, recompute=recompute, line="fingerprint", clicks=clicks
    )


def _view(result: Fingerprint | FingerprintComparison, orders: tuple[str, ...]) -> dict[str, Any]:
    pages = math.ceil(len(result.names) / _PAGE)
    sort = menu("sort by", orders)
    search = w.Text(
        description="search",
        placeholder="name or flag",
        continuous_update=False,
        style=LABEL,
        layout={"width": "12em"},
    )
    page = _counter("page", pages, "7em")
    page.disabled = pages == 1
    for control in (sort, search):
        control.observe(lambda _: setattr(page, "value", 1), "value")
    return {"sort": sort, "search": search, "page": page}


def _counter(name: str, most: int, width: str) -> w.BoundedIntText:
    layout = {"width": width}
    return w.BoundedIntText(1, min=1, max=most, description=name, style=LABEL, layout=layout)


def _rows(result: Any, sort: str, search: str, page: int) -> Any:
    found = internals(result).index.select(sort, search)
    start = min(page - 1, (len(found) - 1) // _PAGE) * _PAGE
    return found[start : start + _PAGE]


def _pager(plot: Callable[..., Any]) -> Any:
    def draw(result: Any, figure: Figure, **view: Any) -> None:
        plot(result, figure.add_subplot(), rows=_rows(result, **view))

    return draw


def _posterior(result: Fingerprint, figure: Figure, row: int, **view: Any) -> None:
    rows = _rows(result, **view)
    result.plot_posterior(figure.add_subplot(), contact=int(rows[min(row, len(rows)) - 1]))
