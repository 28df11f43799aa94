"""The examples in the README and docs/ do what they say."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fusetty
from fusetty.model.config.read import read_text
from tests.mounted.tools import output

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


_FILE = re.compile(r"# (\w+\.py)\n")  # the first line of a block that a reader saves
_DEVICE = re.compile(r"# \S*device\S*\.toml\n")  # and of a responder file


def is_walkthrough(text):
    return _FILE.match(text) or text.startswith("$ pytest")


def blocks(language):
    return [
        pytest.param(text, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, text in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
        )
        if not is_walkthrough(text)
    ]


_DEV, _CLOCK = "--fusetty-dev", "--fusetty-clock=simulated"


def flags_of(example):
    """What the reader is told to give pytest."""
    (source,) = example.values
    needs_dev = example.id.startswith("discovery") or _DEV in source
    return [_DEV] * needs_dev + [_CLOCK] * (_CLOCK in source)


def pass_together(pytester, examples, flags):
    for number, example in enumerate(examples):
        name = f"test_{number:02}_{example.id.replace('-', '_')}.py"
        (pytester.path / name).write_text(*example.values)
    result = pytester.runpytest_subprocess("-v", *flags)
    assert result.ret == 0 and set(result.parseoutcomes()) == {"passed"}
    for file in pytester.path.glob("test_*.py"):
        assert f"{file.name}::" in result.stdout.str()


@pytest.mark.timeout(600)
@pytest.mark.parametrize(
    "flags", sorted({" ".join(flags_of(example)) for example in blocks("python")})
)
def test_python_examples_pass_with_the_flags_that_they_name(pytester, flags):
    examples = [each for each in blocks("python") if flags_of(each) == flags.split()]
    pass_together(pytester, examples, flags.split())


@pytest.mark.heavy
@pytest.mark.timeout(600)
@pytest.mark.parametrize("step", [1, -1], ids=["forwards", "backwards"])
def test_python_examples_pass_in_one_project(pytester, step):
    pass_together(pytester, blocks("python")[::step], [_DEV, _CLOCK])


def _without_times(text):
    text = re.sub(r"\d+\.\d+(s \([\d:]+\)|s)?", "TIME", text)
    return [" ".join(line.split()) for line in text.splitlines()]


@pytest.mark.timeout(300)
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "\n$ pytest" in page.read_text()], ids=lambda page: page.name
)
def test_a_reader_who_saves_the_files_sees_what_is_shown(pytester, page):
    for text in filter(is_walkthrough, re.findall(r"```\w+\n(.*?)```", page.read_text(), re.S)):
        if file := _FILE.match(text):
            (pytester.path / file[1]).write_text(text)
            continue
        command, _, shown = text.partition("\n")
        printed = pytester.runpytest_subprocess(*command.split()[2:]).stdout.str()
        rest = iter(_without_times(printed))
        for line in _without_times(shown):
            assert line in ("", "...") or line in rest, f"{command} did not print: {line}"


@pytest.mark.parametrize("text", blocks("toml"))
def test_config_and_responder_examples(request, tmp_path, text):
    if request.node.callspec.id.startswith("responder-files") or _DEVICE.match(text):
        (tmp_path / "device.toml").write_text(text)
        with fusetty.Responder.load(
            request.getfixturevalue("serial_port"), tmp_path / "device.toml"
        ):
            pass
    else:
        assert read_text(text) != read_text("")


def test_the_readmes_example_is_the_one_that_its_first_command_runs():
    assert (ROOT / "docs/example/test_sensor.py").read_text() in (ROOT / "README.md").read_text()


@pytest.mark.parametrize("session", blocks("console"))
def test_the_shell_session_pasted_as_a_script(tmp_path_factory, session):
    place = tmp_path_factory.mktemp("dev")
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    steps = re.split(r"^\$ ", session.replace("/tmp/dev", str(place)), flags=re.M)[1:]
    commands, _, shown = zip(*(step.partition("\n") for step in steps), strict=True)
    script = "\n".join(commands)
    try:
        said = output("bash", "-ec", script, cwd=ROOT, env=environment, start_new_session=True)
        assert said == "".join(shown)
    finally:
        subprocess.run([sys.executable, "-m", "fusetty", "umount", place], capture_output=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        text = (page.parent / file if file else page).read_text(errors="replace")
        headings = [line.lstrip("# ").lower().replace(" ", "-") for line in text.splitlines()]
        assert not anchor or anchor in headings, f"{file}#{anchor}"
