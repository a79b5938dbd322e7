"""Turns a typed function into an accessor's method."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from typing import Any


class Accessor:
    """Stores the object only: pandas 2 caches accessors, and an error here would break `dir`."""

    def __init__(self, data: Any) -> None:
        self._data = data


def delegate(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a method that passes the accessor's object as the first argument."""

    @functools.wraps(function)
    def method(self: Accessor, *args: Any, **options: Any) -> Any:
        return function(self._data, *args, **options)

    method.__doc__ = re.sub(r"(?m)^(series|frame) : .*\n(    .*\n)+", "", function.__doc__ or "")
    return method
