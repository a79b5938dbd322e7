"""Turns a typed function into an accessor's method."""

from __future__ import annotations

import functools
import importlib
import re
from typing import Any


class Accessor:
    """Stores the object only: pandas 2 caches accessors, and an error here would break `dir`."""

    def __init__(self, data: Any) -> None:
        self._data = data


class Delegate:
    """A method that calls its namesake in a module, which is imported on first use."""

    def __init__(self, module: str) -> None:
        self._module = f"pdjumps.{module}"

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, accessor: Accessor | None, owner: type) -> Any:
        function = getattr(importlib.import_module(self._module), self._name)

        @functools.wraps(function)
        def method(self: Accessor, /, *args: Any, **options: Any) -> Any:
            return function(self._data, *args, **options)

        method.__doc__ = re.sub(
            r"(?m)^(series|frame) : .*\n(    .*\n)+", "", function.__doc__ or ""
        )
        setattr(owner, self._name, method)
        return method.__get__(accessor, owner)
