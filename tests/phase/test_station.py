"""The phase products in the real daemon, and in `process`."""

import numpy as np
import pytest

from receiver import Subscriber, read_ionogram
from receiver.archive.naming import parse_name
from receiver.archive.reading import ionogram_files
from receiver.errors import InputError
from receiver.scaling import reading
from tests.phase import signals as s
from tests.support import EPOCH_S, free_endpoint


def run_station(folder, spawn, scene, start_s, **sections):
    """Its frames, and the words that give `process` the same work."""
    endpoint = free_endpoint()
    radio = {"driver": "recording", "path": "in.sigmf-meta", "speed": 0}
    given = s.record(folder, scene, start_s, radio=radio, publish={"bind": endpoint}, **sections)
    frames = []
    with Subscriber(endpoint) as subscriber:
        daemon = spawn("run", given[-1])
        while not frames or frames[-1].header.get("state") != "stopped":
            frames.append(subscriber.receive(120) or pytest.fail("the daemon fell silent"))
    assert daemon.wait(60) == 0
    return frames, daemon.stderr.read(), (*given, "--out", folder / "out", "--json")


def test_a_sweep_gives_a_phase_frame_and_the_scaler_gets_o_and_x(
    tmp_path, spawn, ionosonde, monkeypatch
):
    scene = s.Scene([s.Path(0.006, 200e-12, gains=s.circular(False))])
    sections = {
        "phase.band": s.band(300e3),
        "phase.antenna": s.array(),
        "phase.polarisation": {"north_channel": 0, "east_channel": 1, "dip_deg": 70},
    }
    frames, log, words = run_station(tmp_path, spawn, scene, scene.start_s, **sections)
    (frame,) = [frame for frame in frames if frame.kind == "phase"]
    assert frame.arrays["ray_slope_s_per_hz"] == pytest.approx([200e-12], rel=0.05, abs=0)
    assert "only 2 channels" in frame.header["direction_refusal"]
    assert "only 2 channels" in log
    (stored,) = map(read_ionogram, ionogram_files([tmp_path / "ionograms"]))
    np.testing.assert_array_equal(stored.variables["snr_o_db"].values, frame.arrays["snr_o_db"])

    seen, scale = [], reading.scale
    monkeypatch.setattr(reading, "scale", lambda i: seen.extend(i.variables) or scale(i))
    outcome = ionosonde("process", *words)
    assert {"snr_o_db", "snr_x_db", "ray_delay_s"} <= set(seen)
    assert "only 2 channels" in outcome.err


def test_a_quick_sounder_gives_doppler_spectra_and_no_ionograms(tmp_path, spawn, ionosonde):
    train = s.Repeater([(0.004, s.shifted(-0.6))], duration_s=7)
    doppler = {"phase.doppler": {"integration_s": 4}}
    frames, _, words = run_station(tmp_path, spawn, train, EPOCH_S, **doppler)
    assert {frame.kind for frame in frames} == {"status", "doppler"}
    shifts_hz = [f.arrays["ray_doppler_hz"][0] for f in frames if f.topic == "doppler/rx/tx/"]
    assert shifts_hz == pytest.approx([-0.6, -0.6], abs=0.02)
    assert frames[-1].header["doppler_archive"]["done"] == 2

    root = tmp_path / "ionograms"
    names = sorted(str(path.relative_to(root)) for path in root.rglob("*.nc"))
    # Retention knows them, and nothing takes them for ionograms.
    assert [parse_name(name).is_ionogram for name in names] == [False, False]
    with pytest.raises(InputError, match="no ionograms"):
        ionogram_files([root])
    result = ionosonde("process", *words).json
    assert (result["ionograms"], result["doppler"]) == (
        [],
        [str(tmp_path / "out" / n) for n in names],
    )
