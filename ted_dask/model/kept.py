"""The user's own columns, which `--keep` carries beside the trees as text."""

from collections.abc import Mapping, Sequence

import pyarrow as pa

Kept = Mapping[str, pa.Array]  # large_string with one entry a tree, or null, by `kept_name`

# The columns that ted-dask's own tables of trees have.
OWN_COLUMNS = frozenset(
    {"row", "id", "size", "first_copy", "paired_row", "delete_cost", "insert_cost"}
    | {"nodes", "group", "query", "distance", "normalized"}
)


def kept_name(field: str) -> str:
    """What a kept field's column is called."""
    return f"kept_{field}" if field in OWN_COLUMNS else field


def chosen_columns(kept: Kept, keep: Sequence[str]) -> dict[str, pa.Array]:
    """Those for the fields `keep`, or else all; but none that has no value."""
    names = [name for name in map(kept_name, keep) if name in kept] if keep else kept
    return {name: kept[name] for name in names if kept[name].null_count < len(kept[name])}


def joined_columns(parts: Sequence[Kept], lengths: Sequence[int]) -> dict[str, pa.Array]:
    """End to end. A part that lacks a column has nulls in it."""
    return {
        name: pa.concat_arrays(
            [
                part[name] if name in part else pa.nulls(length, pa.large_string())
                for part, length in zip(parts, lengths, strict=True)
            ]
        )
        for name in dict.fromkeys(name for part in parts for name in part)
    }
