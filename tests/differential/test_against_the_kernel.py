import pytest

import fusetty
from tests.differential.compare import difference
from tests.differential.sides import Real


@pytest.mark.parametrize("first", range(0, 1000, 250))
def test_our_pty_does_what_the_kernels_does(first):
    for seed in range(first, first + 250):
        assert difference(seed) is None


@pytest.mark.parametrize("seed", [4470, 13110, 14110, 14320, 19882, 24751, 55290, 83280])
def test_cases_at_the_edges_of_echo(seed):
    assert difference(seed) is None


def test_it_does_so_through_a_mount():
    with fusetty.mount() as dev:
        for seed in range(2000, 2150):
            assert difference(seed, lambda: Real(dev.path)) is None
