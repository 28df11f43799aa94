"""Setting the date from under the simulated clock. A failure sets it, so this is for the guest.

Only root could do so: python -m tests.guest --root tests/guest/test_date.py
"""

import subprocess
import sys
import time

SET_THE_DATE = """import ctypes, errno, struct, time
libc = ctypes.CDLL(None, use_errno=True)
a_day_on = struct.pack("I68xqq120x", 0x100, 86400, 0)  # ADJ_SETOFFSET
tomorrow = struct.pack("qq", int(time.time()) + 86400, 0)
for name, *arguments in (
    ("adjtimex", a_day_on), ("clock_adjtime", 0, a_day_on),
    ("clock_settime", 0, tomorrow), ("settimeofday", tomorrow, None),
):
    print(getattr(libc, name)(*arguments), errno.errorcode.get(ctypes.get_errno()))"""


def test_the_date_cannot_be_set():
    launcher = [sys.executable, "-m", "fusetty", "run", "--no-mount", "--clock=simulated", "--"]
    before = time.time()
    said = subprocess.check_output([*launcher, sys.executable, "-c", SET_THE_DATE])
    assert said == b"-1 EPERM\n" * 4 and time.time() - before < 3600
