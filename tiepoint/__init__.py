"""Certified reconfiguration and DG planning for distribution networks.

The names in `__all__` are the public interface. Everything in the subpackages is internal.
They are listed in __init__.pyi, and each is imported on first use, so that `tiepoint --help`
stays quick.
"""

import lazy_loader

import tiepoint.cases  # noqa: F401  (the data folder, which must not replace the function later)

globals().pop("cases")
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("plots", "__version__")]
