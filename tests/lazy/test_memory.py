"""Page faults are counted, not timed: a reused array causes none."""

import platform

import numpy as np
import pytest

from pdjumps.lazy import memory

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="a setting of glibc")
ARRAYS = 200


def faults_before_inside_and_after(failing):
    import contextlib
    import resource

    def faults():
        start = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(ARRAYS):
            np.ones(3 << 17)
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - start

    counts = [faults()]
    with contextlib.suppress(ZeroDivisionError), memory.reusing_memory():
        # Another task's end must not take the setting from this one.
        with memory.reusing_memory():
            pass
        counts.append(faults())
        if failing:
            raise ZeroDivisionError
    return [*counts, faults()]


@pytest.mark.parametrize("failing", [False, True])
def test_a_task_reuses_memory_and_leaves_the_worker_as_it_was(client, failing):
    before, inside, after = client.submit(faults_before_inside_and_after, failing).result()
    assert min(before, after) > 20 * inside


@pytest.mark.parametrize(
    "variable", ["MALLOC_TRIM_THRESHOLD_=0", "MALLOC_MMAP_THRESHOLD_=4096", "GLIBC_TUNABLES=malloc"]
)
def test_a_workers_own_tuning_is_left_alone(client, variable):
    def without_and_with():
        from unittest.mock import patch

        plain = memory._has_dasks_setting()
        with patch.dict("os.environ", [variable.split("=")]):
            return plain, memory._has_dasks_setting()

    assert client.submit(without_and_with, pure=False).result() == (True, False)


def test_the_users_own_process_is_left_alone(client, monkeypatch):
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")
    assert not memory._has_dasks_setting()
