"""The code that we put into the vDSO of x86-64."""

import struct

PREFIX, OTHER_FUNCTIONS = "__vdso_", ("gettimeofday", "time")

CLOCK_GETTIME = bytes.fromhex(
    "803d f1ffffff 00  7450"  # cmpb $0, is_set(%rip); je ask
    "488b0d e0ffffff"  # mov page(%rip), %rcx
    "83ff0c  7344"  # cmp $12, %edi; jae ask
    "89f8  4c8b44c118"  # mov %edi, %eax; mov ORIGINS(%rcx,%rax,8), %r8
    "4d85c0  7438"  # test %r8, %r8; je ask: this clock is not simulated
    "488b11  48d1fa  7230"  # mov BASE(%rcx), %rdx; sar %rdx; jc ask: the clock is held
    "b8 e8030000  f0480fc14108"  # mov $1000, %eax; lock xadd %rax, LOOKS(%rcx)
    "483b4110  7d1f"  # cmp MOST_LOOKS(%rcx), %rax; jge ask
    "4801d0  498d8400e8030000"  # add %rdx, %rax; lea 1000(%r8,%rax), %rax
    "31d2  b9 00ca9a3b  48f7f1"  # xor %edx, %edx; mov $1000000000, %ecx; div %rcx
    "488906  48895608  31c0  c3"  # mov %rax, (%rsi); mov %rdx, 8(%rsi); xor %eax, %eax; ret
    "31d2  b8 e4000000  0f05  c3"  # ask: xor %edx, %edx; mov $228, %eax; syscall; ret
)


def system_call(number: int) -> bytes:
    """A function that makes this call with its own arguments."""
    return b"\xb8" + struct.pack("I", number) + b"\x0f\x05\xc3"  # mov $N, %eax; syscall; ret


def jump(distance: int, _replaced: bytes) -> bytes:
    """The start of a function that goes on so many bytes further."""
    return b"\xe9" + struct.pack("i", distance - 5)
