import os

import pytest

from receiver import Subscriber
from tests.radios.soapy_bench import build_driver
from tests.radios.station import Station
from tests.support import free_endpoint, write_toml


@pytest.fixture(scope="session")
def soapy(tmp_path_factory):
    """SoapySDR reads its environment once, so this stays for the rest of the session."""
    os.environ.update(build_driver(tmp_path_factory.mktemp("soapy")))


@pytest.fixture
def station(tmp_path, spawn):
    """Starts the real daemon, in its own process, with a subscriber."""
    endpoint = free_endpoint()
    with Subscriber(endpoint) as subscriber:

        def start(**sections):
            sections = {"station": {"name": "rx"}, "publish": {"bind": endpoint}, **sections}
            config = write_toml(tmp_path / "station.toml", **sections)
            return Station(spawn("run", config), subscriber, config, sections)

        yield start
