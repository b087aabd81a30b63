"""Small files that would keep a parser busy for minutes are refused by a stated limit."""

import tarfile
from dataclasses import replace

import numpy as np
import pytest

from receiver.chirpsounder2.ini import Ini
from receiver.errors import InputError
from receiver.recordings import open_recording
from receiver.settings import load_settings
from tests.support import EPOCH_S, blocks_of, products_of, settings_for, sounder, write_sigmf

FIRST = {"sample_start": 0, "frequency": 1e7, "datetime": "2026-09-21T14:00:00Z"}


def retuning(path, captures, samples_each):
    later = [{"sample_start": n * samples_each, "frequency": 1e7 + n} for n in range(1, captures)]
    return write_sigmf(path, bytes(2 * captures * samples_each), "ci8", 1e5, [FIRST, *later])


def test_retunes_are_limited_by_the_samples_between_them(ionosonde, tmp_path):
    outcome = ionosonde("info", retuning(tmp_path / "a", 9000, 10))
    assert (outcome.status, "The limit is 2,000" in outcome.err) == (2, True)
    assert (
        len(ionosonde("info", retuning(tmp_path / "b", 2100, 1000), "--json").json["retunes"])
        == 2099
    )


@pytest.mark.parametrize(
    ("captures", "facts"), [([{}] * 250_001, {}), ([FIRST], {"extensions": [{}] * 1001})]
)
def test_long_lists_in_sigmf_metadata(tmp_path, captures, facts):
    with pytest.raises(InputError, match="limit"):
        open_recording(write_sigmf(tmp_path / "a", bytes(8), "ci8", 1e5, captures, **facts))


def test_an_archive_of_countless_files(tmp_path):
    (path := tmp_path / "a.sigmf").write_bytes(tarfile.TarInfo("x").tobuf() * 10_001)
    with pytest.raises(InputError, match="limit of 10,000 files"):
        open_recording(path)


@pytest.mark.parametrize(
    "line",
    [
        "a" + ".a" * 200_000 + " = 1",
        "[a" + ' . "\\".#"' * 20 + "]",
        "x = { s = '''\"''', a" + ".'#'" * 20 + " = 1 }",
    ],
    ids=["bare", "quoted", "inline"],
)
def test_dotted_toml_keys(tmp_path, line):
    (path := tmp_path / "a.toml").write_text(f'text = """\n"""\n{line}\n')
    with pytest.raises(InputError, match=r"line 3: .* limit of 16 parts"):
        load_settings(path)


def test_dots_in_toml_strings_and_comments_are_no_keys(tmp_path):
    dots = "a." * 20
    (path := tmp_path / "a.toml").write_text(
        f'# {dots}\n[search]\n[station]\nname = "{dots}" # it\'s {dots}'
    )
    assert load_settings(path).station.name == dots


def nested(leaf, levels, width):
    lines = [f"k{n + 1} = " + f"%(k{n})s" * width for n in range(levels)]
    return "\n".join([f"k0 = {leaf}", *lines])


@pytest.mark.parametrize(
    "text",
    [
        nested("x", 9, 10),
        nested("", 9, 10),
        nested("x" * 10_000, 2, 30),
        "a = %(a)s",
        "a" + " " * 100_000 + "b",
        "no value\n" * 50_000,
        "".join(f"[s{n}]\n" for n in range(99)) + "[DEFAULT]\n" + nested("", 99, 0),
    ],
    ids=["nested", "empty", "long", "circular", "spaces", "faults", "defaults"],
)
def test_ini_files(tmp_path, text):
    (path := tmp_path / "a.ini").write_text(f"[config]\n{text}\n")
    with pytest.raises(InputError, match="limit"):
        Ini(path)


def test_ordinary_references_in_an_ini_file_still_expand(tmp_path):
    text = '[DEFAULT]\nroot = /data\n[config]\nday = %(ROOT)s/1\nout = "%(day)s/100%%"\n'
    (path := tmp_path / "a.ini").write_text(text)
    assert Ini(path).get("config", "out", "") == "/data/1/100%"


def test_a_long_list_of_timings_and_a_huge_number(ionosonde, tmp_path):
    (ini := tmp_path / "a.ini").write_text(f"[lfm]\nsounder_timings = {[{}] * 1001}\n")
    (toml := tmp_path / "a.toml").write_text(f"[radio]\nspeed = 0x{'f' * 10_000}\n")
    assert "limit of 1,000 entries" in ionosonde("import-config", ini).err
    assert "too large" in ionosonde("check", toml).err


def test_many_long_gaps_do_not_each_list_every_sweep_that_they_missed():
    """Each of 50 gaps hides 899 sweeps."""
    starts = 900 * 3600 * 10**5 * np.arange(50)
    stream, (block,) = blocks_of(np.zeros((1, 10, 2), np.int16), 1e5, 1e7, EPOCH_S + 100)
    blocks = [replace(block, index=int(start)) for start in starts]
    missed = products_of(settings_for(sounder()), stream, blocks)
    assert len(missed) < 1100
    assert sum(report.attributes.get("sweeps", 1) for report in missed) == 49 * 900 + 1
