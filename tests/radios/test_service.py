"""The systemd unit, the notify protocol, reloading, logs, doctor and the example stations."""

import logging
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from receiver.logs import set_up_logging
from tests.radios.gpsfake import free_port, gpsfake
from tests.radios.soapy_bench import device
from tests.support import free_endpoint, sounder, write_toml

ROOT = Path(__file__).parents[2]
UNIT = ROOT / "systemd/ionosonde.service"
RADIO = {"driver": "soapy", "sample_rate_hz": 1e5, "center_frequency_hz": 10.05e6}
SWEEP = sounder(period_s=1, start_hz=10.02e6, stop_hz=10.08e6, window_s=0.2)


def output_of(*command):
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_the_unit_verifies_and_is_confined(tmp_path):
    output_of("systemd-analyze", "verify", "--recursive-errors=no", UNIT)
    report = output_of("systemd-analyze", "security", "--offline=true", UNIT)
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 3.0
    (tmp_path / "etc/sysusers.d").mkdir(parents=True)
    shutil.copy(ROOT / "systemd/ionosonde.sysusers", tmp_path / "etc/sysusers.d/ionosonde.conf")
    output_of("systemd-sysusers", f"--root={tmp_path}")
    assert re.search(r"^plugdev:.*:ionosonde$", (tmp_path / "etc/group").read_text(), re.MULTILINE)


def test_the_udev_rules_name_every_usrp_on_usb():
    rules = (ROOT / "systemd/70-ionosonde.rules").read_text()
    pattern = r'^ATTR{idVendor}=="(.+?)", (?:ATTR{idProduct}=="(.+?)", )?GOTO="ionosonde_radio"'
    named = [f"({v}):({p or '.*'})" for v, p in re.findall(pattern, rules, re.MULTILINE)]
    # The B200 family in UHD's own rules, and one of NI's instruments that is no radio.
    for usb_id in ("2500:0020", "2500:0021", "2500:0022", "3923:7813", "3923:7814"):
        assert re.fullmatch("|".join(named), usb_id)
    assert not re.fullmatch("|".join(named), "3923:709b")


def test_failure_12_the_watchdog_starves_without_samples_and_reload_keeps_the_stream(
    soapy, station, tmp_path, monkeypatch
):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0ionosonde-test-{os.getpid()}")
        systemd.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@ionosonde-test-{os.getpid()}")

        def await_message(text):
            while text not in (message := systemd.recv(4096).decode()):
                pass
            return message

        radio = {**RADIO, "device": device(control=tmp_path, sweep_period=1)}
        daemon = station(radio=radio, sounder=[SWEEP])
        assert systemd.recv(4096) == b"READY=1"
        assert "STATUS=receiving; time from host" in await_message("WATCHDOG=1")

        daemon.config.write_text("[[sounder")
        daemon.process.send_signal(signal.SIGHUP)
        await_message("RELOADING=1")
        await_message("READY=1")
        changes = {"sounder": [{**SWEEP, "name": "new"}], "radio": {**radio, "gain_db": 3}}
        write_toml(daemon.config, **daemon.sections | changes)
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_for("column", lambda frame: frame.header["sounder"] == "new")
        assert daemon.status(lambda _: True)["radio"]["reopenings"] == 0

        (tmp_path / "unplug").touch()
        await_message("plugged in")
        assert "WATCHDOG" not in await_message("STATUS=")
        log = daemon.stop()
        await_message("STOPPING=1")
    assert "not reloaded" in log
    assert "the change to [radio] needs a restart" in log


def test_the_gps_places_the_station_and_its_loss_reaches_the_products(soapy, station):
    radio, port = {**RADIO, "device": device(sweep_period=1)}, free_port()
    with gpsfake("jl-micro-jlt", port):
        daemon = station(radio=radio, sounder=[SWEEP], gps={"port": port})
        header = daemon.wait_for("column", lambda f: "receiver_latitude_deg" in f.header).header
    assert header["receiver_latitude_deg"] == pytest.approx(-34.9082, abs=1e-3)
    daemon.wait_for("column", lambda f: "gpsd is unreachable" in f.header.get("time_warnings", ""))
    assert daemon.status(lambda _: True)["gps"]["state"] == "unreachable"


def test_doctor_names_what_is_wrong(soapy, ionosonde, tmp_path):
    def verdicts(radio, **sections):
        config = write_toml(
            tmp_path / "station.toml",
            station={"name": "rx"},
            radio={**RADIO, **radio},
            sounder=[SWEEP],
            publish={"bind": free_endpoint()},
            **sections,
        )
        outcome = ionosonde("doctor", config, "--json", "--listen-s", 0.3)
        return outcome.status, {
            c["check"]: f"{c['verdict']}: {c['message']}" for c in outcome.json["checks"]
        }

    status, checks = verdicts({"device": device(), "gain_db": 10})
    assert status == 0
    assert set(checks) == {"clock", "disk", "publish", "radio", "level", "time", "cpu"}
    assert checks["radio"].startswith("ok: Bench gives 0.1 MS/s")
    assert checks["time"].startswith("warning: from host")

    (tmp_path / "unplug").touch()
    faulty = {"gps": {"port": free_port()}, "archive": {"path": "unplug/ionograms"}}
    status, checks = verdicts({"device": device(control=tmp_path)}, **faulty)
    assert status == 1
    assert {name for name, text in checks.items() if text.startswith("failed")} == {
        "gps",
        "disk",
        "radio",
    }


def test_a_repeated_warning_is_thinned_out_and_others_are_not(capsys):
    set_up_logging(unattended=True)
    try:
        for number in range(1000):
            logging.getLogger("receiver.test").warning(
                "lost %d samples at 2026-01-01T%02d:00", number, number % 24
            )
        for name in ("tx1", "tx2", "tx3", "tx4", "tx5", "tx6"):
            logging.getLogger("receiver.test").warning("missed %s", name)
    finally:
        logging.getLogger().handlers.clear()
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 3 + 8 + 6
    assert lines[10].endswith("(512 times; next shown at 1024)")


def test_lines_for_the_journal_carry_their_priority(tmp_path):
    with (tmp_path / "journal").open("w") as journal:
        facts = os.fstat(journal.fileno())
        environment = {**os.environ, "JOURNAL_STREAM": f"{facts.st_dev}:{facts.st_ino}"}
        command = [sys.executable, "-m", "receiver", "run", tmp_path / "absent.toml"]
        # RestartPreventExitStatus in the unit relies on this status.
        assert subprocess.run(command, stderr=journal, env=environment, check=False).returncode == 2
    assert (tmp_path / "journal").read_text().startswith("<3>")


@pytest.mark.parametrize(
    "name", ["usrp-gpsdo", "rx888", "airspy-hf", "sdrplay", "rtl-sdr", "pluto-upconverter"]
)
def test_each_example_is_valid(ionosonde, name):
    assert ionosonde("check", ROOT / f"config/{name}.toml").status == 0


def test_failure_11_a_key_in_the_wrong_section_is_an_error(ionosonde, tmp_path):
    radio = {**RADIO, "device": device(), "receiver_delay_s": 1e-4}
    config = write_toml(tmp_path / "s.toml", station={"name": "rx"}, radio=radio, sounder=[SWEEP])
    outcome = ionosonde("check", config)
    assert outcome.status == 2
    assert "it belongs in [timing]" in outcome.err
