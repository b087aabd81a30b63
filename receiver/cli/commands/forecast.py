"""Forecast each mode's MOF up to an hour ahead, on a sounded path or any other.

--verify replays the archive and scores the forecasts; --history prints the MOFs in it.
"""

import argparse
import json
import math

from receiver.advice import review, text
from receiver.advice.paths import Request
from receiver.advice.situation import Situation
from receiver.advice.study import Study
from receiver.cli.advice_options import add_study, moment_from, study_from, time_from
from receiver.cli.output import emit, emit_json
from receiver.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_study(parser)
    group = parser.add_argument_group("looking back")
    kind = group.add_mutually_exclusive_group()
    kind.add_argument("--verify", action="store_true", help="score forecast, persistence and model")
    kind.add_argument("--history", action="store_true", help="monthly medians; all with --json")
    group.add_argument("--since", metavar="UTC")
    group.add_argument("--until", metavar="UTC")


def run(arguments: argparse.Namespace) -> None:
    looking_back = arguments.verify or arguments.history
    if arguments.at if looking_back else arguments.since or arguments.until:
        raise InputError("--verify and --history take --since and --until; a forecast takes --at")
    with study_from(arguments) as (study, request):
        (_look_back if looking_back else _forecast)(arguments, study, request)


def _forecast(arguments: argparse.Namespace, study: Study, request: Request) -> None:
    situation = Situation(study, request, moment_from(arguments, study, request))
    answer = situation.as_json()
    if arguments.plot:
        from receiver.plots.advice import plot_advice

        plot_advice(arguments.plot, situation, answer)
    if arguments.json:
        emit_json(answer)
    else:
        emit(text.forecast_text(answer))


def _look_back(arguments: argparse.Namespace, study: Study, request: Request) -> None:
    if request.transmitter:
        raise InputError("a path with no sounder has no readings to look back on")
    since_s = time_from("--since", arguments.since) if arguments.since else -math.inf
    until_s = time_from("--until", arguments.until) if arguments.until else math.inf
    histories = review.select(study, request, since_s, until_s)
    replayed = review.trials(study, histories) if arguments.verify else []
    if arguments.plot:
        from receiver.plots.review import plot_review

        plot_review(arguments.plot, histories, replayed)
    if arguments.verify and arguments.json:
        emit_json(review.scores_json(study, histories, replayed))
    elif arguments.verify:
        emit(text.scores_text(review.scores_json(study, histories, replayed)))
    elif arguments.json:
        emit(json.dumps(review.history_json(study, histories), allow_nan=False))
    else:
        emit(text.history_text(histories, study.faults))
