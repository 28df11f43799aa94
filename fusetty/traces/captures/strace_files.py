"""Which open file each descriptor in strace's output stands for, through dup, fork and close."""

import re
from dataclasses import dataclass, field

from fusetty.errors import Error
from fusetty.model.text import printable, unknown
from fusetty.traces.captures.spellings import unescape

_DESCRIPTOR = re.compile(r"(\d{1,9})(?:<([^<>]*)[<>])?")  # -y adds the path
_PORT = re.compile(r"/(?:tty[A-Z0-9][A-Za-z]*\d*|dev/(?:serial[/\d].*|rfcomm\d+|cu\.[^/]*))$")
_SETS_TERMINAL = re.compile(r"[^,]*, (?:\w+ or )*(?:TCSETS|0x540[234]\b)")
_COPIES = re.compile(r"[^,]*, (?:F_DUPFD|0,|0x406\b)")
_FORKS = ("clone", "clone3", "fork", "vfork")
_MAKE_ONE = ("socket", "accept", "accept4", "eventfd", "eventfd2", "timerfd_create", "signalfd4")
_MAKE_TWO = ("pipe", "pipe2", "socketpair")


@dataclass(eq=False)
class OpenFile:
    """Opens of one path count as one file, since a program may open its port again."""

    index: int
    path: str  # empty if it is not known
    descriptors: dict[int, None] = field(default_factory=dict)
    is_port: bool = False
    has_data: bool = False

    def __str__(self) -> str:
        return self.path or str(next(iter(self.descriptors)))


Table = dict[int, OpenFile | None]  # None for a descriptor that has been closed


class OpenFiles:
    """The output may lack any kind of call, so an unknown descriptor is taken to be inherited."""

    def __init__(self) -> None:
        self._files: dict[str | int, OpenFile] = {}  # by path, or else by descriptor
        self._tables: dict[str, Table] = {}  # by thread
        self._ports: dict[int, tuple[Table, OpenFile]] = {}  # with the table of whoever opened it
        self._forking: dict[str, str] = {}  # calls that have not returned, by thread
        self._children: set[str] = set()  # those that have appeared before their fork returned
        self._first_pid = ""

    def thread(self, pid: str, resumes: bool) -> str:
        """Without -o, a line has no pid while there is only one thread."""
        if not pid and len(self._tables) == 1:
            return next(iter(self._tables))
        if pid and pid == self._first_pid:
            return ""
        if pid not in self._tables:
            if self._forking and not resumes:
                self._fork(*self._forking.popitem(), pid)
                self._children.add(pid)
            elif "" in self._tables and not self._first_pid:
                self._first_pid = pid
                return ""
            else:
                self._tables[pid] = {}
        return pid

    def begin(self, thread: str, call: str) -> None:
        """A child may run before the call that made it has returned."""
        if call.partition("(")[0] in _FORKS:
            self._forking[thread] = call

    def end(self, thread: str) -> None:
        """The thread has exited."""
        del self._tables[thread]

    def follow(self, thread: str, name: str, arguments: str, result: int, string: bytes) -> None:
        """A call has succeeded. `string` is the first among its arguments."""
        table = self._tables[thread]
        if name in ("open", "openat", "openat2", "creat"):
            self._put(table, result, self._file(string.decode(errors="replace") or result))
        elif name in _FORKS:
            self._forking.pop(thread, None)
            if str(result) not in self._children:
                self._fork(thread, arguments, str(result))
            self._children.discard(str(result))
        elif name in _MAKE_ONE:
            table[result] = None
        elif name in _MAKE_TWO:
            ends = re.findall(r"(?:\[|, )(\d{1,9})", arguments[arguments.find("[") :])
            table.update(dict.fromkeys(map(int, ends[:2])))
        elif name == "close" and (match := _DESCRIPTOR.match(arguments)):
            table[fd := int(match[1])] = None
            if fd in self._ports and self._ports[fd][0] is table:
                del self._ports[fd]
        elif name.startswith("dup") or (name.startswith("fcntl") and _COPIES.match(arguments)):
            if file := self.find(thread, arguments):
                self._put(table, result, file)
        elif name == "ioctl" and _SETS_TERMINAL.match(arguments):
            file = self.find(thread, arguments)
            if file and max(file.descriptors) > 2 and file.path != "/dev/tty":
                file.is_port = True
                self.find(thread, arguments)

    def find(self, thread: str, arguments: str) -> OpenFile | None:
        """The file of the descriptor that `arguments` begins with."""
        if not (match := _DESCRIPTOR.match(arguments)):
            return None
        fd, table = int(match[1]), self._tables.get(thread, {})
        file = table.get(fd)
        if shown := unescape(match[2] or "", names=False).decode(errors="replace"):
            was_port, file = bool(file and file.is_port and file.path), self._file(shown)
            file.is_port |= was_port and shown.startswith("/dev/")  # it was opened by a link
        elif not file:
            is_shared = fd in self._ports and fd not in table
            file = self._ports[fd][1] if is_shared else self._file(fd)
        self._put(table, fd, file)
        return file

    def use(self, thread: str, arguments: str) -> OpenFile | None:
        """Like find, for a call that has moved data."""
        if file := self.find(thread, arguments):
            file.has_data = True
        return file

    def choose(self, only: str | None) -> dict[int, OpenFile]:
        """The port, by its index."""
        used = [file for file in self._files.values() if file.has_data]
        if not used:
            raise Error("it has no reads or writes with data; run strace with -f")
        if only is None:
            files = [file for file in used if min(file.descriptors) > 2 or file.is_port]
        else:
            files = [file for file in used if only in (file.path, *map(str, file.descriptors))]
            if not files:
                raise unknown("descriptor", only, map(str, used))
        files = [file for file in files if file.is_port] or files
        if len(files) != 1:
            raise Error(
                f"the port could be {printable(' or '.join(map(str, (files or used)[-5:])))}; "
                "give its descriptor or path with --only, or only= in Python"
            )
        return {files[0].index: files[0]}

    def _file(self, key: str | int) -> OpenFile:
        if key not in self._files:
            path = key if isinstance(key, str) else ""
            self._files[key] = OpenFile(len(self._files), path, is_port=bool(_PORT.search(path)))
        return self._files[key]

    def _put(self, table: Table, fd: int, file: OpenFile) -> None:
        table[fd], file.descriptors[fd] = file, None
        if file.is_port and fd > 2 and self._ports.get(fd, (None, None))[1] is not file:
            self._ports[fd] = table, file

    def _fork(self, parent: str, arguments: str, child: str) -> None:
        table = self._tables.get(parent, {})
        self._tables[child] = table if "CLONE_FILES" in arguments else dict(table)
