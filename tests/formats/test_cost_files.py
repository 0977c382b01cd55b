import pytest

import ted_dask as td
from ted_dask.formats import load_costs
from ted_dask.model.costs import RNADISTANCE, UNIT

FILE = """\
delete = 2
rename = 1.5

[labels]
"café" = { delete = 0.5, insert = 3 }

[renames]
a = { b = 0, "c.d" = 4 }
"""
COSTS = td.Costs(
    delete={None: 2, "café": 0.5},
    insert={"café": 3},
    rename={None: 1.5, ("a", "b"): 0, ("a", "c.d"): 4},
)


def test_costs_by_name():
    assert (load_costs("unit"), load_costs("RNAdistance")) == (UNIT, RNADISTANCE)
    assert load_costs(COSTS) is COSTS
    for name, message in (("units", "unknown costs 'units'"), ("absent.toml", "no such file")):
        with pytest.raises(td.InputError, match=message):
            load_costs(name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_cost_file_however_saved(tmp_path, encoding, line_end):
    (tmp_path / "c.toml").write_bytes(FILE.replace("\n", line_end).encode(encoding))
    assert load_costs(tmp_path / "c.toml") == COSTS


def test_a_code_page_matters_only_outside_comments(tmp_path):
    (tmp_path / "c.toml").write_bytes(b"delete = 2 # co\xfbt\n")
    assert load_costs(tmp_path / "c.toml") == td.Costs(delete=2)
    (tmp_path / "c.toml").write_bytes(FILE.encode("cp1252"))
    with pytest.raises(td.InputError, match=r"line 5: byte 0xE9.*save the file as UTF-8"):
        load_costs(tmp_path / "c.toml")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Delete = 1", "unknown key 'Delete'; did you mean 'delete'"),
        ("[labels]\nP = { remove = 1 }", "labels.P: unknown key 'remove'"),
        ("[labels]\nP = 2", "labels.P must be a table"),
        ("[delete]\nP = 2", r"costs by label go under \[labels\]"),
        ("[renames]\na = { a = 1 }", "always free"),
        ("delete = -1", "not negative"),
        ("insert = nan", "finite"),
        ('insert = "2"', "must be a number"),
        ("insert = true", "must be a number"),
        ("insert = 1,5", "line 1.*decimal point"),
        ("; remark", "a comment starts with #"),
        ('rename = "txt"', 'must be a number or "text"'),
        ('delete = "text"', "must be a number, not"),
        ('rename = "text"\n[renames]\na = { b = 1 }', r"there can be no \[renames\]"),
        ("", "sets no cost"),
    ],
)
def test_faults_are_named(tmp_path, content, message):
    (tmp_path / "c.toml").write_text(content)
    with pytest.raises(td.InputError, match=rf"c\.toml.*{message}"):
        load_costs(tmp_path / "c.toml")
