"""What `fusetty run` costs commands, beside their plain time."""

import statistics
import subprocess
import sys
import time

RUN = [sys.executable, "-m", "fusetty", "run", "--"]
COMMANDS = {
    "find": "find /usr/share /usr/lib",
    "du": "du -s /usr/share",
    "500 forks and execs": "for n in $(seq 500); do /bin/true; done",
    "20,000 times [ -f ]": "for n in $(seq 20000); do [ -f /etc/passwd ]; done",
}
ON_A_PTY = {  # under --ptys
    "20,000 lines on a pty": "script -c 'for n in $(seq 20000); do echo $n; done' /dev/null",
}


def _seconds(prefix, command):
    """By the shell's own clock, so that starting the launcher is not counted."""
    script = f"TIMEFORMAT=%R; time {{ {command}; }} > /dev/null 2>&1"
    done = subprocess.run([*prefix, "bash", "-c", script], input=b"", stderr=subprocess.PIPE)
    return float(done.stderr)


def _start_and_end():
    began = time.perf_counter()
    subprocess.run([*RUN, "true"], check=True)
    return time.perf_counter() - began


def report(rounds):
    print(f"\n{'under fusetty run':<26}{'launched':>10}{'plain':>10}  median ratio (range)")
    for name, command in (COMMANDS | ON_A_PTY).items():
        run = [*RUN[:-1], "--ptys", "--"] if name in ON_A_PTY else RUN
        _seconds([], command)  # fills the caches
        times = [(_seconds(run, command), _seconds([], command)) for _ in range(rounds)]
        ratios = [ours / plain for ours, plain in times]
        figures = "".join(f"{statistics.median(t):8.3f} s" for t in zip(*times, strict=True))
        print(
            f"{name:<26}{figures}  {statistics.median(ratios):.2f} of its time "
            f"({min(ratios):.2f} to {max(ratios):.2f})",
            flush=True,
        )
    seconds = statistics.median(_start_and_end() for _ in range(rounds))
    print(f"{'true, with a private mount':<26}{seconds:8.3f} s")
