import json

import netCDF4
import numpy as np
import pytest
import xarray

from receiver import FrameError, InputError, Ionogram, read_ionogram
from receiver.archive.store import store
from receiver.durable import replacing
from receiver.ionogram import Variable
from receiver.network.frames import decode, encode, frame_of


def ionogram(**attributes):
    return Ionogram(
        {
            "format_version": 1,
            "station": "Tromsø",
            "sounder": "tx",
            "mode": "oblique",
            "chirp_time": "2026-12-31T23:59:59.999999999Z",
            "time_uncertainty_s": float("nan"),
            **attributes,
        },
        {
            "frequency_hz": Variable(("frequency_hz",), np.array([5e6, 6e6])),
            "delay_s": Variable(("delay_s",), np.array([1e-3, 2e-3, 3e-3])),
            "snr_db": Variable(("frequency_hz", "delay_s"), np.float32([[1, 2, 3], [np.nan] * 3])),
        },
    )


def wire(product):
    return [bytes(part) for part in encode(frame_of(product))]


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_xarray_reads_the_file(tmp_path, engine):
    path = store(tmp_path, ionogram())
    assert path.parent == tmp_path / "2026-12-31"
    with xarray.open_dataset(path, engine=engine) as data:
        assert float(data.snr_db.sel(frequency_hz=5e6, delay_s=2e-3)) == 2
        assert data.snr_db[1].isnull().all()
        assert data.attrs["station"] == "Tromsø"


def test_a_minimal_file_from_another_writer_is_read(tmp_path):
    with netCDF4.Dataset(tmp_path / "x.nc", "w") as file:
        file.mode = "vertical"
        for name, dimension in (("frequency_hz", "f"), ("delay_s", "d")):
            file.createDimension(dimension, 2)
            file.createVariable(name, "f8", (dimension,))[:] = [1, 2]
        file.createVariable("snr_db", "f4", ("f", "d"), fill_value=-999)[0] = [7, 8]
    read = read_ionogram(tmp_path / "x.nc")
    np.testing.assert_array_equal(read.snr_db, [[7, 8], [np.nan, np.nan]])
    assert read.attributes == {"mode": "vertical"}
    assert set(read.variables) == {"frequency_hz", "delay_s", "snr_db"}


SQUARE_DB = np.array([[7.25, np.nan], [0, -3.5]])


def square():
    axes = {"frequency_hz": [5e6, 6e6], "delay_s": [1e-3, 2e-3]}
    return xarray.Dataset({"snr_db": (tuple(axes), SQUARE_DB)}, axes, {"mode": "oblique"})


@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "i2", "scale_factor": 0.25, "add_offset": 10, "_FillValue": -32768},
        {"dtype": "f4", "missing_value": 999.9, "_FillValue": None},
    ],
    ids=["packed", "missing_value"],
)
def test_netcdfs_encodings_are_undone(tmp_path, encoding):
    square().to_netcdf(tmp_path / "x.nc", encoding={"snr_db": encoding})
    np.testing.assert_array_equal(read_ionogram(tmp_path / "x.nc").snr_db, SQUARE_DB)


@pytest.mark.parametrize(("dtype", "fill"), [("f4", None), ("f8", False), ("i2", None)])
def test_masked_cells_are_missing_without_a_fill_value_of_their_own(tmp_path, dtype, fill):
    square().drop_vars("snr_db").to_netcdf(tmp_path / "x.nc")
    with netCDF4.Dataset(tmp_path / "x.nc", "a") as file:
        snr_db = file.createVariable("snr_db", dtype, ("frequency_hz", "delay_s"), fill_value=fill)
        snr_db[:] = np.ma.masked_equal([[7, 1], [0, -3]], 1)
    np.testing.assert_array_equal(read_ionogram(tmp_path / "x.nc").snr_db, [[7, np.nan], [0, -3]])


def test_named_dimensions_may_come_in_either_order(tmp_path):
    square().transpose().to_netcdf(tmp_path / "x.nc")
    np.testing.assert_array_equal(read_ionogram(tmp_path / "x.nc").snr_db, SQUARE_DB)


def test_netcdf_3_is_named(tmp_path):
    square().to_netcdf(tmp_path / "x.nc", format="NETCDF3_CLASSIC")
    with pytest.raises(InputError, match="it is netCDF-3"):
        read_ionogram(tmp_path / "x.nc")


def test_other_files_are_refused_with_the_cause(tmp_path):
    path = store(tmp_path, ionogram(format_version=2))
    with pytest.raises(InputError, match="later release"):
        read_ionogram(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="not a readable netCDF-4"):
        read_ionogram(path)


@pytest.mark.parametrize("name", ["../../up", "<b>=1+1", "-rf", ".", "$x^$", "語" * 64])
def test_names_stay_text_in_paths_and_plots(tmp_path, ionosonde, name):
    path = store(tmp_path, ionogram(station=name, sounder=name))
    assert path.resolve().parent.parent == tmp_path.resolve()
    assert path.name[0] not in ".-"
    assert read_ionogram(path).attributes["station"] == name
    if name.isascii():
        assert ionosonde("plot", path).status == 0
        assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "a.nc").write_text("old")
    with pytest.raises(OSError, match="full"), replacing(tmp_path / "a.nc") as temporary:
        assert temporary.suffix != ".nc"
        temporary.write_text("ne")
        raise OSError("full")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a.nc", "old")]


def test_a_frame_needs_only_a_json_parser():
    topic, header, *parts = wire(ionogram(sounder="a/b"))
    assert topic.decode() == "ionogram/Tromsø/a%2Fb/"
    header = json.loads(header, parse_constant=pytest.fail)
    assert header["time_uncertainty_s"] is None
    assert [a["name"] for a in header["arrays"]] == ["frequency_hz", "delay_s", "snr_db"]
    assert (header["arrays"][2]["dtype"], header["arrays"][2]["shape"]) == ("<f4", [2, 3])
    assert np.frombuffer(parts[2], "<f4")[:3].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'"<f4"', b'"|O"'),
        (b"[2, 3]", b"[2, 4]"),
        (b"[2, 3]", b"[-1, 3]"),
        (b'"snr_db"', b'"../x"'),
        (b'"tx"', b'"other"'),
        (b'"arrays"', b'"other"'),
        (b"{", b"["),
    ],
)
def test_malformed_frames_are_refused(old, new):
    parts = wire(ionogram())
    assert decode(parts).ionogram().snr_db.shape == (2, 3)
    with pytest.raises(FrameError):
        decode([parts[0], parts[1].replace(old, new), *parts[2:]])
