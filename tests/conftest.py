import os

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from tests.support import SHARED

matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    # Even with no dashboard, the scheduler's status server would claim port 8787.
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, processes=True, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Where the real data are at hand, CI must not pass by skipping."""
    report = yield
    if report.skipped and os.environ.get("CI") and SHARED.exists():
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr}"
    return report
