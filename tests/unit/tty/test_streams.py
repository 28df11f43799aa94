"""A reader of many short writes is woken once for many, and never waits long for that."""

import pytest

from tests.rig import RAW, FakeCall, Rig


class Stream:
    """Runs the queue as the server does for one writer: lazy work alone is no reason to."""

    def __init__(self, kind):
        self.rig = rig = Rig(pacing=False)
        self.reader, self.writer = rig.pty(RAW) if kind == "pty" else rig.pair()
        self.reads = []

    def write(self, data, after):
        clock = self.rig.clock
        clock.now += after
        if not self.reads or self.reads[-1].done:
            self.reads.append(FakeCall(clock))
            self.reader.handle.read(self.reads[-1], 2000)
        self.writer.handle.write(call := FakeCall(clock), data)
        assert call.result() == len(data)
        if clock.run_queue.ready:
            clock.run_queue.run()

    def got(self):
        self.rig.settle()
        return [read.result() for read in self.reads]


@pytest.fixture(params=["pty", "cable"])
def stream(request):
    return Stream(request.param)


def test_quick_writes_are_read_in_batches_of_2_ms(stream):
    lines = [b"%03d\n" % number for number in range(200)]
    for line in lines:
        stream.write(line, after=0.00005)
    assert b"".join(got := stream.got()) == b"".join(lines)
    assert len(got) <= 7 and max(map(len, got)) <= 42 * len(lines[0])


def test_a_batch_ends_when_it_fills_the_read(stream):
    for _ in range(21):
        stream.write(bytes(100), after=0.00001)
    assert [len(read.result()) for read in stream.reads] == [100, 2000]


def test_a_write_after_a_pause_is_read_at_once(stream):
    for _ in range(3):
        stream.write(b"x", after=0.001)
        assert stream.reads[-1].result() == b"x"


def test_a_conversation_is_no_stream(stream):
    for _ in range(5):
        stream.write(b"?", after=0.00001)
        assert stream.reads[-1].result() == b"?"
        stream.reader.write(b"!")


def test_with_no_reader_waiting_each_write_is_counted_at_once():
    rig = Rig()
    master, slave = rig.pty()
    for count in range(1, 10):
        slave.handle.write(FakeCall(rig.clock), b"x\n")
        assert rig.clock.run_queue.ready
        rig.settle()
        assert master.fionread() == 3 * count
