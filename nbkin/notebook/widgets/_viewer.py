"""The tab that shows molecules in three dimensions, through the optional package nglview."""

from __future__ import annotations

import importlib
import os
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import ipywidgets as w
import numpy as np

from nbkin.core._summary import as_html
from nbkin.core._types import Array
from nbkin.io.molecules._topology import is_amino_acid, is_solvent
from nbkin.notebook.widgets._controls import row
from nbkin.plots._style import color

#: The frames that are laid over each other. More would hide one another.
FRAMES_SHOWN = 6
#: A chain of this many amino acids is drawn as a cartoon, and a shorter one atom by atom.
_CARTOON_RESIDUES = 16
_INSTALL = (
    "The 3-D view needs nglview. Install nbkin's extra <code>viewer</code>, or run "
    "<code>pip install 'nglview&lt;4' 'setuptools&lt;80' mdtraj</code>, and restart Jupyter."
)


class Group(NamedTuple):
    """Frames that are shown together, in the colour of the series `series`."""

    label: str
    series: int
    frames: Any


class Viewer(w.VBox):
    """Shows the groups that ``groups(result, **values of its controls)`` gives.

    Nothing is imported or read before `show` is called.
    """

    def __init__(
        self, groups: Callable[..., Sequence[Group]], controls: Mapping[str, w.ValueWidget]
    ) -> None:
        self.controls, self._groups = controls, groups
        self._legend, self._stage = w.HTML(), w.VBox()
        self._view: Any = None
        self._shown: Any = None
        super().__init__([row(controls.values()), self._stage, self._legend])
        self.add_class("nbkin-viewer")

    def show(self, result: Any) -> None:
        """Show the structures of `result`, unless they are there already."""
        values = {name: control.value for name, control in self.controls.items()}
        if self._shown == (result, values):
            return
        if (nglview := _nglview()) is None:
            self._legend.value = _INSTALL
            return
        # If reading fails, the old molecules must not pass for those of the new settings.
        if self._shown is not None:
            self._view.remove_component(self._view[0])
        self._shown, self._legend.value = None, ""
        groups = self._groups(result, **values)
        frames = _without_solvent(groups[0].frames.join([group.frames for group in groups[1:]]))
        frames.xyz = _facing(frames.xyz)
        text = _pdb_text(frames)
        if self._view is None:
            self._view = nglview.NGLWidget()
            self._view.layout.height = "360px"
            self._stage.children = [self._view]
        self._view.add_structure(nglview.TextStructure(text), default_representation=False)
        self._shown = result, values
        self._draw(groups, frames.topology)

    def _draw(self, groups: Sequence[Group], topology: Any) -> None:
        is_large = sum(map(is_amino_acid, topology.residues)) >= _CARTOON_RESIDUES
        start, legend = 0, []
        for group in groups:
            # In NGL's selections, /3 is the fourth model of a file.
            models = " or ".join(f"/{i}" for i in range(start, start + len(group.frames)))
            start += len(group.frames)
            ink = color(group.series)
            if is_large:
                self._view.add_representation("cartoon", f"({models})", color=ink)
            self._view.add_representation(
                "licorice",
                f"({models}) and not hydrogen" + " and not protein" * is_large,
                colorScheme="element",
                colorValue=ink,
            )
            legend.append(
                f'<span style="white-space:nowrap"><span style="color:{ink}">●</span> '
                f"{as_html(group.label)}</span>"
            )
        self._view.center()
        self._view.control.zoom(0.2 if is_large else 0.45)
        self._legend.value = "&emsp; ".join(legend)


def _nglview() -> Any:
    """The package, or None if it or the setuptools that it needs is missing."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return importlib.import_module("nglview")
    except ImportError:
        return None


def _without_solvent(frames: Any) -> Any:
    atoms = [atom.index for atom in frames.topology.atoms if not is_solvent(atom.residue)]
    return frames.atom_slice(atoms) if 0 < len(atoms) < frames.n_atoms else frames


def _facing(xyz: Array) -> Array:
    """The positions turned so that their longest axis lies across, and their shortest in depth."""
    centred = xyz - xyz.mean(axis=(0, 1))
    axes = np.linalg.eigh(np.cov(centred.reshape(-1, 3).T))[1][:, ::-1]
    # A mirror image would show the wrong enantiomer.
    return centred @ (axes * np.sign(np.linalg.det(axes)))


def _pdb_text(frames: Any) -> str:
    with tempfile.TemporaryDirectory() as folder:
        frames.save_pdb(path := os.path.join(folder, "shown.pdb"))
        return Path(path).read_text()
