"""How another part of the launcher has a say in the lives of the traced threads."""

from fusetty.run.tracer.tracee import Script, Tracee


class Hooks:
    """Override what you need, and put it in `Tracer.hooks` before the command is seized."""

    # The calls at which a filter of its own stops threads. They fail in a thread that we do not
    # trace, so with any such calls the threads die with the supervisor.
    stops_at: frozenset[str] = frozenset()

    def on_call(self, tracee: Tracee) -> Script | None:
        """A script for `tracee.call`, at its entry: in a followed thread, or by that filter."""
        return None

    def on_signal(self, tracee: Tracee) -> None:
        """A thread is stopped on its way to take a signal."""

    def forked(self, parent: int, child: int) -> None:
        """A thread has made a process or a thread."""

    def executed(self, pid: int) -> None:
        """A process is stopped at the start of a new program."""

    def ended(self, thread: int) -> None:
        """A thread has exited. A process's first thread is the last of them."""

    def may_release(self, thread: int) -> bool:
        """Whether another tracer may have the thread."""
        return True
