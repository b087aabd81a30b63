"""Exit statuses that scripts rely on."""

import pytest

from receiver.archive.store import store
from tests.network_support import ionogram_at
from tests.support import EPOCH_S, sounder, write_toml


def test_settings_are_valid_before_their_recording_exists(tmp_path, ionosonde):
    radio = {"driver": "recording", "path": "night"}
    config = write_toml(
        tmp_path / "s.toml", station={"name": "rx"}, radio=radio, sounder=[sounder()]
    )
    outcome = ionosonde("check", config, "--json")
    assert (outcome.status, outcome.json["radio"]["path"]) == (0, str(tmp_path / "night"))
    assert "does not exist" in outcome.err
    outcome = ionosonde("process", tmp_path / "night", "--config", config, "--out", tmp_path)
    assert (outcome.status, "no such recording" in outcome.err) == (2, True)
    (tmp_path / "night.sigmf-meta").write_text("{")
    assert ionosonde("check", config).status == 2


@pytest.mark.parametrize(
    "words", ["plot {0} --out {0}", "export {0} --out {0}/a.csv", "simulate {0}/a"]
)
def test_a_file_in_place_of_the_output_folder_is_bad_input(tmp_path, ionosonde, words):
    path = store(tmp_path, ionogram_at(EPOCH_S))
    outcome = ionosonde(*(word.format(path) for word in words.split()))
    assert outcome.status == 2
    assert "cannot make the folder" in outcome.err
