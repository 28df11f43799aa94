"""One ordinary test for every driver of the corpus. test_corpus.py runs it, and judges."""

import asyncio
import contextlib
import itertools
import time

import pytest

from tests.corpus import careful
from tests.corpus.devices import ALL_DEVICES, DEVICES, StreamDevice
from tests.corpus.twins import TWINS

STYLES = ("Blocking", "Threaded", "Asynchronous")


def use_blocking(driver, values, explore, meanwhile):
    def other_read():
        assert driver.read(2) == 2222

    with contextlib.closing(driver := driver()):
        assert driver.read(2) == 2222
        with explore(meanwhile={"read": other_read, "close": driver.close}.get(meanwhile)):
            assert driver.read(1) == 1111
        values[1] = 3333
        time.sleep(StreamDevice.PERIOD / 2)
        assert driver.read(1) == 3333


async def use_asynchronous(driver, values, explore, meanwhile):
    async def other_read():
        assert await driver.read(2) == 2222

    with contextlib.closing(driver := driver()):
        assert await driver.read(2) == 2222
        async with explore(meanwhile=other_read if meanwhile else None):
            assert await driver.read(1) == 1111
        values[1] = 3333
        await asyncio.sleep(StreamDevice.PERIOD / 2)
        assert await driver.read(1) == 3333


@pytest.fixture
def use(serial_port, explore):
    def run(module, protocol, style, tries, meanwhile, starts=False, **options):
        def driver():
            return getattr(module, style)(serial_port.path, getattr(module, protocol)(), tries)

        def block(**more):
            return explore(may_raise=module.DeviceError, thorough=True, **options, **more)

        with ALL_DEVICES[protocol](serial_port, values := {1: 1111, 2: 2222}):
            if starts:
                with block(), contextlib.closing(driver()) as started:
                    assert started.read(1) == 1111
            elif style == "Asynchronous":
                asyncio.run(use_asynchronous(driver, values, block, meanwhile))
            else:
                use_blocking(driver, values, block, meanwhile)

    return run


@pytest.mark.parametrize(("protocol", "style"), list(itertools.product(DEVICES, STYLES)))
def test_careful(use, protocol, style):
    use(careful, protocol, style, 2, "read", replug=True, budget=120)


@pytest.mark.parametrize("style", ["Polling", "Counting"])
def test_careful_poller(use, style):
    use(careful, "Binary", style, 2, "", only="lost, late, slow, unplug, pairs", budget=30)


def use_as(use, twin, module):
    options = {"only": twin.kind, "replug": twin.replug, "timeout": 5}
    use(module, twin.protocol, twin.style, twin.tries, twin.meanwhile, twin.starts, **options)


@pytest.mark.parametrize("twin", TWINS, ids=lambda twin: twin.id)
def test_twin(use, twin):
    use_as(use, twin, twin.module)


@pytest.mark.parametrize("twin", TWINS, ids=lambda twin: twin.id)
def test_unspoiled(use, twin):
    use_as(use, twin, careful)
