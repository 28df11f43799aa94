from collections import Counter

import pytest

from fusetty.far_ends.attach.arrivals import Arrivals


def decoded(arrivals, *pieces, has_parity=True):
    items = [item for piece in pieces for item in arrivals.decode(piece, has_parity)]
    return [part for item in items for part in (item if isinstance(item, bytes) else [item])]


@pytest.mark.parametrize("cut", range(11))
def test_marks_are_read_wherever_a_read_cuts_them(cut):
    marked = b"\xff\xff\0\xff\0\xff\xff\0\0\n"
    assert decoded(Arrivals({}, Counter()), marked[:cut], marked[cut:]) == [
        *(0xFF, 0, {"error": "parity", "byte": 0xFF}, {"error": "break", "byte": 0}, 10)
    ]


def test_the_counters_name_the_error():
    arrivals = Arrivals({}, Counter(parity=5))
    arrivals.count(Counter(parity=5, framing=1, buffer_overrun=9))
    assert decoded(arrivals, b"\xff\0\0") == [{"error": "framing", "byte": 0}, {"error": "overrun"}]
    assert decoded(arrivals, b"\xff\0A", has_parity=False) == [{"error": "framing", "byte": 65}]


@pytest.mark.parametrize(
    ("looks", "wanted"),
    [
        ([(1, 2)], [0, 1]),
        ([(0, 3)], [0, 1, 0]),
        ([(0, 0), (0, 1), (1, 1), (1, 2)], [0, 1]),  # the count lags
        ([(1, 1), (0, 1)], [0]),  # the level lags
        ([(0, 0), (1, 0), (0, 0)], [0, 1, 0]),  # a driver that does not count
    ],
)
def test_each_edge_is_passed_on_once(looks, wanted):
    arrivals, seen = Arrivals({"dcd": True}, Counter()), []
    for level, count in looks:
        arrivals.count(Counter(dcd=count))
        seen += [change["level"] for change in arrivals.changes("dcd", bool(level))]
    assert seen == wanted
