"""The adapters. To add one, write a file like ch340.py and name it here."""

from fusetty.model.adapters import (
    cdc_acm,
    ch340,
    cp210x,
    cp2104,
    ft2232h,
    ft4232h,
    ftdi,
    ideal,
    mini_uart,
    option,
    pl011,
    pl2303,
    uart_16550,
)
from fusetty.model.adapters.adapter import Adapter
from fusetty.model.text import unknown

ADAPTERS: dict[str, Adapter] = {
    module.ADAPTER.name: module.ADAPTER
    for module in (
        *(ideal, uart_16550, ftdi, ft2232h, ft4232h, cp210x, cp2104, ch340, pl2303),
        *(option, cdc_acm, pl011, mini_uart),
    )
}
IDEAL = ideal.ADAPTER


def adapter_named(name: object) -> Adapter:
    """16550 may be given as a number, and _ for -."""
    try:
        return ADAPTERS[str(name).strip().lower().replace("_", "-")]
    except KeyError:
        raise unknown("adapter", name, ADAPTERS) from None
