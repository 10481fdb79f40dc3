"""The Euler–Maruyama kernel, compiled for one form of potential with a particle in each lane.

One step of overdamped dynamics takes each coordinate to

    x - (D dt / kT) ∂U/∂x + √(2 D dt) ξ,

where ξ is a standard normal. The second term is the drift, which the potential supplies, and the
factor √(2 D dt) is the kick. In an umbrella window, a restrained coordinate also moves by
``pull (center - x)``, where the pull is the spring times D dt / kT. A lane is one slot of a
vector register.

`_compiled` does not run these loops. Its arithmetic emits LLVM instructions, which are then
compiled; see `codegen._lanes`.
"""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nbkin.core._records import internals
from nbkin.core._types import Array
from nbkin.dynamics.codegen._lanes import (
    FLOAT,
    INTEGER,
    Code,
    Memory,
    Value,
    fma,
    minimum,
    register_lanes,
)
from nbkin.dynamics.integrator._noise import box_muller, key_for, random_bits
from nbkin.dynamics.potentials._landscape import DriftWriter
from nbkin.dynamics.potentials._system import System

#: The particles that share each step: several vector registers, whose waits overlap.
GROUP = 32
_REGISTER = 8
_FEW_DIMENSIONS = 4
#: The normals that are drawn ahead; they stay in the first-level cache.
_NOISE_AHEAD = 1024
#: The vector registers that draw noise side by side. Their lanes must divide `GROUP`.
_NOISE_REGISTERS = 4

_compiling = threading.Lock()


class _Arrays(NamedTuple):
    """The kernel's first arguments: arrays in a call, and `Memory` while its code is emitted."""

    #: Shape ``(particles, dimensions)``; the kernel moves them in place.
    positions: Any
    frames: Any
    drift_parameters: Any
    #: One number, √(2 D dt).
    kick: Any
    #: Shape ``(particles, 2, restrained coordinates)``: the centres, and then the pulls.
    restraints: Any


class _Integers(NamedTuple):
    """The kernel's other arguments: integers in a call, and `Value` while its code is emitted."""

    key_low: Any
    key_high: Any
    #: The number of the first particle in the whole run, which chooses its noise.
    first_particle: Any
    particles: Any
    first_step: Any
    end_step: Any
    stride: Any
    #: The numbers in `frames` from one particle's first frame to the next particle's.
    frames_apart: Any


def advance(
    system: System,
    seed: int,
    first_particle: int,
    positions: Array,
    steps: range,
    stride: int,
    frames: Array,
    restraints: Array | None = None,
) -> Array:
    """Return `positions`, shape ``(particles, dimensions)``, moved through `steps`.

    Step s leads from time s to s + 1. The positions at each new time that is a multiple of
    `stride` go to `frames`, shape ``(particles, such times, dimensions)``. See `_restraints`
    for the form of `restraints`.
    """
    count, dimensions = positions.shape
    stored = steps.stop // stride - steps.start // stride
    restraints = np.empty((count, 2, 0)) if restraints is None else restraints
    restrained = restraints.shape[2]
    fits = restraints.shape[:2] == (count, 2) and restrained <= dimensions == len(system.names)
    if frames.shape != (count, stored, dimensions) or not fits:
        raise ValueError("The kernel checks no bounds, and these shapes do not match.")
    lanes = 1 if count == 1 else _REGISTER if count <= _REGISTER else GROUP
    model = internals(system.potential)
    with _compiling:
        run = _compiled(model.drift(), dimensions, lanes, restrained)
    moved = np.array(positions, dtype=float, order="C")
    arrays = _Arrays(
        positions=moved,
        frames=frames,
        drift_parameters=model.drift_parameters(system.D * system.dt, system.kT),
        kick=np.sqrt([2 * system.D * system.dt]),
        restraints=np.ascontiguousarray(restraints * [[1], [system.D * system.dt / system.kT]]),
    )
    key_low, key_high = key_for(seed)
    integers = _Integers(
        key_low=key_low,
        key_high=key_high,
        first_particle=first_particle,
        particles=count,
        first_step=steps.start,
        end_step=steps.stop,
        stride=stride,
        frames_apart=frames.strides[0] // frames.itemsize,
    )
    run(*arrays, *integers)
    return moved


@functools.lru_cache(maxsize=256)
def _compiled(
    drift: DriftWriter, dimensions: int, lanes: int, restrained: int
) -> Callable[..., None]:
    code = Code(arrays=len(_Arrays._fields), integers=len(_Integers._fields))
    arrays, run = _Arrays(*code.arrays), _Integers(*code.integers)
    # The force's terms for a whole group would not fit in the registers. With many coordinates,
    # though, the sums over them are long, and two registers at a time overlap their waits.
    width = min(lanes, register_lanes() * (1 if dimensions <= _FEW_DIMENSIONS else 2))
    x, moved = code.local(dimensions, lanes), code.local(dimensions, width)
    until_frame, written = code.local(1, element=INTEGER), code.local(1, element=INTEGER)
    noise = _Noise(code, (run.key_low, run.key_high), dimensions, lanes)
    # Lanes are picked out of this copy, so that a small group's x can stay in registers.
    copy = code.local(dimensions, lanes)
    numbers = copy.window(1)

    centers, pulls = (code.local(max(restrained, 1), lanes) for _ in range(2))

    def load(
        target: Memory, axes: int, source: Memory, offset: Value, apart: int, present: Value
    ) -> None:
        for lane in code.range(0, lanes):
            # Spare lanes copy the last particle, and are never stored.
            first = offset + minimum(lane, present - 1) * apart
            for axis in code.range(0, axes):
                numbers[axis * lanes + lane] = source[first + axis]
        for axis in code.range(0, axes):
            target[axis] = copy[axis]

    def store(target: Memory, offset: Value, apart: Any, present: Value) -> None:
        for axis in code.range(0, dimensions):
            copy[axis] = x[axis]
        for lane in code.range(0, present if lanes > 1 else 1):
            for axis in code.range(0, dimensions):
                target[offset + lane * apart + axis] = numbers[axis * lanes + lane]

    def move(step: Value, first_lane: Any) -> None:
        here, center, pull = (values.part(first_lane, width) for values in (x, centers, pulls))
        for axis in code.range(0, dimensions):
            normal = noise.normals(step, axis).window(width)[first_lane]
            moved[axis] = fma(arrays.kick[0], normal, here[axis])
        drift(code, here, moved, arrays.drift_parameters)
        for axis in code.range(0, restrained):
            moved[axis] = fma(pull[axis], center[axis] - here[axis], moved[axis])
        for axis in code.range(0, dimensions):
            here[axis] = moved[axis]

    for group in code.range(0, run.particles, lanes):
        present = minimum(run.particles - group, lanes)
        load(x, dimensions, arrays.positions, group * dimensions, dimensions, present)
        if restrained:
            row = 2 * restrained
            load(centers, restrained, arrays.restraints, group * row, row, present)
            load(pulls, restrained, arrays.restraints, group * row + restrained, row, present)
        until_frame[0], written[0] = run.stride - run.first_step % run.stride, 0
        for batch in code.range(run.first_step, run.end_step, noise.steps):
            end = minimum(batch + noise.steps, run.end_step)
            noise.draw(run.first_particle + group, batch, end)
            for step in code.range(batch, end):
                for first_lane in code.range(0, lanes, width, unroll=False):
                    move(step, first_lane)
                until_frame[0] -= 1
                with code.when(until_frame[0].equals(0)):
                    offset = group * run.frames_apart + written[0]
                    store(arrays.frames, offset, run.frames_apart, present)
                    until_frame[0], written[0] = run.stride, written[0] + dimensions
        store(arrays.positions, group * dimensions, dimensions, present)
    return code.compile()


class _Noise:
    """The normals of a batch of steps. A particle's normal ``step * dimensions + axis`` is used."""

    def __init__(self, code: Code, key: tuple[Value, ...], dimensions: int, lanes: int) -> None:
        self._code, self._key, self._dimensions, self._lanes = code, key, dimensions, lanes
        self.steps = max(_NOISE_AHEAD // (lanes * dimensions), 1)
        # Room for the first of each pair, and then for the second.
        self._half = (self.steps * dimensions // 2 + 2) * lanes + GROUP
        self._normals = code.local(2 * math.ceil(self._half / GROUP), GROUP)

    def draw(self, particle: Value, start: Value, stop: Value) -> None:
        """Emit the drawing, for `particle` and those in the following lanes."""
        code, lanes, width = self._code, self._lanes, _NOISE_REGISTERS * register_lanes()
        wide, lane = self._normals.window(width), code.lane_numbers(width)
        self._first_pair = (start * self._dimensions) >> 1
        size = (((stop * self._dimensions + 1) >> 1) - self._first_pair) * lanes
        # Bits and normals together overflow the 16 registers of a CPU without AVX-512.
        in_two_loops = width < GROUP
        for i in code.range(0, size, width):
            pair = self._first_pair + i // lanes
            if lanes >= width:
                bits = random_bits(self._key, particle + i % lanes + lane, pair)
            else:
                # With few particles, the other lanes draw for later steps.
                particles = particle + lane % lanes if lanes > 1 else particle
                bits = random_bits(self._key, particles, pair + lane // lanes)
            drawn = [word.view(FLOAT) for word in bits] if in_two_loops else box_muller(*bits)
            wide[i], wide[self._half + i] = drawn
        if in_two_loops:
            for i in code.range(0, size, width):
                radial, angular = wide[i].view(INTEGER), wide[self._half + i].view(INTEGER)
                wide[i], wide[self._half + i] = box_muller(radial, angular)

    def normals(self, step: Value, axis: Any) -> Memory:
        """Return each lane's noise in one step of the batch that was drawn last."""
        index = step * self._dimensions + axis
        place = (index & 1) * self._half + ((index >> 1) - self._first_pair) * self._lanes
        return self._normals.part(place, self._lanes)
