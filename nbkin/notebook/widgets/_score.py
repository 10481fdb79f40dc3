"""The widget of `score`."""

from __future__ import annotations

from typing import Any

from nbkin.core._records import internals
from nbkin.methods.score._call import scored
from nbkin.methods.score._result import Scores
from nbkin.notebook.widgets._controls import lag_slider, slider
from nbkin.notebook.widgets._explorer import Explorer, plot_tab

_MOST_COMPONENTS_OFFERED = 10


def build(result: Scores) -> Explorer:
    """Return tabs of pictures and, while the data are at hand, sliders for the lag and for k."""
    tabs = [
        plot_tab("Scores", Scores.plot, main=True),
        plot_tab("Differences", Scores.plot_differences),
        plot_tab("Components", Scores.plot_correlations),
    ]
    problems = internals(result).problems
    if problems is None:
        return Explorer(result, tabs)
    first = next(iter(problems.values()))
    largest = max(problem.reader.basis.size for problem in problems.values())
    counts = sorted({*range(1, min(largest, _MOST_COMPONENTS_OFFERED) + 1), result.k})
    controls = {
        "lag": lag_slider(first.ladder, result.lag, first.data.clock),
        "k": slider("components", [(str(count), count) for count in counts], result.k),
    }

    def recompute(**changed: Any) -> Scores:
        return scored(problems, {**result.settings, **changed})

    return Explorer(result, tabs, controls=controls, recompute=recompute, line="score")
