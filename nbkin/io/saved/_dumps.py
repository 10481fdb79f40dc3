"""The classes that are still saved as a dump of their fields, until each has a `Schema`."""

from typing import Any

from nbkin.core._upward import upward

DUMPED = {
    "chain": "chains._chain:Chain",
    "bootstrap_draws": "chains._draws:BootstrapDraws",
    "posterior_draws": "chains._draws:PosteriorDraws",
    "markov_fit": "chains._fit:ChainFit",
    "pattern": "chains._pattern:Pattern",
    "effective_counts": "methods.counts._effective:EffectiveCounts",
    "dwell_rates": "methods.dwell._rates:DwellRates",
    "markov_options": "methods.msm._analysis:Options",
    "markov_analysis": "methods.msm._analysis:Analysis",
    "chapman_kolmogorov": "methods.msm._chapman:ChapmanKolmogorov",
    "lag_scan": "methods.msm._lag_scan:LagScan",
    "metastable_sets": "methods.msm._metastable:MetastableSets",
    "pathways": "methods.msm._pathways:Pathways",
    "markov_model": "methods.msm._result:MarkovModel",
}


def dumped_class(kind: str) -> Any:
    return upward(*DUMPED[kind].split(":"))


def dumped_kind(value: Any) -> str | None:
    name = f"{type(value).__module__.removeprefix('nbkin.')}:{type(value).__name__}"
    return next((kind for kind, place in DUMPED.items() if place == name), None)
