"""Format 1 of potentials, systems and exact references."""

from nbkin.io.saved.format_1._common import Steps, renamed

#: These held nothing internal, so format 2 has the same kinds and fields.
_UNCHANGED = ("flat_potential", "formula_potential", "wells_potential", "system", "exact")

STEPS: Steps = {kind: renamed(kind) for kind in _UNCHANGED}
