"""Format 1 of fingerprints."""

from nbkin.io.saved._schema import Fields, Saved
from nbkin.io.saved.format_1._common import Steps, renamed

_renamed_fingerprint = renamed(
    "fingerprint",
    replica_lengths="_lengths",
    replica_occupancies="replicas",
    excess_variance="_excess",
    formed_stretches="_stretches",
    automatic_lags="_honest_lags",
    no_lag_suffices="_unsettled",
    exact_probability="_exact",
)


def _fingerprint(old: Fields) -> Saved:
    # The flags must go on matching the saved notes, which were written for this threshold.
    return _renamed_fingerprint({**old, "few_events_below": 10})


STEPS: Steps = {
    "fingerprint": _fingerprint,
    "fingerprint_comparison": renamed("fingerprint_comparison"),
}
