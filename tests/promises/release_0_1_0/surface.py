"""All that release 0.1.0 made public."""

READING = "format record on_error column id_column encoding drop_text drop_attributes"
CLUSTER = "scheduler workers threads"
PAIRS_OPTIONS = f"against paired max_distance top_k costs {READING} overwrite dry_run {CLUSTER}"

# The parameters that go by position or by keyword, and those that go by keyword alone.
SIGNATURES = {
    "Costs": ("delete insert rename", ""),
    "Tree": ("labels sizes id", ""),
    "cdist": ("left right costs workers", ""),
    "distance": ("a b costs engine client", "max_distance"),
    "mapping": ("a b costs engine", ""),
    "pairs": ("inputs out", f"{PAIRS_OPTIONS} client"),
    "parse": ("tree format", "children label"),
    "pdist": ("trees costs workers", ""),
    "read": ("inputs", READING),
    "read_config": ("path", ""),
    "read_pairs": ("out", "to normalize unfinished"),
    "subtree_distances": ("a b costs engine client", ""),
}
NAMES = [*SIGNATURES, "InputError", "__version__"]
# By the variable that holds such an object in the program.
ATTRIBUTES = {
    "costs": "delete insert rename",
    "edits": "distance pairs renamed deleted inserted",
    "tree": "labels sizes id",
}
CONFIG_KEYS = f"inputs out {PAIRS_OPTIONS}"

READING_FLAGS = (
    "--format --record --on-error --column --id-column --encoding --drop-text --drop-attributes"
)
CLUSTER_FLAGS = "--scheduler --workers --threads"
FLAGS = {
    "ted-dask": "--version --help -h",
    "ted-dask pairs": "-o --out --against --paired --max-distance --top-k --dry-run --overwrite "
    f"--costs {READING_FLAGS} {CLUSTER_FLAGS}",
    "ted-dask distance": "--engine --max-distance -o --out --subtrees --overwrite --dry-run "
    f"--costs {READING_FLAGS} {CLUSTER_FLAGS}",
    "ted-dask diff": f"--json --engine --costs {READING_FLAGS}",
    "ted-dask ingest": f"-o --out --append --overwrite {READING_FLAGS} {CLUSTER_FLAGS}",
    "ted-dask show": f"--indent --ids {READING_FLAGS}",
    "ted-dask export": "--normalize --unfinished",
    "ted-dask status": f"--verify {CLUSTER_FLAGS}",
    "dask-submit": f"--help -h {CLUSTER_FLAGS}",
}
# Patterns of whole command lines, as the program spells them.
SUBMIT_FORMS = {
    "a local cluster": r"dask-submit \S+\.py",
    "a local cluster of a given size": r"dask-submit --workers \d --threads \d \S+\.py.*",
    "an address": r"dask-submit \{address\} \S+\.py.*",
    "an address with no scheme": r"dask-submit \{host_and_port\} \S+\.py.*",
    "--scheduler": r"dask-submit --scheduler \{address\} \S+\.py.*",
    "the environment": r"DASK_SCHEDULER_ADDRESS=\{address\} dask-submit \S+\.py.*",
    "the script's own options": r"dask-submit .*\.py --.+",
}
# The words that an argument takes.
CHOICES = {
    "costs": "unit rnadistance",
    "engine": "auto direct maxplus",
    "format": "bracket dotbracket ct bpseq stockholm xml html json newick sexpr "
    "csv tsv jsonl parquet",
    "normalize": "sum max metric",
    "on_error": "stop skip",
    "to": "arrow pandas dask numpy scipy",
}
EXPORT_ENDINGS = ".csv .tsv .npy .phy .png"
