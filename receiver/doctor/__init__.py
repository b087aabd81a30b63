"""Try everything that a station depends on, and say what to do about what fails."""

import time
from collections.abc import Iterator
from contextlib import closing

from receiver.daemon.timekeeping import Timekeeping
from receiver.doctor.finding import Finding
from receiver.doctor.machine import check_clock, check_disk, check_gps, check_publishing
from receiver.doctor.signal_path import check_processor, check_radio, check_time
from receiver.errors import InputError, OperationError
from receiver.radios import open_radio, open_source
from receiver.settings import Settings
from receiver.settings.hardware import HardwareRadio
from receiver.stream import Source

_GPS_PATIENCE_S = 4.0


def examine(settings: Settings, listen_s: float) -> Iterator[Finding]:
    with closing(Timekeeping(settings)) as timekeeping:
        timekeeping.await_gps(_GPS_PATIENCE_S)
        yield from check_gps(settings, timekeeping)
        yield check_clock(timekeeping)
        yield check_disk(settings)
        yield check_publishing(settings)
        try:
            if isinstance(settings.radio, HardwareRadio):
                source: Source = open_radio(settings, timekeeping.reference, isolated=True)
            else:
                source = open_source(settings)
            began_s, cpu_s = time.monotonic(), time.process_time()
            block = yield from check_radio(source, listen_s)
            load = (time.process_time() - cpu_s) / (time.monotonic() - began_s)
            if block is not None:
                yield check_time(block.mapping)
                yield check_processor(settings, source.stream, block, load * source.stream.live)
        except (InputError, OperationError) as error:
            yield Finding("radio", "failed", str(error))
