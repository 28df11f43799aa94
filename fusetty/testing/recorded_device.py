"""The far end that plays a test's recording."""

from pathlib import Path

from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.explore.rehearsed import RehearsedReplay
from fusetty.far_ends import strictness
from fusetty.far_ends.replay.check import Check
from fusetty.far_ends.replay.cues import Cues
from fusetty.far_ends.replay.replay import Replay
from fusetty.far_ends.replay.rounds import rounds_of
from fusetty.model.disturbances.conversation import Exchange
from fusetty.traces.file import load


def device_for(port: Port, path: Path, renewal: str) -> Replay:
    """`renewal` is the command that records the test again."""
    if strictness.applies(True):
        return _CheckedReplay(port, path, renewal)
    # Exploring is disturbing the line, so the program may rightly ask again.
    rounds = rounds_of(Cues(load(path)[1], 1, str(path)))
    exchanges = [Exchange(each.request, each.reply()) for each in rounds if each.request]
    return RehearsedReplay(port, exchanges, trace=path)


class _CheckedReplay(Replay):
    def __init__(self, port: Port, path: Path, renewal: str) -> None:
        super().__init__(port, path, check=True, strict=True)
        self._remedy = f"if that is meant, connect the device and renew the recording: {renewal}"
        if self._cues.first_format:
            self._own_format, self._follows_format = self._cues.first_format, True

    def _difference(self, check: Check) -> Error:
        return Error(f"{super()._difference(check)}; {self._remedy}")

    def _complaints(self) -> list[str]:
        return [f"{complaint}; {self._remedy}" for complaint in super()._complaints()[:1]]
