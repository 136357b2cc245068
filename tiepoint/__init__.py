"""Certified reconfiguration and DG planning for distribution networks.

The names in `__all__` are the public interface. Everything in the subpackages is internal.
They are listed in __init__.pyi, and each is imported on first use, so that `tiepoint --help`
stays quick.
"""

import re
import sys
from importlib import import_module
from types import ModuleType

from tiepoint._version import __version__ as __version__

with open(f"{__path__[0]}/__init__.pyi", encoding="utf-8") as _stub:
    _IMPORTS = re.findall(r"from (tiepoint\.[a-z]\S+) import \W*(\w+)", _stub.read())
_HOMES = {name: home for home, name in _IMPORTS}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name == "plots":
        return import_module("tiepoint.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'tiepoint' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


class _Package(ModuleType):
    def __setattr__(self, name: str, value: object) -> None:
        # Importing the data folder `cases` would put it in place of the function.
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
