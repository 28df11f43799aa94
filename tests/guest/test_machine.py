"""The guest is what the other tests take it for."""

import os
from pathlib import Path

from fusetty.host.kernel import kernel_version


def test_yama_is_real_and_the_ports_have_linuxs_drivers():
    assert Path("/proc/sys/kernel/yama/ptrace_scope").read_text() == "1\n"
    of_8250 = "serial" if kernel_version() < (6, 5) else "port"  # of the bus serial-base
    drivers = {"ttyS1": of_8250, "ttyUSB0": "ftdi_sio", "ttyACM0": "cdc_acm"}
    for name, driver in drivers.items():
        assert Path(f"/sys/class/tty/{name}/device/driver").resolve().name == driver
        assert os.access(f"/dev/{name}", os.R_OK | os.W_OK)
