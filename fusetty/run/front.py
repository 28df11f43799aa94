"""The front: the process that the user started, which stands for the command."""

import contextlib
import fcntl
import os
import resource
import signal
import socket

from fusetty.errors import Error
from fusetty.host import messages, processes, sockets
from fusetty.host.clock import is_simulated
from fusetty.host.messages import Message
from fusetty.host.pidfd import pidfd_send_signal
from fusetty.run import orphans, profilers, siblings
from fusetty.run.calls.seccomp import Listener
from fusetty.run.job import OUR_FAILURE, Job, complain
from fusetty.run.supervisor import supervise

_PASSED_ON = {
    *(signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGALRM),
    *(signal.SIGUSR1, signal.SIGUSR2, signal.SIGWINCH, signal.SIGCONT),
}
_AWAITED = {*_PASSED_ON, signal.SIGIO}
_SI_KERNEL = 0x80
_CHECK = 0.5  # seconds between two looks at whether the supervisor lives
_NEVER = 2**32


def run(job: Job) -> int:
    """Run the job, and return its exit code. A command's fatal signal ends this process too."""
    mask = {int(number) for number in signal.pthread_sigmask(signal.SIG_BLOCK, _AWAITED)}
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    ours, theirs = messages.pair()
    if (supervisor := os.fork()) == 0:
        ours.close()
        try:
            profilers.check_ancestors(os.getppid(), job)
            sockets.make_directory()
            supervise(job, theirs, mask)
        except Exception as error:  # by now the supervisor may have let go of standard error
            known = isinstance(error, Error | OSError)
            messages.refuse(theirs, error if known else f"bug: {error!r}")
        finally:
            sockets.remove_directory(os.getpid())
            os._exit(0)
    theirs.close()
    verb, arguments, fds = messages.receive(ours)
    if verb != "started":
        job.fail(arguments[0] if arguments else "the supervisor was killed")
        sockets.remove_directory(supervisor)
        os.waitpid(supervisor, 0)
        return OUR_FAILURE
    if job.report is not None:
        os.close(job.report)
    namespace = orphans.mount_namespace(supervisor) if job.dev else None
    verb, arguments, _ = _pass_signals_on(job, supervisor, ours, fds[0])
    if verb != "ended":
        sockets.remove_directory(supervisor)
        fate = "is ended" if namespace or job.clock == "simulated" else "runs on"
        cause = arguments[0] if arguments else "it was killed"
        complain(f"the command has lost its supervisor, and {fate}: {cause}")
        for listener in fds[1:]:
            orphans.let_calls_through(Listener(listener))
        if namespace:
            orphans.end_all_in(namespace)
        return OUR_FAILURE
    with contextlib.suppress(ChildProcessError):  # since a sibling's start, the kernel reaps
        os.waitpid(supervisor, os.WNOHANG)
    code, remark = int(arguments[0]), arguments[1]
    if remark:
        complain(remark)
    if code < 0:
        _die_of(-code)
    return code if code >= 0 else 128 - code


def _pass_signals_on(job: Job, pid: int, supervisor: socket.socket, command: int) -> Message:
    """Until the supervisor's last message: how the command has ended, or why it has failed."""
    fcntl.fcntl(supervisor, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(supervisor, fcntl.F_SETFL, os.O_ASYNC | os.O_NONBLOCK)
    # Under a simulated clock the launcher above answers the calls, and each look would cost a jump.
    check = _NEVER if is_simulated() else _CHECK
    while True:
        # The socket outlives a killed supervisor while one of its threads waits for a server,
        # and that server may be waiting for an answer to a watched call.
        has_died = not (process := processes.describe(pid)) or process.state == "Z"
        with contextlib.suppress(BlockingIOError):
            if (message := messages.receive(supervisor)).verb != "sibling":
                return message
            siblings.start(message.fds[0], run)
            continue
        if has_died:
            return Message()
        if not (received := signal.sigtimedwait(_AWAITED, check)):
            continue
        # What our terminal sends reaches the command by itself, unless it has another terminal.
        if received.si_signo in _PASSED_ON and (job.tty or received.si_code != _SI_KERNEL):
            try:
                pidfd_send_signal(command, received.si_signo)
            except ProcessLookupError:  # only its output is left, and the user will not wait
                if received.si_signo in (signal.SIGINT, signal.SIGTERM):
                    return Message("ended", (-received.si_signo, ""))


def _die_of(number: int) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core of ours would overwrite the command's
    with contextlib.suppress(OSError):  # SIGKILL has no handler to reset
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [number])
    os.kill(os.getpid(), number)
