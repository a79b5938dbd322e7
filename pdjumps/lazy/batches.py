"""Groups a frame's partitions into tasks.

Scheduling a task costs more than analysing a small file does, so Parquet files go several to a
task. The groups depend on the files alone, so that every cluster gives the same answer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd

from pdjumps.kernels.sample import Ints
from pdjumps.lazy import parquet
from pdjumps.lazy.memory import reusing_memory
from pdjumps.lazy.rows import from_tasks, mapped

# A small dataset should still keep a desktop's cores busy. And with under five tasks upstream,
# Dask's scheduler places the next ones with no regard to where their rows are.
_FEWEST_TASKS = 8

# Takes a batch's rows, in one or more frames, and the batch's number.
OnBatch = Callable[[Sequence[pd.DataFrame], int], Any]


@dataclass(frozen=True)
class Partitions:
    """Any frame's partitions, each a batch of its own."""

    frame: Any

    def map(self, function: OnBatch, meta: pd.DataFrame) -> Any:
        """Build the frame that has the function's answer for each batch as a partition."""
        return mapped(self.frame, _on_partition, meta, function)


@dataclass(frozen=True)
class FileBatches:
    """Parquet files in batches of about `size` rows.

    If each piece's asset is given, the pieces of one asset stay together.
    """

    files: parquet.Files
    size: int
    assets: Sequence[Hashable] | None = None

    def map(self, function: OnBatch, meta: pd.DataFrame) -> Any:
        """Do as `Partitions.map`."""
        return from_tasks(self.delayed(function), meta)

    def delayed(self, function: OnBatch) -> list[Any]:
        """Make a task of each batch, which reads it and calls the function."""
        reader, pieces = self.files.reader, self.files.pieces
        return [
            dask.delayed(partial(_on_files, reader, [pieces[n].part for n in group], function))(
                number
            )
            for number, group in enumerate(self._groups())
        ]

    def _groups(self) -> list[Ints]:
        """Cut the pieces, or the assets, into runs of about equal rows."""
        units = np.arange(len(self.files.pieces))
        if self.assets is not None:
            units = pd.factorize(np.fromiter(self.assets, object))[0]
        rows = np.bincount(units, self.files.rows)
        middles = (np.cumsum(rows) - rows / 2) / max(rows.sum(), 1)
        batches = (middles * task_count(self.files, self.size)).astype(int)[units]
        order = np.argsort(units, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(batches[order])) + 1)


def task_count(files: parquet.Files, size: int) -> int:
    """Say how many tasks should share the files, if each takes up to `size` rows."""
    return max(_FEWEST_TASKS, math.ceil(files.rows.sum() / size))


@reusing_memory()
def _on_partition(
    part: pd.DataFrame, function: OnBatch, partition_info: Mapping[str, Any] | None = None
) -> Any:
    return function([part], (partition_info or {}).get("number", 0))


@reusing_memory()
def _on_files(
    reader: Callable[[Any], pd.DataFrame], parts: list[Any], function: OnBatch, number: int
) -> Any:
    return function(parquet.read(reader, parts), number)
