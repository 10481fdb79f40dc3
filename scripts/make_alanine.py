"""Generate the alanine dipeptide data sets with OpenMM; about 25 minutes on one core.

    pip install openmm mdtraj
    pip install --no-deps openmmtools    # only its topology files are read
    python scripts/make_alanine.py       # or name one part: features or coordinates

The molecule is Ace-Ala-Nme in vacuum with the AMBER ff96 force field, from the files that
openmmtools ships (MIT licence). It is hot, so that a short reference run crosses in phi often
enough to count. The dynamics are chaotic: another machine gives other, equivalent trajectories.
"""

import importlib.util
import sys
from pathlib import Path

import mdtraj
import numpy as np
import openmm
from openmm import app

KELVIN = 550.0
FRICTION_PER_PS = 5.0
STEP_PS = 0.002
STEPS_PER_FRAME = 100

REPLICAS, REPLICA_FRAMES, SETTLING_FRAMES = 8, 30_000, 500
GRID, FRAGMENT_FRAMES, STEERING_STEPS = 64, 41, 750
STEERING_KJ_PER_RAD2 = 500.0
# A frame with all atoms takes about 170 bytes, so these are written less often.
XTC_RUNS, XTC_FRAMES, XTC_STEPS_PER_FRAME, XTC_SETTLING_FRAMES = 4, 4000, 2000, 25

TORSIONS = {"phi": (4, 6, 8, 14), "psi": (6, 8, 14, 16)}
PEPTIDE_BONDS = ((1, 4, 6, 8), (8, 14, 16, 18))
CONTACTS = {
    "ACE_O_NME_H": (5, 17),
    "ALA_H_ALA_O": (7, 15),
    "ALA_H_NME_H": (7, 17),
    "ACE_O_ALA_CB": (5, 10),
}
FOLDER = Path(__file__).parents[1] / "nbkin" / "io" / "datasets"


def amber_files() -> Path:
    """The path of the topology and of the first positions, without the ending."""
    package = Path(importlib.util.find_spec("openmmtools").submodule_search_locations[0])
    return package / "data" / "alanine-dipeptide-gbsa" / "alanine-dipeptide"


def new_context(seed: int, *forces: openmm.Force) -> openmm.Context:
    stem = amber_files()
    system = app.AmberPrmtopFile(f"{stem}.prmtop").createSystem(constraints=app.HBonds)
    for force in forces:
        system.addForce(force)
    integrator = openmm.LangevinMiddleIntegrator(KELVIN, FRICTION_PER_PS, STEP_PS)
    integrator.setRandomNumberSeed(seed)
    context = openmm.Context(system, integrator, openmm.Platform.getPlatformByName("Reference"))
    context.setPositions(app.AmberInpcrdFile(f"{stem}.crd").positions)
    context.setVelocitiesToTemperature(KELVIN, seed)
    return context


def run(context: openmm.Context, frames: int, steps: int = STEPS_PER_FRAME) -> np.ndarray:
    """Positions in nm, shape (frames, atoms, 3); frame 0 is the present state."""
    positions = np.empty((frames, context.getSystem().getNumParticles(), 3))
    for frame in range(frames):
        context.getIntegrator().step(steps if frame else 0)
        state = context.getState(getPositions=True)
        positions[frame] = state.getPositions(asNumpy=True).value_in_unit(openmm.unit.nanometer)
    return positions


def torsion(positions: np.ndarray, atoms: tuple[int, ...]) -> np.ndarray:
    """A dihedral angle in degrees."""
    first, axis, last = np.moveaxis(np.diff(positions[..., atoms, :], axis=-2), -2, 0)
    normal = np.cross(axis, last)
    sine = np.linalg.norm(axis, axis=-1) * (first * normal).sum(-1)
    return np.degrees(np.arctan2(sine, (np.cross(first, axis) * normal).sum(-1)))


def steering_forces() -> list[openmm.Force]:
    forces = []
    for name, atoms in TORSIONS.items():
        force = openmm.CustomTorsionForce(f"{STEERING_KJ_PER_RAD2} * (1 - cos(theta - {name}))")
        force.addGlobalParameter(name, -np.pi)
        force.addTorsion(*atoms)
        forces.append(force)
    # Strained conformations could flip a peptide bond to cis, which the reference never sees.
    wall = openmm.CustomTorsionForce("500 * max(0, cos(theta) + 0.5)^2")
    for atoms in PEPTIDE_BONDS:
        wall.addTorsion(*atoms)
    return [*forces, wall]


def fragments(seed: int, direction: int) -> np.ndarray:
    """Steer one molecule over a grid in phi and psi, and release a copy at every node."""
    steered, free = new_context(seed, *steering_forces()), new_context(seed + 1)
    nodes = direction * np.linspace(-np.pi, np.pi, GRID, endpoint=False)
    runs = []
    for phi in nodes:
        for psi in nodes:
            steered.setParameter("phi", phi)
            steered.setParameter("psi", psi)
            steered.getIntegrator().step(STEERING_STEPS)
            state = steered.getState(getPositions=True, getVelocities=True)
            free.setPositions(state.getPositions())
            free.setVelocities(state.getVelocities())
            runs.append(run(free, FRAGMENT_FRAMES))
    return np.array(runs)


def reference() -> np.ndarray:
    frames = SETTLING_FRAMES + REPLICA_FRAMES
    return np.array([run(new_context(10 + i), frames)[SETTLING_FRAMES:] for i in range(REPLICAS)])


def write(name: str, columns: dict[str, np.ndarray], resolution: float, period: float) -> None:
    """Store (runs, frames) columns as 16-bit multiples of `resolution`; a period of 0 is none."""
    np.savez_compressed(
        FOLDER / f"{name}.npz",
        ticks=np.rint(np.array(list(columns.values())) / resolution).astype(np.int16),
        names=list(columns),
        resolution=resolution,
        period=period,
        dt_ps=STEP_PS * STEPS_PER_FRAME,
    )


def write_torsions(name: str, positions: np.ndarray) -> None:
    cis = max((abs(torsion(positions, atoms)) < 90).mean() for atoms in PEPTIDE_BONDS)
    print(f"{name}: {positions.shape[0]} runs; a cis peptide bond in {cis:.3%} of frames")
    write(name, {key: torsion(positions, atoms) for key, atoms in TORSIONS.items()}, 0.01, 360)


def features() -> None:
    # One sweep each way, so that any lag behind the steering cancels.
    write_torsions("alanine_fragments", np.concatenate([fragments(1, 1), fragments(3, -1)]))
    positions = reference()
    write_torsions("alanine_reference", positions)
    distances = {
        name: np.linalg.norm(positions[:, :, i] - positions[:, :, j], axis=-1)
        for name, (i, j) in CONTACTS.items()
    }
    write("alanine_contacts", distances, 0.001, 0)


def coordinates() -> None:
    """Write runs at equilibrium as XTC files, and their topology as a PDB file."""
    topology = mdtraj.load_prmtop(f"{amber_files()}.prmtop")
    for residue in topology.residues:
        residue.resSeq = residue.index + 1
    times = np.arange(XTC_FRAMES) * XTC_STEPS_PER_FRAME * STEP_PS
    for i in range(XTC_RUNS):
        positions = run(new_context(20 + i), XTC_SETTLING_FRAMES + XTC_FRAMES, XTC_STEPS_PER_FRAME)
        frames = mdtraj.Trajectory(positions[XTC_SETTLING_FRAMES:], topology, times)
        frames.center_coordinates()
        frames.save(FOLDER / f"alanine_{i + 1}.xtc")
    frames[0].save(FOLDER / "alanine.pdb")


if __name__ == "__main__":
    parts = {"features": features, "coordinates": coordinates}
    for name in sys.argv[1:] or parts:
        parts[name]()
