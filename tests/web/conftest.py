from contextlib import closing
from types import SimpleNamespace

import pytest

from receiver.archive.store import store
from receiver.network.archivist import Archivist, Chore
from receiver.network.publisher import Publisher
from receiver.settings.outputs import Archive, Publish
from tests.network_support import eventually
from tests.support import EPOCH_S, free_endpoint
from tests.web.bench import fetch, page_of, sounding, status


@pytest.fixture
def station(tmp_path):
    """Three soundings in its archive, the first two days old. `send` queues frames to publish."""
    for age_s, mof_hz in ((2 * 86400, 9e6), (600, 11e6), (300, 12e6)):
        store(tmp_path, sounding(EPOCH_S - age_s, mof_hz, is_bound=age_s == 600))
    endpoint, waiting = free_endpoint(), []
    with (
        closing(Publisher(endpoint)) as publisher,
        closing(Archivist(Archive(path=tmp_path), Publish(bind=endpoint), None, "rx")) as archivist,
        page_of(endpoint, allowed_hosts=["Station.Example"]) as url,
    ):
        station = SimpleNamespace(url=url, send=waiting.append, status={}, root=tmp_path)

        def beat():
            publisher.publish(status(**archivist.status() | station.status))
            while waiting:
                publisher.publish(waiting.pop(0))

        chore = Chore("status", beat, 0.05)
        try:
            eventually(lambda: "ionogram_age" in fetch(f"{url}metrics")[1])
            yield station
        finally:
            chore.finish(10)
