"""What a detection hands back: labelled fields, reprs, xarray export and plots.

A result's tables are computed once, and handed out as copies: see `copied`.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

# Type checkers understand only the built-in `property`, so they are shown that.
if TYPE_CHECKING:
    copied = property
else:

    def copied(compute: Callable[[Any], Any]) -> property:
        """Make a cached property whose value the caller can edit without changing the result."""
        key = f"_cached_{compute.__name__}"

        @functools.wraps(compute)
        def get(result: Any) -> Any:
            if key not in vars(result):
                vars(result)[key] = compute(result)
            return vars(result)[key].copy()

        return property(get)
