"""Running the user's command, and standing for it: signals go to it, and its fate is ours."""

import contextlib
import os
import resource
import signal

from fusetty.run.job import NOT_EXECUTABLE, NOT_FOUND, complain

AWAITED = {
    *(signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGALRM),
    *(signal.SIGUSR1, signal.SIGUSR2, signal.SIGWINCH, signal.SIGCONT, signal.SIGCHLD),
}
_FROM_THE_KEYBOARD = 0x80  # SI_KERNEL


def run_child(words: list[str], environment: dict[str, str], has_own_tty: bool = False) -> int:
    """Its status, or minus its fatal signal. Every thread must have blocked AWAITED."""
    try:
        child = os.posix_spawnp(
            words[0],
            words,
            environment,
            setsigmask=(),
            setsigdef=(signal.SIGPIPE, signal.SIGXFSZ),
        )
    except OSError as error:
        complain(f"cannot run {words[0]}: {error.strerror}")
        return NOT_FOUND if isinstance(error, FileNotFoundError) else NOT_EXECUTABLE
    while not (ended := os.waitpid(child, os.WNOHANG))[0]:
        received = signal.sigwaitinfo(AWAITED)
        has_got_it = received.si_code == _FROM_THE_KEYBOARD and not has_own_tty
        if received.si_signo != signal.SIGCHLD and not has_got_it:
            os.kill(child, received.si_signo)
    return os.waitstatus_to_exitcode(ended[1])


def die_of(number: int) -> None:
    """End this process by the signal that ended the command."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core of ours would overwrite the command's
    with contextlib.suppress(OSError):
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [number])
    os.kill(os.getpid(), number)
