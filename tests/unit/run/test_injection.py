"""The scope that injects calls, on a real thread that waits in a read."""

import errno
import os
import select
import signal
import subprocess
import sys

import pytest

from fusetty.host import processes, ptrace, registers
from fusetty.host.syscalls import NUMBERS
from fusetty.run.calls.watches import Caller
from fusetty.run.tracer.injection import in_place_of_call
from fusetty.run.tracer.states import State
from fusetty.run.tracer.tracee import Tracee

READER = """import ctypes, signal
signal.signal(signal.SIGUSR2, lambda *_: print("handled"))
signal.siginterrupt(signal.SIGUSR2, False)
signal.pthread_sigmask(signal.SIG_SETMASK, [signal.SIGUSR1])
libc, room = ctypes.CDLL(None, use_errno=True), ctypes.create_string_buffer(9)
print("ready", flush=True)
result = libc.read(0, room, 9)
blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [])
print(result if result >= 0 else -ctypes.get_errno(), room.value, blocked == {signal.SIGUSR1})"""


def stack_of(thread):
    return Caller(thread, ()).read(registers.stack_pointer(thread) - 1024, 1024)


def after_injecting(work):
    """What the reader prints, if the work is done in place of its read and then "hi" comes."""
    command = [sys.executable, "-S", "-c", READER]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        try:
            child.stdout.readline()
            while processes.await_call(child.pid).number != NUMBERS["read"]:
                select.select([], [], [], 0.001)
            ptrace.seize(child.pid)
            tracee = Tracee(child.pid)
            tracee.interrupt()
            tracee.stopped(ptrace.next_stop(child.pid))
            stack = stack_of(child.pid)
            tracee.begin(in_place_of_call(tracee, work))
            while tracee.state is State.SCRIPTED:
                tracee.resume()
                tracee.stopped(ptrace.next_stop(child.pid))
                try:
                    tracee.advance()
                except ZeroDivisionError:
                    assert tracee.state is State.FREE
            assert stack_of(child.pid) == stack
            ptrace.detach(child.pid)
            return child.communicate(b"hi")[0].decode()
        finally:
            child.kill()


def scribble(injection):
    injection.write(injection.scratch, b"\xff" * 256)
    assert (yield from injection.call("getrandom", injection.scratch, 200, 0)) == 200
    assert (yield from injection.call("close", 999)) == -errno.EBADF


def test_the_threads_own_call_is_made_afterwards():
    assert after_injecting(scribble) == "2 b'hi' True\n"


def test_the_work_may_give_the_call_its_result():
    def work(injection):
        yield from scribble(injection)
        return -errno.ENXIO

    assert after_injecting(work) == f"{-errno.ENXIO} b'' True\n"


def test_a_bug_in_the_work_fails_the_call_and_leaves_no_other_trace():
    def work(injection):
        yield from scribble(injection)
        raise ZeroDivisionError

    assert after_injecting(work) == f"{-errno.EIO} b'' True\n"


def test_a_signal_that_comes_meanwhile_is_handled_afterwards():
    def work(injection):
        os.kill(injection.thread, signal.SIGUSR2)
        yield from scribble(injection)

    assert after_injecting(work) == "handled\n2 b'hi' True\n"


def test_a_change_that_the_table_lacks_is_refused():
    tracee = Tracee(os.getpid())
    tracee.hold()
    with pytest.raises(KeyError):
        tracee.hold()
