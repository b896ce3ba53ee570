import os
from collections import Counter

import pytest
from harness import close_jobs


@pytest.fixture(scope="session", autouse=True)
def jobs_end_cleanly():
    """A leak in a shared launch is reported after the last test, with the case that caused it."""
    yield
    close_jobs()


def pytest_configure(config):
    """Each worker gets its own cores. A rank that yields to another worker's process, not to its peer, waits a whole time slice."""
    if hasattr(config, "workerinput") and hasattr(os, "sched_setaffinity"):
        cores, worker = sorted(os.sched_getaffinity(0)), int(config.workerinput["workerid"].removeprefix("gw"))
        os.sched_setaffinity(0, cores[worker :: config.workerinput["workercount"]] or cores)


def pytest_unconfigure(config):
    """The last line, in one form whatever the outcome, for scripts to add up."""
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    if reporter and not hasattr(config, "workerinput"):
        count = Counter({outcome: len(reports) for outcome, reports in reporter.stats.items()})
        skipped = f", {count['skipped']} skipped" if count["skipped"] else ""
        reporter.write_line(f"{count['passed']} passed, {count['failed'] + count['error']} failed{skipped}")
