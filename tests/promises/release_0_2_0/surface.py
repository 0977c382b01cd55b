"""All that release 0.2.0 added to the public surface."""

READING = "all_structures drop_gaps rna_tree"
PAIRS_OPTIONS = f"{READING} against_column distinct normalize max_normalized keep"

# The parameters that go by position or by keyword, and those that go by keyword alone.
SIGNATURES = {
    "Index": ("trees costs", ""),
    "cdist": ("", "normalize"),
    "distance": ("", "workers normalize"),
    "groups": ("out method max_distance", "normalize max_normalized"),
    "mapping": ("a b costs engine client", "workers"),
    "pairs": ("", PAIRS_OPTIONS),
    "pdist": ("", "normalize"),
    "read": ("", READING),
    "subtree_distances": ("", "workers"),
    "teds": ("predicted true structure_only ignore_nodes", "th_as_td"),
}
NAMES = [*SIGNATURES]
ATTRIBUTES = {"index": "nearest within", "hit": "row id distance"}
CONFIG_KEYS = PAIRS_OPTIONS

READING_FLAGS = "--all-structures --drop-gaps --rna-tree"
LIMIT_FLAGS = "--max-distance --max-normalized --normalize"
FLAGS = {
    "ted-dask": "-v --verbose",
    "ted-dask pairs": "--against-column --distinct --normalize --max-normalized --keep "
    f"-v --verbose {READING_FLAGS}",
    "ted-dask groups": f"--method {LIMIT_FLAGS}",
    "ted-dask nearest": "-k --top-k --max-distance --normalize --costs --keep --format --record "
    f"--on-error --column --id-column --encoding --drop-text --drop-attributes {READING_FLAGS}",
    "ted-dask distance": f"--normalize {READING_FLAGS}",
    "ted-dask diff": f"--row --id --normalize --scheduler --workers --threads {READING_FLAGS}",
    "ted-dask ingest": f"--keep {READING_FLAGS}",
    "ted-dask show": f"--row --id --against --leaders {LIMIT_FLAGS} {READING_FLAGS}",
    "ted-dask export": "--colour --color --max-distance --max-normalized --costs",
    "ted-dask teds": "-o --out --structure-only --ignore-nodes --th-as-td",
    "ted-dask compile": "--cpu --bundle",
    "dask-submit": "-v --verbose",
}
# The words that an argument takes.
CHOICES = {
    "costs": "text shapiro",
    "format": "yaml nexus conllu python xlsx",
    "method": "linked leader",
    "normalize": "cost",
    "rename": "text",
    "rna_tree": "full hit coarse weighted",
}
EXPORT_ENDINGS = ".html"
