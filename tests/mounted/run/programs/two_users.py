"""As root: start a user's launcher, and print who can reach it. Arguments: the uid, and options."""

import os
import subprocess
import sys
import time
from pathlib import Path

OWNER, OPTIONS, STRANGER = int(sys.argv[1]), sys.argv[2:], 4321
RUN = [sys.executable, "-m", "fusetty", "run", "--no-mount"]
TARGET = """import ctypes, os, select
ctypes.CDLL(None).prctl(0x59616D61, ctypes.c_long(-1))  # so that Yama is not what refuses
print(os.getpid(), os.getppid(), flush=True)
while not select.select([0], [], [], 0.05)[0]: os.stat("/")"""
CONNECT = """import socket, sys
for path in sys.argv[1:]:
    print(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET).connect_ex(path))"""


def as_user(uid, *command):
    return ["setpriv", f"--reuid={uid}", f"--regid={uid}", "--clear-groups", *command]


def named_sockets(pid):
    held = {os.readlink(link) for link in Path(f"/proc/{pid}/fd").iterdir()}
    rows = map(str.split, Path(f"/proc/{pid}/net/unix").read_text().splitlines())
    return sorted({row[7] for row in rows if len(row) > 7 and f"socket:[{row[6]}]" in held})


def errors_of_connecting(uid, paths):
    return subprocess.check_output(as_user(uid, sys.executable, "-Sc", CONNECT, *paths)).split()


def can_attach(uid, pid):
    command = as_user(uid, *RUN, "--", "strace", "-qp", pid)
    with subprocess.Popen(command, stderr=subprocess.PIPE) as strace:
        seen = any(b'"/"' in line for line in strace.stderr)
        strace.terminate()
    return seen


def tracer_of(pid):
    return Path(f"/proc/{pid}/status").read_text().partition("TracerPid:")[2].split()[0]


command = as_user(OWNER, *RUN, *OPTIONS, "--", sys.executable, "-Sc", TARGET)
with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as front:
    target, supervisor = front.stdout.readline().split()
    paths = named_sockets(supervisor)
    print("sockets:", *(os.path.basename(path) for path in paths))
    for name, uid in ("owner", OWNER), ("root", 0), ("stranger", STRANGER):
        print(f"{name} connects:", *map(int, errors_of_connecting(uid, paths)))
    print("stranger attaches:", can_attach(STRANGER, target))
    print("still ours:", tracer_of(target) == supervisor)
    print("root attaches:", can_attach(0, target))
deadline = time.monotonic() + 30
while os.path.exists(os.path.dirname(paths[0])) and time.monotonic() < deadline:
    time.sleep(0.01)
print("left behind:", os.path.exists(os.path.dirname(paths[0])))
