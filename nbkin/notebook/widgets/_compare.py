"""The widget of `compare`."""

from __future__ import annotations

from typing import Any

from nbkin.core._records import internals
from nbkin.data._lags import lag_ladder, longest_lag
from nbkin.methods.compare._call import compared
from nbkin.methods.compare._result import Comparison
from nbkin.notebook.widgets._controls import axis_menus_of, lag_slider, long_time_box, menu
from nbkin.notebook.widgets._explorer import Explorer, plot_tab

_MOST_SETS_OFFERED = 8


def build(result: Comparison) -> Explorer:
    """Return tabs of pictures and, while the states are at hand, controls of the lag and sets."""
    tabs = [
        plot_tab("Ratios", Comparison.plot, main=True),
        plot_tab("ΔΔG", Comparison.plot_ddg),
        plot_tab("Populations", Comparison.plot_populations),
        plot_tab("States", Comparison.plot_states, axis_menus_of(result)),
    ]
    states = internals(result).states
    if states is None:
        return Explorer(result, tabs)
    settings, lag = result.settings, max(model.lag for model in result.models)
    lags = lag_ladder(min(longest_lag(series.codes.lengths) for series in states.each))
    counts = range(2, min(len(states.both.labels), _MOST_SETS_OFFERED) + 1)
    # Other sets have other names, so None stands for the sets and the reference as they are.
    options = [("as first shown", None), *((str(count), count) for count in counts)]
    controls = {
        "lag": lag_slider(lags, lag, states.both.codes.clock),
        "long_time": long_time_box(result.long_time),
        "sets": menu("sets", options),
    }

    def recompute(sets: int | None, **changed: Any) -> Comparison:
        if changed["lag"] == lag:
            # The systems may have a lag each.
            changed["lag"] = settings["lag"]
        if sets is not None:
            changed |= {"sets": sets, "reference": None}
        return compared(states, {**settings, **changed})

    return Explorer(result, tabs, controls=controls, recompute=recompute, line="compare")
