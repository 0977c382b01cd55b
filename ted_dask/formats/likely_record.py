"""The `--record` that would cut a whole document into the records it seems to hold."""

from collections import Counter

from ted_dask.model.tree import Tree


def likely_record(tree: Tree, format: str | None) -> str | None:
    if format == "python":
        return "function"
    if format not in ("xml", "html", "json", "yaml"):
        return None
    sizes: list[int] = tree.sizes.tolist()
    node, key = 0, None
    # Go down through wrappers, to the first node whose bulk lies in children of one name.
    while children := _children(sizes, node):
        if tree.labels[node].endswith(":"):
            key = tree.labels[node][:-1]
        largest = max(children, key=sizes.__getitem__)
        repeats = Counter(tree.labels[child] for child in children)
        bulk: Counter[str] = Counter()
        for child in children:
            bulk[tree.labels[child]] += sizes[child]
        label, nodes = bulk.most_common(1)[0]
        is_spread = 2 * sizes[largest] < sizes[node]
        if repeats[label] > 1 and format in ("json", "yaml"):
            return key or "*"
        if repeats[label] > 1 and sizes[largest] > 1:
            return label if node or 10 * nodes >= 9 * sum(bulk.values()) or not is_spread else "*"
        if not node and is_spread:
            return "*"
        node = largest
    return None


def _children(sizes: list[int], node: int) -> list[int]:
    children, child = [], node + 1
    while child < node + sizes[node]:
        children.append(child)
        child += sizes[child]
    return children
