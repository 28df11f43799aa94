"""The launcher's one protocol."""

import errno
import os
from pathlib import Path

import pytest

from fusetty.host import messages
from fusetty.host.messages import Message


@pytest.fixture
def ends():
    ours, theirs = messages.pair()
    with ours, theirs:
        yield ours, theirs


def test_a_path_that_is_not_text_and_a_descriptor_arrive_whole(ends):
    path = Path(os.fsdecode(b"/tmp/\xff \n"))
    with open(os.devnull) as file:
        messages.send(ends[0], "show", path, 3, fds=[file.fileno()])
    verb, arguments, (fd,) = messages.receive(ends[1])
    with open(fd):
        assert os.path.samestat(os.fstat(fd), os.stat(os.devnull)) and not os.get_inheritable(fd)
    assert (verb, arguments) == ("show", [str(path), 3])


def test_a_refusal_carries_its_reason_however_long(ends):
    messages.refuse(ends[0], "cannot run " + "\U0001f600" * 100_000, errno.ENOENT)
    verb, (reason, code), _ = messages.receive(ends[1])
    assert (verb, code) == (messages.REFUSED, errno.ENOENT) and reason.startswith("cannot run ")


@pytest.mark.parametrize("packet", [b"interrupt 7", b"[]", b"7", b"\xff"])
def test_what_is_no_message_counts_as_a_hangup(ends, packet):
    ends[0].send(packet)
    assert not messages.receive(ends[1]).verb


def test_a_hangup_with_our_message_unread_is_only_a_hangup(ends):
    messages.send(ends[1], "unread")
    ends[0].close()
    assert messages.receive(ends[1]) == Message()
