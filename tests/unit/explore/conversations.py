"""Clean runs, made up."""

from dataclasses import replace

from fusetty.explore.planning import cases_in
from fusetty.explore.scope import Scope
from fusetty.explore.target import Target
from fusetty.explore.traffic import Span, Traffic


def events_of(*turns):
    """Requests and replies in turn, a second apart and a byte at a time."""
    return [
        {
            "time": n + at / 960,
            "event": ("tx", "rx")[n % 2],
            "data": f"{byte:02x}",
            "format": "9600 8N1",
        }
        for n, data in enumerate(turns)
        for at, byte in enumerate(data)
    ]


def target_of(*turns, block=None, facts=(), **scope):
    """The block holds so many of the turns, or else all."""
    end = len(events_of(*turns[:block]))
    said = Traffic(events_of(*turns), Span(0, end, end))
    conversation = replace(said.conversation(), **dict(facts))
    return Target(Scope(**scope), conversation, said.exchanges(), said.later)


def cases_of(*turns, **options):
    target = target_of(*turns, **options)
    return list(cases_in(target, target.scope.kinds))
