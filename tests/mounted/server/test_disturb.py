"""ctl/NAME/disturb, from a shell."""

from tests.mounted.tools import output

SCRIPT = r"""
cd "$1"; exec 3<>tty00 4<>tty01; stty raw -echo <&3; stty raw -echo <&4
echo 'pause at=3' > ctl/tty00/disturb
printf abcdef >&4
head -c3 <&3; echo; cat ctl/tty00/disturb
echo none > ctl/tty00/disturb
head -c3 <&3; echo
echo 'pause when=3' > ctl/tty00/disturb || cat ctl/tty00/disturb
"""


def test_a_pause_across_a_cable(dev):
    assert output("sh", "-c", SCRIPT, "sh", dev.path) == "abc\npause at=3 (done)\ndef\nnone\n"
