"""Seconds on one core for each unit of work. Every estimate of time is made from these.

`python -m benchmarks rates` fits them again to the machine that runs it. They are constants, and
not measured where the work is planned, so that a resumed run cuts the same tasks on any machine.
"""

# The direct engine. Cells and entries are priced for each byte of their lane.
CELL = 1.2e-10  # of a Zhang-Shasha table
ENTRY = 1e-9  # of an n x m table
TRACED_ENTRY = 1e-9  # of that table, whatever its lane
DIRECT_CALL = 3e-4
MEETING = 2e-4  # of two pieces, besides its cells
UNCACHED_SLOWDOWN = 1.25  # of cells in rows too long for the nearest caches
WAVEFRONT_CALL, WAVEFRONT_SLOWDOWN = 2e-3, 1.08  # of cutting the trees, and of their borders
SMALL_CALL, SMALL_ENTRY = 1e-5, 2e-9  # of a small pair
LISTED_CALL, LISTED_PAIR = 1e-3, 4e-6  # of pairs from a list, which share no packs
LISTED_SLOWDOWN = 3.5
GROUPED_PAIR, GROUPED_SLOWDOWN = 1e-4, 2.0  # of those that one large tree has, as a tile
# A large tile of pairs shares work and narrows its lanes, so its cells have one price.
TILED_CELL = 4.5e-11
TILED_PAIR, TILED_NODE = 1.5e-8, 2e-7  # besides its cells
TREE_POSITIONS = 11  # what a tree costs beyond the length of its tables
REPEAT_SAVING = 0.32  # of a tree's work, if every node repeats the label before it
LONG_TREE_SLOWDOWN = 2.1  # for each tree of a pair whose row outgrows the first-level cache

# What a shared tile takes to prepare, as the cells in which sharing would save as much.
SHARING_CALL_CELLS, SHARING_POSITION_CELLS = 2.5e7, 1200

# Text costs: the Levenshtein distance of two labels, of the lengths that XML records have.
TABLED_RENAME, SPELLED_RENAME = 2e-8, 4e-8
TEXT_SLOWDOWN = 12  # of a tile's cells, in 64-bit lanes and with little to share

# The max-plus engine. The first three are for each byte of a lane.
TERM = 5e-12  # of a product
SWEPT_CELL = 1.8e-11  # of a border sweep, for one target
TILE_CELL = 2.5e-11  # of a DISED tile, for each node of its two segments
TERMS_RUN, TERMS_BOUNDED = 160, 0.03  # an entry of a monotone product costs so many, and this share
TILE_ENTRY = 1.5e-8  # of the tables that are prepared for a tile
TILE_CALLS, PATCH_CALLS = 5e-4, 2e-3  # in Python
COPIED_ENTRY = 1e-9
CLIMBED_SUBFOREST = 1.2e-9  # of a small tree, for one node
LEAST_RECURSION, LEAST_RECURSION_ENTRY = 0.01, 5e-9  # on any shape

# The banded engine.
BANDED_CALL = 0.005
BANDED_NODE = 3e-7  # in each round
ALIGNED_CELL = 3e-10  # of a string alignment
STORED_CELL, VISITED_CELL = 1e-8, 2.5e-9  # of a corridor

# Joins.
WALKED_NODE, WALKED_SQUARE = 1.2e-8, 1.6e-8  # of a walk along two shapes: a node, an edit squared
UNSETTLED_BY_WALK = 0.05  # the share of such pairs that still need an engine
KEY, POSTING = 30e-9, 15e-9  # of a key index
STRING_CELL = 6e-9
BRACKET_NODE, BRACKET_CELL = 2e-9, 5e-11  # of a candidate, and for each node of its probe
PROFILED_PAIR = 3e-8  # of the gram bound
INDEXED_NODE = 4e-8
SCANNED_TREE, SHAPE_NODE = 0.5e-9, 0.4e-9  # of the size index
RANKED_PAIR = 6e-8  # of a candidate in ranking, before it is verified
RANKED_NODE = 6e-8  # of the first candidates, whose trees are prepared for them alone
VERIFIED_PAIR, VERIFIED_NODE = 0.6e-6, 8e-9  # of the bounds on one candidate
OFFERED_PAIR = 2e-7  # of sending a distance to the other tree of its pair too

# TEDS, by the letters of the two pages.
SCORED_PAGE, SCORED_LETTER, LETTER_PAIR = 1e-4, 1e-7, 1e-10

# Graphs and storage.
THREADED_TASK, THREADED_GRAPH = 5e-4, 0.1  # the second is mostly that of loading Dask
THREADS_SLOWDOWN = 1.2  # of threads side by side
START_UP, GRAPH_START = 1.0, 0.5  # of a command, and of a graph
READ_NODE = 2e-7  # from a file to a surveyed corpus
# Of reading, only what holds the GIL.
OPENED_FILE = 5e-5
PARSED_BYTES = {"bracket": 5e-9, "dotbracket": 1.5e-8, "xml": 3e-8, "fasta": 6e-8, "other": 2e-7}
# Between the rate of the cells that kernels read and that of the rest.
PARSED_BYTES |= {"jsonl": 4e-8, "parquet": 1e-7, "arrow": 4e-8}
CHECKED_BYTE, CHECKPOINT_BYTE = 3.3e-8, 2e-8
DECODED_NODE, SURVEYED_NODE = 4e-8, 4e-8
WRITTEN_ROW, SPREAD_ROW = 5e-8, 1e-7  # of a dense job, and of a join
SORTED_ROW, FILTERED_ROW = 1.5e-7, 1.5e-8  # of a join; and of a dense job that has a limit
