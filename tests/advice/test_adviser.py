import time

import pytest

from receiver.daemon.adviser import Adviser
from receiver.errors import InputError
from receiver.ionogram import Missed
from receiver.network.frames import Frame
from receiver.network.publisher import Publisher
from receiver.network.subscriber import Subscriber
from receiver.settings import load_settings
from tests.advice.archives import (
    NOON_S,
    configure,
    first_point,
    sounding,
    steady,
)
from tests.support import free_endpoint


def test_the_daemon_publishes_advice_for_stored_and_missed_sweeps(root):
    steady(root)
    endpoint = free_endpoint()
    publisher = Publisher(endpoint)
    adviser = Adviser(load_settings(configure(root)), publisher)

    def frames(sweep):
        adviser.deliver([sweep])
        found, deadline_s = {}, time.monotonic() + 90
        while len(found) < 2 and time.monotonic() < deadline_s:
            adviser.deliver([])
            if (frame := subscriber.receive(0.02)) and frame.kind == "advice":
                found[frame.topic] = frame.header
        return found["advice/home/south/"], found["advice/home/club/"]

    try:
        with Subscriber(endpoint) as subscriber:
            while not subscriber.receive(0.02):
                publisher.publish(Frame({"kind": "status", "station": "home"}))
            south, club = frames(sounding(NOON_S, []))
            # The sweep reaches 30 MHz 270 s after it leaves 3 MHz.
            assert (south["status"], south["age_s"], south["arrays"]) == ("fresh", 270, [])
            assert south["choices"][0]["verdict"] == "good" and club["basis"] == "extrapolation"
            assert first_point(south)["mof_hz"] == pytest.approx(20e6, rel=0.02)
            south, club = frames(Missed(sounding(NOON_S + 1800, []).attributes, "no samples"))
            assert (south["status"], club["status"], south["sequence"]) == ("stale", "stale", 1)
    finally:
        adviser.close()
        publisher.close()
    assert adviser.status() == {"advice": {"done": 4, "pending": 0, "failed": 0, "error": None}}


def test_the_daemon_refuses_a_bad_list_at_its_start(root):
    settings = load_settings(configure(root))
    settings.advice.channels.write_text("MHz\n7100\n")
    with pytest.raises(InputError, match="line 2"):
        Adviser(settings, None)
