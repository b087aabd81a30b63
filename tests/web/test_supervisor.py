"""The page's own process."""

import os
import signal
from contextlib import closing

import pytest

from receiver.errors import InputError
from receiver.settings.outputs import Publish
from receiver.settings.web import Web
from receiver.web.site import Upstream
from receiver.web.supervisor import PageSupervisor, own_upstream
from tests.network_support import eventually
from tests.support import free_endpoint
from tests.web.bench import fetch


def test_a_page_that_dies_or_hangs_is_replaced_on_the_same_port(monkeypatch):
    monkeypatch.setattr("receiver.web.supervisor._FIRST_REST_S", 0.01)
    upstream = Upstream(free_endpoint())
    with closing(PageSupervisor(upstream, Web(port=0))) as page:
        pids = [eventually(lambda: page.status()["pid"])]
        os.kill(pids[0], signal.SIGKILL)
        pids.append(eventually(lambda: (pid := page.status()["pid"]) not in pids and pid))
        assert (fetch(page.url)[0], page.status()["restarts"]) == (200, 1)
        with pytest.raises(InputError, match="already in use"):
            PageSupervisor(upstream, Web(port=int(page.url.rpartition(":")[2][:-1])))

        os.kill(pids[1], signal.SIGSTOP)
        monkeypatch.setattr("receiver.web.supervisor._HUNG_AFTER_S", 0.5)
        eventually(lambda: "hangs" in (page.status()["error"] or ""))
    for pid in pids:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


@pytest.mark.parametrize(
    ("bind", "endpoint"),
    [("tcp://*:5600", "tcp://127.0.0.1:5600"), ("tcp://[::]:5600", "tcp://[::1]:5600")],
)
def test_a_feed_on_every_address_is_read_through_loopback(bind, endpoint):
    assert own_upstream(Publish(bind=bind, allow_unencrypted=True)).endpoint == endpoint
