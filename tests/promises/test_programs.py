"""Each release's program still gives its answers, and leaves nothing of that release untried."""

import ast
import importlib
import inspect
import re
import shlex
import tomllib
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

from tests.processes import environment
from tests.runs import run_process, ted_dask

RELEASES = sorted(folder.name for folder in Path(__file__).parent.glob("release_*"))


def module(release, name):
    return importlib.import_module(f"tests.promises.{release}.{name}")


def steps(release):
    return [s for name, s in vars(module(release, "program")).items() if name.startswith("use_")]


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def surface(release):
    return module(release, "surface")


@pytest.fixture(scope="module")
def client():
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def run():
    def run(line, exit_code=0):
        words = shlex.split(line)
        if words[0] == "ted-dask":  # in this process, to save a second of start-up
            outcome = ted_dask(*words[1:])
            assert outcome.exit_code == exit_code, outcome.stderr
        else:
            outcome = run_process(["env"], *words, env=environment())
            assert outcome.returncode == exit_code, outcome.stderr
        return outcome.stdout

    return run


@pytest.mark.parametrize(
    "step",
    [step for release in RELEASES for step in steps(release)],
    ids=lambda step: f"{step.__module__.split('.')[2]}-{step.__name__}",
)
def test_the_program_gives_its_answers(step, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DASK_SCHEDULER_ADDRESS", raising=False)
    inspect.getmodule(step).write_inputs()
    step(*map(request.getfixturevalue, inspect.signature(step).parameters))


def nodes(release, kind):
    """The syntax nodes of this kind in the steps that the test above runs."""
    trees = (ast.parse(inspect.getsource(step)) for step in steps(release))
    return [node for tree in trees for node in ast.walk(tree) if isinstance(node, kind)]


def calls(release, name):
    return [call for call in nodes(release, ast.Call) if ast.unparse(call.func) == name]


def command_lines(release):
    """What the program runs, with `{name}` for the values that it fills in."""
    return [ast.unparse(call.args[0]).removeprefix("f")[1:-1] for call in calls(release, "run")]


def test_every_name_and_attribute_is_used(release, surface):
    used = nodes(release, ast.Attribute)
    for variable, names in {"td": " ".join(surface.NAMES), **surface.ATTRIBUTES}.items():
        read = {node.attr for node in used if ast.unparse(node.value) == variable}
        assert read >= set(names.split())


def test_every_argument_is_given_by_position_and_by_keyword(release, surface):
    for name, (positional, keyword_only) in surface.SIGNATURES.items():
        made = calls(release, f"td.{name}")
        assert max(len(call.args) for call in made) >= len(positional.split()), name
        given = {keyword.arg for call in made for keyword in call.keywords if keyword.arg}
        assert given >= {*positional.split(), *keyword_only.split()}, name


def test_every_choice_is_made(release, surface):
    given = [node for node in nodes(release, ast.keyword) if isinstance(node.value, ast.Constant)]
    for name, choices in surface.CHOICES.items():
        assert {node.value.value for node in given if node.arg == name} >= set(choices.split())
    exported = re.findall(r"ted-dask export \w+ \w+(\.\w+)", "\n".join(command_lines(release)))
    assert set(exported) == set(surface.EXPORT_ENDINGS.split())


def test_every_command_and_flag_is_used(release, surface):
    used = {command: set() for command in surface.FLAGS}
    for line in command_lines(release):
        command = re.search(r"ted-dask( \w+)?|dask-submit", line)[0]
        before_script = line.partition(".py")[0]
        used[command] |= {word for word in before_script.split() if word.startswith("-")}
    for command, flags in surface.FLAGS.items():
        assert used[command] >= set(flags.split()), command


def test_every_form_of_dask_submit_is_used():
    lines = command_lines(RELEASES[0])
    for name, form in module(RELEASES[0], "surface").SUBMIT_FORMS.items():
        assert any(re.fullmatch(form, line) for line in lines), name


def test_every_config_key_is_used(release, surface):
    keys = {key for config in module(release, "program").CONFIGS for key in tomllib.loads(config)}
    assert keys >= set(surface.CONFIG_KEYS.split())
