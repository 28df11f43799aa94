"""The kernel may never forget the inodes of a port that has been removed."""

import gc
import weakref
from unittest.mock import Mock

import pytest

from fusetty.model.config.read import read_text
from fusetty.server.fuse.inodes import Inodes
from tests.rig import Rig


def come_and_go(rig, inodes, name, adapter="ideal"):
    """Look up the port's node and all its control files, remove it, and return it."""
    filesystem = rig.filesystem
    filesystem.add_ports(read_text(f'[ports.{name}]\nadapter = "{adapter}"'))
    port = filesystem.ports[name]
    for node in (rig.node(name), port.directory, *port.directory.children.values()):
        inodes.remember(node.inode, node)
    rig.open(name).close()
    filesystem.remove_ports([name])
    return port


@pytest.mark.parametrize("adapter", ["ideal", "ftdi"])
def test_a_removed_port_is_freed_all_the_same(adapter):
    rig = Rig()
    inodes = Inodes(rig.filesystem.root, Mock(), set)
    first = weakref.ref(come_and_go(rig, inodes, "first", adapter).terminal)
    for number in range(30):
        come_and_go(rig, inodes, f"port{number}", adapter)
    rig.advance(60)
    gc.collect()
    assert first() is None and len(inodes.nodes) < 400


def test_what_has_a_name_or_is_open_stays():
    rig = Rig()
    named, unplugged = rig.node("tty00"), rig.node("tty03")
    inodes = Inodes(rig.filesystem.root, Mock(), lambda: {unplugged.inode})
    for node in (named, unplugged):
        inodes.remember(node.inode, node)
    rig.set("tty03/event", "unplug")
    for number in range(30):
        come_and_go(rig, inodes, f"port{number}")
    assert inodes.stream(named.inode) and inodes.stream(unplugged.inode)
