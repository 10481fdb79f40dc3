"""The notes of a fingerprint: one for each flag that some contact has."""

from __future__ import annotations

import numpy as np

from nbkin.core._errors import listing
from nbkin.core._notes import few_events_notes
from nbkin.core._types import Array
from nbkin.data._lags import check_lag
from nbkin.methods.fingerprint._model import ContactModel
from nbkin.methods.fingerprint._replicas import SIGNIFICANCE

_FALLBACK = "Jeffreys' prior supplies the missing counts"
_ADVICE = {
    "never formed": (
        f"{_FALLBACK}, so the lifetime formed comes from the prior and not from the data."
    ),
    "never broken": (
        f"{_FALLBACK}, so the lifetime broken comes from the prior and not from the data."
    ),
    "one change": f"{_FALLBACK}, so the interval depends on that prior. Simulate for longer.",
    "sparse counts": f"One kind of transition is missing at this lag, so {_FALLBACK}.",
    "memory": (
        "From one frame to the next, these do not behave as two-state Markov chains. They get a "
        "longer lag, so their lifetimes ignore changes that are briefer than it."
    ),
    "brief state": (
        "The formed or the broken state seldom lasts as long as the lag, so its lifetime is only "
        "an upper limit. A pair of cut-offs, which removes flicker, may help."
    ),
    "lag too short": "The series stays correlated for longer than the model does, so the intervals "
    "may be too narrow. Use the automatic lag, and simulate for longer if this remains.",
}


def notes_of(model: ContactModel) -> tuple[str, ...]:
    """Return the notes of the data, and then each flag with its contacts and its meaning."""
    series = model.series
    notes = [*series.reading_notes, *check_lag(series.lengths, int(model.lags.max()), series.clock)]
    for flag, mask in model.flagged.items():
        if mask.any():
            names = listing((series.names[i] for i in np.flatnonzero(mask)), most=4)
            notes.append(f"{flag.capitalize()}: {names}. {_advice(flag, mask, model)}")
    return tuple(notes)


def _advice(flag: str, mask: Array, model: ContactModel) -> str:
    if flag == "few events":
        subject = "It" if mask.sum() == 1 else "The slowest of these"
        return few_events_notes(model.changes[mask].min(), subject)[0]
    if flag == "replicas disagree":
        action = (
            "widened to match the spread between replicas"
            if model.settings["widen"]
            else "too narrow"
        )
        return f"The intervals are {action}. Chance alone flags 1 contact in {1 / SIGNIFICANCE:g}."
    return _ADVICE[flag]
