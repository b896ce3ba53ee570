from collections import Counter

import pytest
from harness import close_jobs


@pytest.fixture(scope="session", autouse=True)
def jobs_end_cleanly():
    """A leak in a shared launch is reported after the last test, with the case that caused it."""
    yield
    close_jobs()


def pytest_unconfigure(config):
    """The last line, in one form whatever the outcome, for scripts to add up."""
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    if reporter and not hasattr(config, "workerinput"):
        count = Counter({outcome: len(reports) for outcome, reports in reporter.stats.items()})
        skipped = f", {count['skipped']} skipped" if count["skipped"] else ""
        reporter.write_line(f"{count['passed']} passed, {count['failed'] + count['error']} failed{skipped}")
