"""The inodes that the kernel holds.

The kernel keeps the entry of a name that has gone until it needs the memory, and telling it that
the name has gone can deadlock. Each such inode would keep a whole port alive here. So now and then
we drop those that have no name and are not open, and a request about one gets ENOENT.
"""

from collections import Counter
from collections.abc import Callable, Container

from fusetty.server.devices.nodes import Directory, Node, StreamNode
from fusetty.server.fuse.fionread import Fionread
from fusetty.server.fuse.protocol import ROOT_INODE

TWIN = 1 << 48  # added to a stream's number, for the character device that stat is shown
_LEAST_BETWEEN_SWEEPS = 256  # new inodes
_SPARED = 32  # those last looked up, whose callers may be about to use them


class Inodes:
    """`open_inodes` gives those that have an open stream."""

    def __init__(
        self,
        root: Directory,
        make_fionread: Callable[[int], Fionread],
        open_inodes: Callable[[], Container[int]],
    ) -> None:
        root.inode = ROOT_INODE
        self.nodes: dict[int, Node] = {ROOT_INODE: root}
        self.fionreads: dict[int, Fionread] = {}
        self._lookups: Counter[int] = Counter()
        self._make_fionread, self._open_inodes = make_fionread, open_inodes
        self._root, self._sweep_at = root, _LEAST_BETWEEN_SWEEPS

    def remember(self, inode: int, node: Node) -> None:
        if len(self.nodes) >= self._sweep_at:
            self._sweep()
        self.nodes.pop(inode, None)  # so that it comes last
        self.nodes[inode] = node
        self._lookups[inode] += 1
        if isinstance(node, StreamNode) and inode < TWIN and inode not in self.fionreads:
            self.fionreads[inode] = self._make_fionread(inode)

    def stream(self, inode: int) -> tuple[StreamNode, Fionread] | None:
        node, fionread = self.nodes.get(inode), self.fionreads.get(inode)
        return (node, fionread) if fionread and isinstance(node, StreamNode) else None

    def forget(self, inode: int, lookups: int) -> None:
        self._lookups[inode] -= lookups
        if self._lookups[inode] <= 0 and inode != ROOT_INODE:
            self._drop(inode)

    def _drop(self, inode: int) -> Fionread | None:
        del self._lookups[inode]
        self.nodes.pop(inode, None)
        return self.fionreads.pop(inode, None)

    def _sweep(self) -> None:
        named, open_inodes = _all_below(self._root), self._open_inodes()
        for inode, node in list(self.nodes.items())[:-_SPARED]:
            original = node.original if isinstance(node, StreamNode) else node
            is_unused = original not in named and inode not in open_inodes
            if is_unused and (fionread := self._drop(inode)):
                fionread.drop_pages()
        self._sweep_at = len(self.nodes) + max(_LEAST_BETWEEN_SWEEPS, len(named) // 4)


def _all_below(root: Directory) -> set[Node]:
    found, directories = set[Node]([root]), [root]
    while directories:
        children = directories.pop().children.values()
        found.update(children)
        directories += [child for child in children if isinstance(child, Directory)]
    return found
