"""What a saved file holds of fingerprints. The time series themselves are not saved."""

from __future__ import annotations

import functools

from nbkin.core._records import internals
from nbkin.io.saved._schema import Fields, Schema, members, notes_and_settings, picked
from nbkin.methods.fingerprint._compare import ComparedContacts, FingerprintComparison
from nbkin.methods.fingerprint._model import ContactModel, ContactSeries
from nbkin.methods.fingerprint._result import Fingerprint, fingerprint_of

_COMPARISON = ("names", "labels", "difference", "lifetime_ratio", "p_value")


def _write_fingerprint(result: Fingerprint) -> Fields:
    model = internals(result)
    series = model.series
    return {
        **members(result, "names", "lags", "counts", "events", "agreement"),
        "clock": series.clock,
        "data": series.description,
        "data_notes": series.reading_notes,
        "replica_lengths": series.lengths,
        "replica_occupancies": series.replicas,
        # The variance between replicas over the expected one, for π, θ₀₁ and θ₁₀.
        "excess_variance": model.excess_variance,
        # The number of unbroken stretches in which each contact is formed.
        "formed_stretches": series.stretches,
        # The lag that each contact needs, and whether even the longest fell short.
        "automatic_lags": series.honest_lags,
        "no_lag_suffices": series.unsettled,
        "few_events_below": model.few_events,
        # The share formed, out of 255, between the frames in "barcode_edges".
        **members(series, "barcode", "barcode_edges"),
        "exact_probability": series.exact,
    }


def _read_fingerprint(fields: Fields) -> Fingerprint:
    series = ContactSeries(
        **picked(fields, "names", "clock", "events", "barcode", "barcode_edges"),
        description=fields["data"],
        reading_notes=fields["data_notes"],
        lengths=fields["replica_lengths"],
        replicas=fields["replica_occupancies"],
        stretches=fields["formed_stretches"],
        honest_lags=fields["automatic_lags"],
        unsettled=fields["no_lag_suffices"],
        # Unlike a lambda, this can be pickled.
        ask_exact=functools.partial(fields.get, "exact_probability"),
    )
    model = ContactModel(
        series,
        **picked(fields, "lags", "counts", "agreement", "excess_variance", "settings"),
        few_events=fields["few_events_below"],
    )
    return fingerprint_of(model, fields["notes"])


def _write_comparison(result: FingerprintComparison) -> Fields:
    return {**members(result, *_COMPARISON), "data": internals(result).descriptions}


def _read_comparison(fields: Fields) -> FingerprintComparison:
    contacts = ComparedContacts.of(
        fields["data"], fields["names"], fields["difference"], fields["p_value"]
    )
    return FingerprintComparison(
        **picked(fields, *_COMPARISON), _internals=contacts, **notes_and_settings(fields)
    )


SCHEMAS = (
    Schema("fingerprint", Fingerprint, _write_fingerprint, _read_fingerprint),
    Schema("fingerprint_comparison", FingerprintComparison, _write_comparison, _read_comparison),
)
