"""What a saved file holds of potentials, simulations and exact references."""

from nbkin.dynamics.integrator._simulate import Simulation
from nbkin.io.saved._saved import frame_store, trajectory_fields
from nbkin.io.saved._schema import Schema, notes_and_settings

SCHEMAS = (
    Schema(
        "simulation",
        Simulation,
        trajectory_fields,
        lambda fields: Simulation(frame_store(fields), **notes_and_settings(fields)),
    ),
)
