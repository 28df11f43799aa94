"""Real processes in a real session, for tests of who gets which signal. They need no mount."""

import contextlib
import os
import select
import signal
import subprocess
import sys

from fusetty.host.pidfd import pidfd_open, pidfd_send_signal
from fusetty.model import abi

PROGRAM = """
import os, signal, sys
WATCHED = {signal.SIGINT, signal.SIGQUIT, signal.SIGTSTP, signal.SIGHUP, signal.SIGTTIN,
           signal.SIGTTOU, signal.SIGWINCH, signal.SIGUSR1, signal.SIGRTMAX}
for number in WATCHED:
    signal.signal(number, lambda *_: None)
name = "leader"
for other in ("mate", "job", "ignoring", "blocking", "stranger"):
    if os.fork() == 0:
        name = other
        break
if name == "stranger":
    os.setsid()
elif name not in ("leader", "mate"):
    os.setpgid(0, 0)
for number in (signal.SIGTTIN, signal.SIGTTOU):
    if name == "ignoring":
        signal.signal(number, signal.SIG_IGN)
    if name == "blocking":
        signal.pthread_sigmask(signal.SIG_BLOCK, [number])
arrived, wakeup = os.pipe2(0)
os.set_blocking(wakeup, False)
signal.set_wakeup_fd(wakeup)
os.write(1, b"%s %d\\n" % (name.encode(), os.getpid()))
while True:
    got = os.read(arrived, 1)[0]
    os.write(1, b"%s %d\\n" % (name.encode(), got))
"""


class Session:
    """A leader, a mate in its group, three jobs in groups of their own, and a stranger."""

    def __init__(self, file):
        self.file, self.rig = file, file.rig
        self._leader = subprocess.Popen(
            [sys.executable, "-S", "-c", PROGRAM], stdout=subprocess.PIPE, start_new_session=True
        )
        self.pids = dict(self._line() for _ in range(6))
        self._pidfds = {name: pidfd_open(pid) for name, pid in self.pids.items()}

    def _line(self):
        name, number = self._leader.stdout.readline().split()
        return name.decode(), int(number)

    def call(self, who, start):
        return self.rig.call(start, pid=self.pids[who])

    def ioctl(self, who, command, argument=0):
        return self.file.begin_ioctl(command, argument, pid=self.pids[who])

    def read(self, who):
        return self.call(who, lambda call: self.file.handle.read(call, 100))

    def write(self, who, data=b"x"):
        return self.call(who, lambda call: self.file.handle.write(call, data))

    def foreground(self, who):
        self.file.handle.terminal.jobs.foreground = self.pids[who]

    def signals(self):
        """Who has got what since the last call. Markers show that nothing more is coming."""
        got = {}
        for marker in (signal.SIGUSR1, signal.SIGRTMAX):  # handlers may run in any order: so twice
            for name in self._pidfds:
                pidfd_send_signal(self._pidfds[name], marker)
            waiting = set(self._pidfds)
            while waiting:
                name, number = self._line()
                if number == marker:
                    waiting.remove(name)
                else:
                    got[name] = signal.Signals(number).name
        return got

    def end_leader(self):
        pidfd = self._pidfds.pop("leader")
        pidfd_send_signal(pidfd, signal.SIGKILL)
        select.select([pidfd], [], [])
        os.close(pidfd)
        self.rig.filesystem.system.sessions.reap()
        self.rig.settle()

    def close(self):
        for pidfd in self._pidfds.values():
            pidfd_send_signal(pidfd, signal.SIGKILL)
            os.close(pidfd)
        self._leader.stdout.close()
        self._leader.wait()


@contextlib.contextmanager
def session_on(file):
    with contextlib.closing(Session(file)) as session:
        session.ioctl("leader", abi.TIOCSCTTY).result()
        yield session


def to(names, signal_name):
    return dict.fromkeys(names.split(), signal_name)


GROUP, EVERYONE = "leader mate", "leader mate job ignoring blocking"
