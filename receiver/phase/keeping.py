"""From trains of short sweeps to reports and files."""

from collections.abc import Iterable
from pathlib import Path

from receiver.archive.doppler import store_doppler
from receiver.phase.stored import DopplerReport, log_refusals
from receiver.phase.trains import Train
from receiver.settings import Settings
from receiver.settings.phase import Phase


def report_on(phase: Phase, train: Train) -> DopplerReport:
    # Imported here, so that the daemon's own process never loads the analysis.
    from receiver.phase.doppler import analyse_train

    return analyse_train(phase, train)


def keep_trains(
    settings: Settings, trains: Iterable[Train], root: Path
) -> list[tuple[DopplerReport, Path | None]]:
    """Analyse and store them now. A refused train is logged, and has no file."""
    reports = [report_on(settings.phase or Phase(), train) for train in trains]
    for report in reports:
        log_refusals(report.attributes)
    return [(r, store_doppler(root, r) if r.variables else None) for r in reports]


def files_of(settings: Settings, trains: Iterable[Train], root: Path) -> list[str]:
    return [str(path) for _, path in keep_trains(settings, trains, root) if path]
