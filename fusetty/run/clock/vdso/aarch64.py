"""The code that we put into the vDSO of aarch64. It needs no more than ARMv8.0."""

import struct

PREFIX, OTHER_FUNCTIONS = "__kernel_", ("gettimeofday",)

_BRANCH, _MOV_X8, _SVC, _RET = 0x14000000, 0xD2800008, 0xD4000001, 0xD65F03C0
_BTI, _PACIASP = 0xD503245F, 0xD503233F


def _code(*instructions: int) -> bytes:
    return struct.pack(f"<{len(instructions)}I", *instructions)


CLOCK_GETTIME = _code(
    *(0x10FFFFC9, 0x08DFFD29, 0x34000349),  # adr x9, is_set; ldarb w9, [x9]; cbz w9, ask
    0x58FFFF29,  # ldr x9, page
    *(0x7100301F, 0x540002E2),  # cmp w0, #12; b.hs ask
    *(0x8B204D2A, 0xF9400D4A),  # add x10, x9, w0, uxtw #3; ldr x10, [x10, ORIGINS]
    0xB400028A,  # cbz x10, ask: this clock is not simulated
    *(0xC8DFFD2B, 0x3700024B),  # ldar x11, [x9, BASE]; tbnz x11, #0, ask: the clock is held
    0x9100212C,  # add x12, x9, LOOKS
    *(0xC85FFD8D, 0x910FA1AE),  # again: ldaxr x13, [x12]; add x14, x13, #1000
    *(0xC80FFD8E, 0x35FFFFAF),  # stlxr w15, x14, [x12]; cbnz w15, again
    *(0xF940092F, 0xEB0F01BF, 0x5400014A),  # ldr x15, [x9, MOST_LOOKS]; cmp x13, x15; b.ge ask
    *(0x8B8B054A, 0x8B0E014A),  # add x10, x10, x11, asr #1; add x10, x10, x14
    *(0x5299400B, 0x72A7734B),  # mov w11, #1000000000
    *(0x9ACB094C, 0x9B0BA98D),  # udiv x12, x10, x11; msub x13, x12, x11, x10
    *(0xA900342C, 0x52800000, _RET),  # stp x12, x13, [x1]; mov w0, #0; ret
    *(0xD2800002, 0xD2800E28, _SVC, _RET),  # ask: mov x2, #0; mov x8, #113; svc #0; ret
)


def system_call(number: int) -> bytes:
    """A function that makes this call with its own arguments."""
    return _code(_MOV_X8 | number << 5, _SVC, _RET)


def jump(distance: int, replaced: bytes) -> bytes:
    """The start of a function that goes on so many bytes further.

    With branch protection, a function that is called through a pointer must begin with a BTI.
    """
    if replaced.startswith((_code(_BTI), _code(_PACIASP))):
        return _code(_BTI, _BRANCH | distance // 4 - 1)
    return _code(_BRANCH | distance // 4)
