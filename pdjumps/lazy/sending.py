"""Makes a job fit for plain pickle, as the rest of a Dask graph is.

A job holds closures, which would have Dask send the whole graph with cloudpickle. That fails on
a frame read with ``filesystem="arrow"``.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import cloudpickle

from pdjumps.engine.jobs import Job

_T = TypeVar("_T")


def sendable(job: Job[_T]) -> Job[_T]:
    """Give the same job, with its closures pickled apart."""
    return replace(job, compute=_Enclosed(job.compute))


@dataclass(frozen=True)
class _Enclosed:
    function: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (cloudpickle.dumps(self.function),)
