"""A Pluto behind an inverting upconverter, served to the real libiio over iiod's text protocol."""

import socketserver
import threading
import time
from contextlib import suppress
from fractions import Fraction

import numpy as np

from tests.support import as_parts, chirp, noise

CONVERTER_HZ = 400e6
_PLL_DIVISOR = 2048
_ELEMENTS = {
    "context": ("(device|context-attribute)*", "name"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel|attribute|debug-attribute)*", "id name"),
    "channel": ("(scan-element?,attribute*)", "id type"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name"),
    "debug-attribute": ("EMPTY", "name"),
}


def _description():
    def attributes(names):
        return "".join(f'<attribute name="{name}"/>' for name in names.split())

    def channel(name, kind, inside):
        return f'<channel id="{name}" type="{kind}">{inside}</channel>'

    def samples(kind):
        scan = '<scan-element index="{}" format="le:S12/16&gt;&gt;0"/>'
        scan += attributes("sampling_frequency sampling_frequency_available")
        return "".join(channel(f"voltage{i}", kind, scan.format(i)) for i in (0, 1))

    rules = "".join(
        f"<!ELEMENT {name} {content}>"
        + "".join(f"<!ATTLIST {name} {key} CDATA #REQUIRED>" for key in keys.split())
        for name, (content, keys) in _ELEMENTS.items()
    )
    receive = "sampling_frequency rf_bandwidth hardwaregain gain_control_mode rf_port_select"
    return (
        f'<?xml version="1.0"?><!DOCTYPE context [{rules}]><context name="network">'
        '<context-attribute name="hw_model" value="Bench Pluto"/>'
        '<device id="phy" name="ad9361-phy">'
        + channel("voltage0", "input", attributes(receive))
        + channel("out", "input", attributes("voltage_filter_fir_en"))
        + channel("altvoltage0", "output", attributes("frequency frequency_available"))
        + attributes("filter_fir_config rx_path_rates tx_path_rates")
        + f'</device><device id="dac" name="cf-ad9361-dds-core-lpc">{samples("output")}</device>'
        + f'<device id="adc" name="cf-ad9361-lpc">{samples("input")}'
        + '<debug-attribute name="direct_reg_access"/></device></context>'
    )


class Pluto(socketserver.ThreadingTCPServer):
    """Hears a sweep that leaves `start_hz` every `period_s`, and a `pulse` on every second.

    True time is the host's plus `utc_offset_s`. `fault`: overflow, stall or unplug.
    """

    daemon_threads = True

    def __init__(self, sweep_rate, start_hz, delay_s, period_s=1, pulse=0, utc_offset_s=0):
        super().__init__(("127.0.0.1", 0), _Client)
        self.uri = f"ip:127.0.0.1:{self.server_address[1]}"
        self.sweep = sweep_rate, start_hz, delay_s
        self.period_s, self.pulse, self.utc_offset_s = period_s, pulse, utc_offset_s
        # In the FPGA, as another program may have left it.
        self.decimation = 8
        self.fault = None
        self.register = 0
        self.values = {
            "sampling_frequency": "30720000",
            "voltage_filter_fir_en": "0",
            "frequency_available": "[325000000 1 3800000000]",
            "tx_path_rates": "BBPLL:8 DAC:8 T2:4 T1:4 TF:4 TXSAMP:1",
        }
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.fault = "unplug"
        self.shutdown()
        self.server_close()

    def now_s(self):
        return time.time() + self.utc_offset_s

    @property
    def rate_hz(self):
        return int(self.values["sampling_frequency"]) // self.decimation

    def read(self, device, name):
        # The PLL falls a hertz short, and each divider's output is cut to whole hertz.
        pll_hz = int(self.values["sampling_frequency"]) * _PLL_DIVISOR - 1
        stated_hz = pll_hz // _PLL_DIVISOR
        if name == "hardwaregain":
            return f"{float(self.values[name]):f} dB"
        chain = zip(("ADC", "R2", "R1", "RF", "RXSAMP"), (16, 8, 4, 4, 1), strict=True)
        rates = " ".join(f"{stage}:{pll_hz * times // _PLL_DIVISOR}" for stage, times in chain)
        return {
            **self.values,
            "direct_reg_access": hex(self.register),
            "sampling_frequency": str(stated_hz // (self.decimation if device == "adc" else 1)),
            "sampling_frequency_available": f"{stated_hz} {stated_hz // 8}",
            "rx_path_rates": f"BBPLL:{pll_hz} {rates}",
        }[name]

    def one_period(self):
        rate_hz, (sweep_rate, start_hz, delay_s) = self.rate_hz, self.sweep
        count = rate_hz * self.period_s
        center_hz = CONVERTER_HZ - int(self.values["frequency"])
        since_s = Fraction(start_hz) / Fraction(sweep_rate)
        signal = chirp(count, rate_hz, center_hz, sweep_rate, since_s, [(delay_s, 30)])
        near = np.arange(-23, 24)
        for second in range(self.period_s):
            edge = np.sinc(0.9 * near) * np.cos(np.pi * near / 48)
            signal[second * rate_hz + near] += self.pulse * edge
        return as_parts(np.conj(signal + noise(count, rate_hz, 0.001)), np.int16)[0]


class _Client(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        # A daemon that is killed resets its connections.
        with suppress(ConnectionError):
            self._serve()

    def _serve(self):
        for line in self.rfile:
            if self.server.fault == "unplug":
                return
            if words := line.decode().split():
                answer = getattr(self, f"do_{words[0]}", lambda *_: b"-22\n")(*words[1:])
                if answer is None:
                    return
                self.wfile.write(answer)

    def do_PRINT(self):
        return _sized(_description())

    def do_VERSION(self):
        return b"0.24.bench  \n"

    def do_EXIT(self):
        return None

    def do_TIMEOUT(self, *_):
        return b"0\n"

    do_SET = do_CLOSE = do_TIMEOUT

    def do_READ(self, *words):
        return _sized(self.server.read(words[0], words[-1]))

    def do_WRITE(self, *words):
        name, value = words[-2], self.rfile.read(int(words[-1])).decode().strip("\0\n")
        if name == "direct_reg_access" and " " in value:
            self.server.register &= ~int(value.split()[1], 0)
        elif name == "hardwaregain" and float(value) > 73:
            return b"-22\n"
        if (words[0], name) == ("adc", "sampling_frequency"):
            self.server.decimation = round(int(self.server.values[name]) / int(value))
        else:
            self.server.values[name] = value
        return f"{words[-1]}\n".encode()

    def do_OPEN(self, *_):
        self.samples = self.server.one_period()
        self.next = int(self.server.now_s() * self.server.rate_hz)
        self.server.register = 0x4
        return b"0\n"

    def do_READBUF(self, _, size):
        count, rate_hz = int(size) // 4, self.server.rate_hz
        if self.server.fault == "stall":
            self.server.fault = None
            return b""
        if self.server.fault == "overflow":
            self.server.fault, self.server.register = None, 0x4
            self.next += 3 * count
        places = np.arange(self.next, self.next + count) % len(self.samples)
        data = self.samples.take(places, 0).tobytes()
        self.next += count
        time.sleep(max(self.next / rate_hz - self.server.now_s(), 0))
        return f"{len(data)}\n00000003\n".encode() + data


def _sized(text):
    return f"{len(text)}\n{text}\n".encode()
