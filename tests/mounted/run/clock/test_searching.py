"""What a search needs of the clock: oversleeping, and workers with clocks of their own."""

import sys

import pytest

from tests.mounted.run.launching import RUN, compiled
from tests.mounted.server.test_permissions import as_nobody  # noqa: F401
from tests.mounted.tools import output

BARE = [*RUN, "--clock", "simulated", "--no-mount", "--"]
pytestmark = pytest.mark.timeout(300)

POLLER = r"""#include <stdio.h>
#include <time.h>
#include <unistd.h>
static long now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec * 1000000 + t.tv_nsec / 1000;
}
int main(int argc, char **argv) {
    long began = now(), turns = 0;
    while (now() - began < 500000 || (argc > 1 && turns < 500)) turns++, usleep(1000);
    printf("%ld %ld ", (now() - began) / 10000, turns / 100);
}"""
SEARCH = """import subprocess, sys
from fusetty.host.clock import oversleeping
for _ in range(2):
    with oversleeping("a test") as run:
        subprocess.run(sys.argv[1:])
    print(run.went_astray, flush=True)"""


def test_a_polling_program_oversleeps_and_gives_up_on_time(tmp_path):
    said = output(*BARE, sys.executable, "-c", SEARCH, compiled(tmp_path, POLLER), timeout=200)
    assert said == "50 5 False\n50 0 False\n"


def test_a_program_that_counts_its_turns_is_found_out(tmp_path):
    program = compiled(tmp_path, POLLER), "count"
    said = output(*BARE, sys.executable, "-c", SEARCH, *program, timeout=200)
    assert said.split()[2::3] == ["False", "True"]


WORKERS = """import os, signal, subprocess, sys, time
from fusetty.client.own_clock import own_clock_command
def start(script, **options):
    command = [*own_clock_command(dev=True), "sh", "-c", script, sys.executable]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options)
began, (reader, writer) = time.monotonic(), os.pipe()
port = '''import fusetty, os, serial, time
with fusetty.mount() as dev, serial.Serial(dev.add_port(adapter="ftdi").device, timeout=3600) as s:
    began = time.monotonic()
    os.write(int(os.environ["FD"]), b"%a %d" % (s.read(), time.monotonic() - began))'''
environment = os.environ | {"FD": str(writer), "PORT": port}
sleeper = start('pwd; "$0" -c "$PORT"; exit 3', cwd="/usr", env=environment, pass_fds=[writer])
os.close(writer)
for number in signal.SIGTERM, signal.SIGKILL:
    victim = start("echo; exec sleep infinity")
    victim.stdout.readline()
    victim.send_signal(number)
    print(victim.stdout.read(), victim.wait(), end="")
print("", sleeper.stdout.read().strip(), sleeper.wait(), open(reader).read())
print(time.monotonic() - began < 3600)"""
FROM_WORKERS = " -15 -9 /usr 3 b'' 3600\nTrue\n"


@pytest.mark.heavy
@pytest.mark.parametrize("launcher", [BARE, []], ids=["simulated", "real"])
def test_a_worker_has_its_own_clock_and_is_otherwise_like_a_child(launcher):
    assert output(*launcher, sys.executable, "-c", WORKERS, timeout=200) == FROM_WORKERS


@pytest.mark.heavy
def test_the_workers_of_a_user_who_is_not_root(as_nobody):  # noqa: F811
    command = 'fusetty run --clock simulated --no-mount --dev -- python -c "$1"'
    assert as_nobody(command, WORKERS) == FROM_WORKERS
