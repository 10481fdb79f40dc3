"""The classes that are still saved as a dump of their fields, until each has a `Schema`."""

from typing import Any

from nbkin.core._upward import upward

DUMPED = {
    "chain": "chains._chain:Chain",
    "bootstrap_draws": "chains._draws:BootstrapDraws",
    "posterior_draws": "chains._draws:PosteriorDraws",
    "markov_fit": "chains._fit:ChainFit",
    "pattern": "chains._pattern:Pattern",
    "flat_potential": "dynamics.potentials._landscape:Flat",
    "formula_potential": "dynamics.potentials._landscape:Formula",
    "system": "dynamics.potentials._system:System",
    "wells_potential": "dynamics.potentials._wells:Wells",
    "exact": "dynamics.reference._exact:Reference",
    "calibration": "methods.calibrate._result:Calibration",
    "effective_counts": "methods.counts._effective:EffectiveCounts",
    "dwell_rates": "methods.dwell._rates:DwellRates",
    "msd": "methods.ensembles._averages:Displacement",
    "moments": "methods.ensembles._averages:Moments",
    "histogram": "methods.ensembles._free_energy:Histogram",
    "free_energy": "methods.ensembles._free_energy:FreeEnergy",
    "block_averages": "methods.ensembles._resampled:BlockAverages",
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
