"""What a saved file holds of displacements, moments, histograms and free energies."""

from __future__ import annotations

from nbkin.core._estimate import Estimate
from nbkin.core._records import internals
from nbkin.data._energies import KT, EnergyUnit
from nbkin.io.saved._schema import Fields, Schema, members, notes_and_settings, picked
from nbkin.methods.ensembles._binned import BinCounts
from nbkin.methods.ensembles._displacement import Displacement, DisplacementSums
from nbkin.methods.ensembles._free_energy import Binned, FreeEnergy, Histogram
from nbkin.methods.ensembles._means import EnsembleSums
from nbkin.methods.ensembles._moments import Moments, MomentSums


def _sum_fields(name: str, sums: EnsembleSums) -> Fields:
    """The sums of each block under `name`, and the paths, frames or weight in each block."""
    return {name: sums.sums, "block_sizes": sums.sizes, "bootstrap": sums.bootstrap}


def _sums(name: str, fields: Fields) -> EnsembleSums:
    return EnsembleSums(fields[name], fields["block_sizes"], fields["bootstrap"])


def _write_displacement(result: Displacement) -> Fields:
    found = internals(result)
    return {
        "times": result.times,
        # Summed over the paths of each block: blocks × times.
        **_sum_fields("squared_displacements", found.squares),
        "exact_msd": found.exact,
        **members(found, "dimensions", "clock", "data_description"),
    }


def _read_displacement(fields: Fields) -> Displacement:
    found = DisplacementSums(
        squares=_sums("squared_displacements", fields),
        exact=fields["exact_msd"],
        **picked(fields, "dimensions", "clock", "data_description"),
    )
    return Displacement(fields["times"], found, **notes_and_settings(fields))


_OF_MOMENTS = ("origin", "exact_mean", "exact_variance", "clock", "data_description")


def _write_moments(result: Moments) -> Fields:
    found = internals(result)
    return {
        **members(result, "times", "names"),
        # x - origin and its square, summed over each block: blocks × 2 × times × features.
        **_sum_fields("powers", found.powers),
        **members(found, *_OF_MOMENTS),
    }


def _read_moments(fields: Fields) -> Moments:
    found = MomentSums(_sums("powers", fields), **picked(fields, *_OF_MOMENTS))
    return Moments(fields["times"], fields["names"], found, **notes_and_settings(fields))


#: The system is what was simulated, or None; Boltzmann's probabilities come from it.
_OF_BINS = ("names", "edges", "system", "data_description")


def _binned_schema(kind: str, cls: type[Binned]) -> Schema[Binned]:
    def write(result: Binned) -> Fields:
        found = internals(result)
        fields = members(found, *_OF_BINS, "weights_description")
        fields |= {"energy_unit": found.unit.name, "temperature": found.unit.kelvin}
        if isinstance(found.counts, Estimate):
            # Under the weights of another result, there are no counts to resample.
            return fields | {"probability": found.counts}
        # The frames, or their weight, in each block and bin: blocks × bins, or × bins again.
        return fields | _sum_fields("counts", found.counts)

    def read(fields: Fields) -> Binned:
        found = BinCounts(
            counts=fields["probability"] if "probability" in fields else _sums("counts", fields),
            weights_description=fields.get("weights_description", ""),
            unit=EnergyUnit(fields.get("energy_unit", KT), fields.get("temperature")),
            **picked(fields, *_OF_BINS),
        )
        return cls(found, **notes_and_settings(fields))

    return Schema(kind, cls, write, read)


SCHEMAS = (
    Schema("msd", Displacement, _write_displacement, _read_displacement),
    Schema("moments", Moments, _write_moments, _read_moments),
    _binned_schema("histogram", Histogram),
    _binned_schema("free_energy", FreeEnergy),
)
