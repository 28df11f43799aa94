"""A page in headless Chromium uses an adapter through Web Serial."""

import contextlib
import http.server
import json
import os
import queue
import shutil
import signal
import subprocess
import threading
from pathlib import Path

import pytest

from tests.mounted.tools import recv_through

CHROMIUM = shutil.which("chromium")
PAGE = Path(__file__).with_name("web_serial.html")
OFF_THE_NETWORK = [
    *("--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--no-proxy-server"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
BOARD = {"vid": 0x2341, "pid": 0x43, "product": "Board One", "serial": "77"}
INFO = {"usbVendorId": 0x2341, "usbProductId": 0x43}
PATIENCE = 120  # seconds, as a browser starts slowly on a crowded machine

pytestmark = [
    pytest.mark.heavy,
    pytest.mark.skipif(not (CHROMIUM or os.environ.get("CI")), reason="needs chromium"),
]


@pytest.fixture
def site():
    """The page's origin, and a function that waits for the next thing that the page tells."""
    told = queue.Queue()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(PAGE.read_bytes())

        def do_POST(self):
            told.put(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}", lambda: told.get(timeout=PATIENCE)
        server.shutdown()


def allow_board(profile, origin):
    """What Chromium keeps once a user has picked the port in its dialog."""
    board = {"name": "Board One", "vendor_id": 0x2341, "product_id": 0x43, "serial_number": "77"}
    grants = {"serial_chooser_data": {f"{origin},*": {"setting": {"chosen-objects": [board]}}}}
    (profile / "Default").mkdir()
    preferences = {"profile": {"content_settings": {"exceptions": grants}}}
    (profile / "Default/Preferences").write_text(json.dumps(preferences))


@contextlib.contextmanager
def browser(dev, profile, origin):
    command = [CHROMIUM, "--headless", "--disable-gpu", f"--user-data-dir={profile}"]
    command += [*OFF_THE_NETWORK, *["--no-sandbox"] * (os.geteuid() == 0), origin]
    no_buses = {f"DBUS_{kind}_BUS_ADDRESS": "disabled:" for kind in ("SYSTEM", "SESSION")}
    environment = os.environ | no_buses | {"HOME": str(profile)}
    with dev.popen(command, env=environment, start_new_session=True) as process:
        try:
            yield
        finally:
            process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(20)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.timeout(3 * PATIENCE)
@pytest.mark.parametrize("adapter", ["ftdi", "cdc-acm"])
def test_a_page_lists_an_adapter_talks_to_it_and_hears_it_unplugged(dev, site, tmp_path, adapter):
    origin, told = site
    port = dev.add_port(adapter=adapter, usb=BOARD)
    allow_board(tmp_path, origin)
    with browser(dev, tmp_path, origin):
        assert told() == ["listed", [INFO]]
        assert recv_through(port, b"\n") == b"ping\n"
        assert port.status()["settings"]["speed"] == 57600
        port.send(b"pong\n")
        assert told() == ["answer", "pong\n"]
        port.unplug()
        assert told() == ["unplugged", ["NetworkError", []]]
        port.plug()
        assert told() == ["plugged", INFO]
