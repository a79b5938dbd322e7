"""Find jumps in intraday prices. Importing this registers `Series.jumps` and `DataFrame.tod`.

Examples
--------
>>> import pdjumps
>>> prices = pdjumps.simulate(250, seed=1)["price"]
>>> prices.jumps.detect()
JumpResult: ... jumps in price
...
"""

import importlib as _importlib
import sys as _sys
import typing as _typing
from types import ModuleType as _ModuleType

import pdjumps.accessors as accessors  # noqa: F401

__version__ = "0.1.0"


class _Package(_ModuleType):
    """Loads the library on first use, so that importing it costs next to nothing."""

    def __getattr__(self, name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            public = _importlib.import_module("pdjumps._public")
            if name == "__all__" or name in public.__all__:
                return getattr(public, name)
        raise AttributeError(f"module 'pdjumps' has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        # Importing a submodule binds its name here, which would hide these two functions.
        if not (name in ("grid", "simulate") and isinstance(value, _ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*_importlib.import_module("pdjumps._public").__all__, "__version__"]


if _typing.TYPE_CHECKING:
    from pdjumps._public import *  # noqa: F403
else:
    _sys.modules[__name__].__class__ = _Package
