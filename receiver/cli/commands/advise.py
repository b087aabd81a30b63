"""Rank your channels or bands for a path, from its soundings and the band's occupancy."""

import argparse
from pathlib import Path

from receiver.advice.channels import read_bands
from receiver.advice.choices import advise
from receiver.advice.situation import Situation
from receiver.advice.text import advice_text
from receiver.cli.advice_options import add_study, moment_from, study_from
from receiver.cli.output import emit, emit_json
from receiver.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_study(parser)
    parser.add_argument(
        "--ahead-s", type=float, default=0.0, metavar="S", help="choose for up to an hour from now"
    )
    link = parser.add_argument_group("your link, instead of the same keys in [advice]")
    link.add_argument("--channels", type=Path, metavar="FILE", help="TOML or CSV")
    link.add_argument("--width-hz", type=float, metavar="HZ")
    link.add_argument("--hold-s", type=float, metavar="S", help="how long a choice must last")
    link.add_argument("--power-offset-db", type=float, metavar="DB", help="over the sounder's")
    link.add_argument("--required-sir-db", type=float, metavar="DB")


def run(arguments: argparse.Namespace) -> None:
    if not 0 <= arguments.ahead_s <= 3600:
        raise InputError("--ahead-s is from 0 to 3600")
    with study_from(arguments) as (study, request):
        bands = read_bands(study.advice.channels, study.advice.width_hz)
        situation = Situation(study, request, moment_from(arguments, study, request))
        answer = advise(situation, bands, arguments.ahead_s)
        if arguments.plot:
            from receiver.plots.advice import plot_advice

            plot_advice(arguments.plot, situation, answer)
    if arguments.json:
        emit_json(answer)
    else:
        emit(advice_text(answer))
