"""Try the radio, GPS, clock, disk and processor, and say what to mend.

Exits with status 1 if a check fails. The station must not be running.
"""

import argparse
from dataclasses import asdict
from pathlib import Path

from receiver.cli.options import add_json, positive
from receiver.cli.output import emit, emit_json
from receiver.doctor import examine
from receiver.errors import OperationError
from receiver.settings import load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path)
    parser.add_argument(
        "--listen-s", type=positive, default=8.0, metavar="S", help="default: %(default)g"
    )
    add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    findings = []
    for finding in examine(load_settings(arguments.config), arguments.listen_s):
        findings.append(finding)
        if not arguments.json:
            emit(f"{finding.verdict:8} {finding.check:8} {finding.message}")
    failed = [finding.check for finding in findings if finding.verdict == "failed"]
    if arguments.json:
        emit_json({"ok": not failed, "checks": [asdict(finding) for finding in findings]})
    if failed:
        raise OperationError(f"failed: {', '.join(failed)}")
