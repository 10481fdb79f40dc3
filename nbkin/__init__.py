"""Molecular kinetics in Jupyter: start with ``%load_ext nbkin``, then ``%nbkin``.

The names in ``nbkin.__all__`` are the public interface. The subpackages are internal.
"""

import lazy_loader

from nbkin.core._version import __version__  # noqa: F401

# The names are listed in __init__.pyi, and each is imported when first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
