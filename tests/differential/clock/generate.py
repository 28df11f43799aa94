"""Seeded sequences of waits, timers, signals, threads and forks, for programs/sequence.c."""

import random

MS, MINUTE = 10**6, 60 * 10**9
_EVENTS, _WAYS = 7, 3  # as many as cases.h has
_DEEPEST = 2


def sequence(seed):
    return "".join(f"{step}\n" for step in _steps(random.Random(seed), set(), 0))


def _setting(choose):
    return choose.choice([0, 1, MS, MS, 10 * MINUTE]), choose.choice([0, 0, 20 * MINUTE])


def _steps(choose, pending, depth):
    """`pending` has the timers whose signals may not have been taken. Two share each signal."""
    for _ in range(choose.randint(2, 14 >> depth)):
        kinds = ["wait"] * 4 + ["timer"] * 4 + ["timerfd", "ticks", "take", "kill", "compute"]
        kind = choose.choice(kinds + ["sleeper"] + ["thread", "fork"] * (depth < _DEEPEST))
        timer = choose.randrange(4)
        # POSIX does not say what becomes of a pending signal when its timer is set again.
        if kind == "take" or (kind == "timer" and timer in pending):
            pending -= {timer, timer ^ 1}
            yield f"take {timer} {choose.randrange(_WAYS)}"
        if kind == "wait":
            call, event, agent = (choose.randrange(count) for count in (1000, _EVENTS, 2))
            yield f"wait {call} {event} {agent} {choose.choice([0, MS // 10, MS])}"
        elif kind == "timer":
            pending.add(timer)
            yield "timer {} {} {}".format(timer, *_setting(choose))
        elif kind == "timerfd":
            yield "timerfd {} {} {}".format(timer % 2, *_setting(choose))
        elif kind in ("ticks", "kill"):
            yield f"{kind} {timer % 2 if kind == 'ticks' else timer}"
        elif kind in ("compute", "sleeper"):
            yield f"{kind} {choose.choice([MS, 7 * MS])}"
        elif kind in ("thread", "fork"):
            yield kind + "{"
            yield from _steps(choose, pending if kind == "thread" else set(), depth + 1)
            yield "}"
    if not depth:
        yield from (f"take {timer} {choose.randrange(_WAYS)}" for timer in (0, 2))
