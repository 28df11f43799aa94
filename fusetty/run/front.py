"""The process that the user started. It stands in for the command."""

import contextlib
import fcntl
import os
import resource
import signal
import socket

from fusetty.errors import Error
from fusetty.host import sockets
from fusetty.host.pidfd import pidfd_send_signal
from fusetty.run.calls.seccomp import Listener
from fusetty.run.job import OUR_FAILURE, Job, complain
from fusetty.run.supervisor import let_go_of_files, supervise

_PASSED_ON = {
    *(signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGALRM),
    *(signal.SIGUSR1, signal.SIGUSR2, signal.SIGWINCH, signal.SIGCONT),
}
_AWAITED = {*_PASSED_ON, signal.SIGIO}
_SI_KERNEL, _LONGEST = 0x80, 8192


def run(job: Job) -> int:
    mask = {int(number) for number in signal.pthread_sigmask(signal.SIG_BLOCK, _AWAITED)}
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    if (supervisor := os.fork()) == 0:
        ours.close()
        try:
            sockets.make_directory()
            supervise(job, theirs, mask)
        except Exception as error:  # by now the supervisor may have let go of standard error
            known = isinstance(error, Error | OSError)
            theirs.send(os.fsencode(f"!{error}" if known else f"!bug: {error!r}"))
        finally:
            sockets.remove_directory(os.getpid())
            os._exit(0)
    theirs.close()
    word, fds, _, _ = socket.recv_fds(ours, _LONGEST, 2)
    if not fds:
        job.fail(os.fsdecode(word[1:]) or "the supervisor was killed")
        sockets.remove_directory(supervisor)
        os.waitpid(supervisor, 0)
        return OUR_FAILURE
    if job.report is not None:
        os.close(job.report)
    word = _pass_signals_on(job, ours, fds[0])
    if has_failed := word[:1] in (b"", b"!"):
        sockets.remove_directory(supervisor)
    os.waitpid(supervisor, os.WNOHANG)
    if has_failed:
        cause = os.fsdecode(word[1:]) or "it was killed"
        complain(f"the command runs on without its supervisor: {cause}")
        for listener in fds[1:]:
            _leave_a_stand_in(Listener(listener))
        return OUR_FAILURE
    if (code := int(word)) < 0:
        _die_of(-code)
    return code if code >= 0 else 128 - code


def _pass_signals_on(job: Job, supervisor: socket.socket, command: int) -> bytes:
    """Until the supervisor's last word: the exit code, or "!" and why it has failed."""
    fcntl.fcntl(supervisor, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(supervisor, fcntl.F_SETFL, os.O_ASYNC | os.O_NONBLOCK)
    while True:
        with contextlib.suppress(BlockingIOError):
            return supervisor.recv(_LONGEST)
        received = signal.sigwaitinfo(_AWAITED)
        # What our terminal sends reaches the command by itself, unless it has another terminal.
        if received.si_signo in _PASSED_ON and (job.tty or received.si_code != _SI_KERNEL):
            try:
                pidfd_send_signal(command, received.si_signo)
            except ProcessLookupError:  # only its output is left, and the user will not wait
                if received.si_signo in (signal.SIGINT, signal.SIGTERM):
                    return b"%d" % -received.si_signo


def _leave_a_stand_in(listener: Listener) -> None:
    """With nobody listening, every watched call would fail with ENOSYS."""
    if os.fork() == 0:
        try:
            os.setsid()
            let_go_of_files()
            listener.stand_in()
        finally:
            os._exit(0)


def _die_of(number: int) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core of ours would overwrite the command's
    with contextlib.suppress(OSError):
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [number])
    os.kill(os.getpid(), number)
