"""Searching a stream gives what `re` gives when it is asked after every byte."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusetty.client.search import Sought, Stream

# Each ends in a definite byte.
PATTERNS = [
    re.compile(source)
    for source in (
        *(rb"ab", rb"(.*)\r", rb"(?s)(.+?)\r\n", rb"(a+)(b*)[\r\n]", rb"^a.\r", rb"(?i)B(A|\r\n)"),
        *(rb"(?<=a)b{2}", rb"(a|b)\1\r", rb"\ba\r", rb"(?m)^b$\n", rb"a[^a]*a", rb"[^ab\r]b"),
    )
]


def matches(patterns, pieces):
    stream, sought, found = Stream(), [Sought(pattern) for pattern in patterns], []
    for piece in pieces:
        stream.data += piece
        while taken := stream.take_match(sought):
            found.append((taken[0], taken[1][0], taken[1].groups()))
    return found, bytes(stream.data)


def byte_by_byte(patterns, data):
    rest, found = b"", []
    for byte in data:
        rest += bytes([byte])
        for index, pattern in enumerate(patterns):
            if match := pattern.search(rest):
                found.append((index, match[0], match.groups()))
                rest = b""
                break
    return found, rest


PIECES = st.lists(
    st.lists(st.sampled_from([b"a", b"b", b"\r", b"\n", b"x" * 70]), max_size=12).map(b"".join),
    max_size=4,
)


@given(st.lists(st.sampled_from(PATTERNS), min_size=1, max_size=3), PIECES)
def test_how_the_bytes_are_cut_up_makes_no_difference(patterns, pieces):
    assert matches(patterns, pieces) == byte_by_byte(patterns, b"".join(pieces))


@pytest.mark.parametrize(
    ("source", "pieces", "expected"),
    [
        (rb"\d+", [b"x" * 120 + b"1" * 500 + b";"], [b"1" * 500]),
        (rb"\d*", [b"x12"], [b"12"]),
        (rb"a(?=bc)b", [b"ab", b"c"], [b"ab"]),
        (rb"a\B", [b"a", b"b"], [b"a"]),
        (rb"x(?i:a)", [b"x", b"A"], [b"xA"]),
        (rb"(?s)\x02..", [b"\x02", b"a", b"b"], [b"\x02ab"]),
    ],
)
def test_a_pattern_with_no_definite_end_takes_what_has_come(source, pieces, expected):
    assert [whole for _, whole, _ in matches([re.compile(source)], pieces)[0]] == expected


class Counting:
    """A pattern that adds up the bytes that it is asked to search."""

    def __init__(self, pattern):
        self.match, self._pattern, self.searched = pattern.match, pattern, 0

    def finditer(self, data, start, end):
        self.searched += end - start
        return self._pattern.finditer(data, start, end)


@pytest.mark.parametrize("source", [rb"(.*)\r", rb"(\w+)[\r\n]+", rb"(.*)(?:;;|\r)", rb"a\r"])
@pytest.mark.parametrize(
    "pieces", [[b"a"] * 3000 + [b"\r"], [b"aaaaaaaaa\r" * 3000]], ids=["line", "burst"]
)
def test_the_work_grows_in_step_with_the_input(source, pieces):
    stream, sought, count = Stream(), Sought(re.compile(source)), 0
    sought.pattern = Counting(sought.pattern)
    for piece in pieces:
        stream.data += piece
        while stream.take_match([sought]):
            count += 1
    whole = b"".join(pieces)
    assert count == whole.count(b"\r")
    assert sought.pattern.searched < 20 * len(whole)
