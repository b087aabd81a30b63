"""The commands that open the README run as they are written, in their order."""

import re
import shlex
from pathlib import Path

from receiver.cli import _parser

ROOT = Path(__file__).parent.parent
OPENING = (ROOT / "README.md").read_text("utf-8").partition("\n## ")[0]
COMMANDS = [
    shlex.split(line, comments=True)
    for block in re.findall(r"```sh\n(.*?)```", OPENING, re.DOTALL)
    for line in block.splitlines()
]
#: These run until they are stopped, on fixed ports. Their own tests run them on free ones.
ENDLESS = ("run", "subscribe", "demo")


def test_the_commands_run_in_an_empty_folder(tmp_path, monkeypatch, ionosonde):
    monkeypatch.chdir(tmp_path)
    makefile, printed = (ROOT / "Makefile").read_text(), {}
    for program, *words in COMMANDS:
        if program == "make":
            assert re.search(rf"^{words[0]}:", makefile, re.MULTILINE)
        elif program == ".":
            assert f"BIN := {Path(words[0]).parent}\n" in makefile
        elif words[0] in ENDLESS:
            arguments = _parser(words[0]).parse_args(words)
            assert words[0] != "run" or ionosonde("check", arguments.config).status == 0
        else:
            outcome = ionosonde(*words)
            assert (program, outcome.status) == ("ionosonde", 0), outcome.err
            assert "warning" not in outcome.err
            printed[words[0]] = outcome.out
    (picture,) = Path().rglob("*.png")
    assert str(picture) in printed["process"]
    # The simulated trace has its nose in the band, so the MOF is a value and not a bound.
    assert re.search(r"MOF \d", printed["process"])
    assert "MOF" in printed["scale"]
