"""All that a server is told when it starts."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from fusetty.model.adapters import adapter_named
from fusetty.model.config.read import read_file
from fusetty.model.config.schema import DEFAULT, Config
from fusetty.model.dialects import dialect_named

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Options:
    directory: Path
    config: Config = DEFAULT
    log_file: Path | None = None
    allow_other: bool = False
    owner: int | None = None  # a process whose exit ends the mount
    temporary: bool = False  # the directory goes with the mount
    clock_channel: int | None = None  # a descriptor that leads to a launcher's simulated clock


def choose_config(
    file: PathLike | None, profile: str | None, pacing: bool, adapter: str | None = None
) -> Config:
    """Arguments win over the file's top-level keys, but not over a device's own."""
    dialect = None if profile is None else dialect_named(profile)
    default = None if adapter is None else adapter_named(adapter)
    config = DEFAULT.with_adapter(default) if file is None else read_file(file, default)
    return replace(config, dialect=dialect or config.dialect, pacing=config.pacing and pacing)


def absolute(path: PathLike) -> Path:
    return Path(os.path.realpath(path))
