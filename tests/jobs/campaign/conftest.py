from contextlib import nullcontext

import pytest

from gnss_huber.core.version import VERSION
from gnss_huber.jobs.campaign import run
from gnss_huber.jobs.campaign.execution.tasks import SolveBaseline
from gnss_huber.jobs.campaign.execution.workers import perform


@pytest.fixture
def solves(monkeypatch):
    """Does the work in this process, which saves starting others, and lists the baselines that were solved."""
    done = []

    def here(tasks):
        for index, task in enumerate(tasks):
            done.extend([task] * isinstance(task, SolveBaseline))
            yield index, perform(task, VERSION)

    monkeypatch.setattr(run, "open_workers", lambda *_: nullcontext(here))
    return done
