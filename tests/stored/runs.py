"""The runs that each release stores. Add runs freely, but change none: old folders rest on them."""

import operator

import ted_dask as td

# Records name their inputs by absolute path. In the repository they all start with this.
HOME = "/home/user/trees"


def delete_cost(label):
    return 2 if label == "a" else 1


def rename_cost(old, new):
    return 0.5 if old < new else 1.5


# The keyword arguments of `td.pairs`, by the name of the result's folder.
PAIRS = {
    "dense": {"inputs": "left"},
    "threshold": {"inputs": "left", "max_distance": 3},
    "top-k": {"inputs": "left", "top_k": 2},
    "against": {"inputs": "left", "against": "right"},
    "paired": {"inputs": "left", "against": "right", "paired": True},
    "of-a-corpus": {"inputs": "corpus"},
    "table-costs": {"inputs": "left", "costs": td.Costs({"a": 2.5}, 1, {("a", "b"): 0.5})},
    "function-costs": {"inputs": "left", "costs": td.Costs(delete_cost, 1, rename_cost)},
    # These have no bytecode, so their fingerprints are the same on every Python.
    "builtin-costs": {"inputs": "left", "costs": td.Costs(len, len, operator.ne)},
    "grown": {"inputs": "growing"},
    "grown-top-k": {"inputs": "growing", "top_k": 2},
    "unfinished": {"inputs": "left"},
    "unfinished-growth": {"inputs": "growing"},
    # From 0.2.0 on.
    "distinct": {"inputs": "left", "distinct": True},
    "scored": {"inputs": "left", "normalize": "sum", "max_normalized": 0.5},
    "text-costs": {"inputs": "left", "costs": td.Costs(rename="text"), "max_distance": 3},
}
UNFINISHED = ("unfinished", "unfinished-growth")

# Tables for `--paired`, where NA is a bad record. Release 0.2.0 paired "uneven" wrongly.
COLUMNS = {"column": "old", "against_column": "new", "paired": True, "on_error": "skip"}
TABLES = {
    "even": "id,kind,old,new\na,x,{a},{a{b}}\nb,x,NA,NA\nc,y,{c{d}},{e}\n",
    "uneven": "id,kind,old,new\na,x,{a},NA\nb,x,{b},{b}\nc,y,{c{d}},{e}\nd,y,NA,{d}\n",
}

# The options of `ted-dask distance pair.bracket -o NAME`.
DISTANCES = {
    "distance": [],
    "distance-subtrees": ["--subtrees"],
    "distance-costs": ["--costs", "costs.toml"],
    "distance-over-limit": ["--max-distance", "1"],
}
COSTS_FILE = "rename = 1.5\n[labels]\na = { delete = 2 }\n"
FILE_COSTS = td.Costs({"a": 2}, 1, 1.5)


def relocate(folder, old, new):
    """Rewrite the paths in the records under `folder`."""
    for record in folder.rglob("*.json"):
        record.write_text(record.read_text().replace(str(old), str(new)))
