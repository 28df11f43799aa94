"""fusetty installs from a wheel and from a git URL, and then works away from the checkout."""

import shutil
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.mounted.tools import output

ROOT = Path(__file__).parents[2]
JOB = """
fusetty mount dev --daemon --no-pacing > /dev/null; trap 'fusetty umount dev' EXIT
fusetty stty -F dev/tty02 raw -echo
exec 3<> dev/tty02; echo hello >&3; read -r line <&3; echo $line
echo drawn > dev/log; head -n1 dev/ctl/console/screen 2> /dev/null
python -c 'import fusetty, os; print(fusetty.__file__, *os.listdir(fusetty.get_include()))'
"""


@pytest.mark.heavy
@pytest.mark.timeout(300)
@pytest.mark.parametrize("way", ["wheel", "git"])
def test_it_installs_and_runs_the_main_job(tmp_path, way):
    source, venv = tmp_path / "source", tmp_path / "venv"
    shutil.copytree(
        ROOT / "fusetty", source / "fusetty", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip"]
    options = ["--no-deps", "--no-build-isolation", "--no-index"]
    if way == "wheel":
        output(*pip, "wheel", *options, "-w", tmp_path, source, timeout=200)
        (target,) = tmp_path.glob("fusetty-*.whl")
    else:
        git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.com", "-C", source]
        for words in ("init", "add .", "commit -m source"):
            output(*git, *words.split())
        target = f"git+{source.as_uri()}"
    output(sys.executable, "-m", "venv", "--without-pip", venv)
    (packages,) = venv.glob("lib/*/site-packages")
    # The dependencies come from this environment, so that no network or compiler is needed.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    output(
        venv / "bin/python",
        *pip[1:],
        "install",
        "--ignore-installed",
        *options,
        target,
        timeout=200,
    )
    shutil.rmtree(source)
    (tmp_path / "dev").mkdir()
    said = output("sh", "-ec", JOB, cwd=tmp_path, env={"PATH": f"{venv}/bin:/usr/bin:/bin"})
    assert said.split() == ["hello", "drawn", str(packages / "fusetty/__init__.py"), "fusetty.h"]
