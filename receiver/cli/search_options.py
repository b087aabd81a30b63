"""The options of the commands that search a recording."""

import argparse
import re
from pathlib import Path

from receiver.settings import Settings
from receiver.settings.loading import validate
from receiver.settings.survey import Search

SEARCH_KEYS = ("rates_hz_per_s", "false_sweeps_per_hour", "effort_hz")


def add_search(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the search")
    group.add_argument(
        "--rates-hz-per-s",
        type=float,
        nargs="+",
        metavar="RATE",
        help="only these, negative for a downward sweep; default: all from 25e3 to 1e6",
    )
    # Before Python 3.14, argparse takes -29.4e3 for an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    group.add_argument("--false-sweeps-per-hour", type=float, metavar="N")
    group.add_argument(
        "--effort-hz", type=float, metavar="HZ", help="the sample rate searches every sample"
    )


def search_from(arguments: argparse.Namespace, settings: Settings | None) -> Search | None:
    """The command line adds to [search]. None if neither asks for a search."""
    search = settings.search if settings else None
    given = {key: value for key in SEARCH_KEYS if (value := getattr(arguments, key)) is not None}
    if not given:
        return search
    values = search.model_dump(exclude_unset=True) if search else {}
    return validate(values | given, Search, "command line", Path())
