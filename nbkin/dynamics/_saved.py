"""What a saved file holds of potentials, simulations and exact references."""

from nbkin.dynamics.integrator._simulate import Simulation
from nbkin.dynamics.potentials._landscape import Flat, Formula
from nbkin.dynamics.potentials._system import System
from nbkin.dynamics.potentials._wells import Wells
from nbkin.dynamics.reference._exact import Reference
from nbkin.io.saved._saved import frame_store, trajectory_fields
from nbkin.io.saved._schema import Schema, notes_and_settings, plain_schema

SCHEMAS = (
    plain_schema("flat_potential", Flat, "dimensions"),
    plain_schema("formula_potential", Formula, "formula", "dimensions"),
    # Centres and widths are wells × dimensions.
    plain_schema("wells_potential", Wells, "centers", "widths", "amplitudes"),
    # Exact answers are solved again when they are asked for.
    plain_schema("exact", Reference, "potential", "D", "kT"),
    # What a simulation ran. Here dt is the integrator's step, and not the time between frames.
    plain_schema("system", System, "potential", "D", "kT", "dt"),
    Schema(
        "simulation",
        Simulation,
        trajectory_fields,
        lambda fields: Simulation(frame_store(fields), **notes_and_settings(fields)),
    ),
)
