"""A program written for release 0.1.0 still gives its answers, and leaves none of it untried."""

import ast
import inspect
import re
import shlex
import tomllib

import pytest
from distributed import Client, LocalCluster

from tests.processes import environment
from tests.promises.release_0_1_0 import program, surface
from tests.runs import run_process, ted_dask

STEPS = {name: step for name, step in vars(program).items() if name.startswith("use_")}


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


@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
def test_the_program_gives_its_answers(step, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DASK_SCHEDULER_ADDRESS", raising=False)
    program.write_inputs()
    step(*map(request.getfixturevalue, inspect.signature(step).parameters))


def nodes(kind):
    """The syntax nodes of this kind in the steps that the test above runs."""
    trees = (ast.parse(inspect.getsource(step)) for step in STEPS.values())
    return [node for tree in trees for node in ast.walk(tree) if isinstance(node, kind)]


def calls(name):
    return [call for call in nodes(ast.Call) if ast.unparse(call.func) == name]


def command_lines():
    """What the program runs, with `{name}` for the values that it fills in."""
    return [ast.unparse(call.args[0]).removeprefix("f")[1:-1] for call in calls("run")]


def test_every_name_and_attribute_is_used():
    used = nodes(ast.Attribute)
    assert {node.attr for node in used if ast.unparse(node.value) == "td"} == set(surface.NAMES)
    for variable, kind in {"tree": "Tree", "costs": "Costs", "edits": "Mapping"}.items():
        read = {node.attr for node in used if ast.unparse(node.value) == variable}
        assert read == set(surface.ATTRIBUTES[kind].split())


def test_every_argument_is_given_by_position_and_by_keyword():
    for name, (positional, keyword_only) in surface.SIGNATURES.items():
        made = calls(f"td.{name}")
        assert max(len(call.args) for call in made) == len(positional.split()), name
        given = {keyword.arg for call in made for keyword in call.keywords if keyword.arg}
        assert given == {*positional.split(), *keyword_only.split()}, name


def test_every_choice_is_made():
    given = [node for node in nodes(ast.keyword) if isinstance(node.value, ast.Constant)]
    for name, choices in surface.CHOICES.items():
        assert {node.value.value for node in given if node.arg == name} >= set(choices.split())
    exported = re.findall(r"ted-dask export \w+ \w+(\.\w+)", "\n".join(command_lines()))
    assert set(exported) == set(surface.EXPORT_ENDINGS.split())


def test_every_command_and_flag_is_used():
    used = {command: set() for command in surface.FLAGS}
    for line in command_lines():
        command = re.search(r"ted-dask( \w+)?|dask-submit", line)[0]
        before_script = line.partition(".py")[0]
        used[command] |= {word for word in before_script.split() if word.startswith("-")}
    assert used == {command: set(flags.split()) for command, flags in surface.FLAGS.items()}


def test_every_form_of_dask_submit_is_used():
    lines = command_lines()
    for name, form in surface.SUBMIT_FORMS.items():
        assert any(re.fullmatch(form, line) for line in lines), name


def test_every_config_key_is_used():
    keys = tomllib.loads(program.TABLE_CONFIG).keys() | tomllib.loads(program.XML_CONFIG).keys()
    assert keys == set(surface.CONFIG_KEYS.split())
