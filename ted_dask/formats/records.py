"""What readers make of one record, and the limits on its size."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

from ted_dask.model.errors import InputError
from ted_dask.model.wording import visible

MAX_NODES = 5_000_000
MAX_RECORD_BYTES = 64 << 20

# Under `--ignore`, readers of markup give text and attributes' values this size in place of 1,
# so that cleaning can tell them from empty elements. It then puts the size right.
TEXT_SIZE = -1
TEXT_FLAG = "ted_dask_is_text"  # the same, as a field of a table's nodes

_GUESS = " (a guess; "

Node = TypeVar("Node")
# A record's value for each field that is kept, or None. A format with no fields gives no values.
Values = tuple[str | None, ...]


class Nodes(NamedTuple):
    """A parsed tree in pre-order. Each note is a phrase that the summary puts after a count."""

    labels: list[str]
    sizes: list[int]
    notes: tuple[str, ...] = ()


class Record(NamedTuple):
    place: str
    id: str
    nodes: Nodes
    kept: Values = ()


class Structure(NamedTuple):
    """A record that is a sound RNA structure in `(`, `.` and `)`. Many make their trees at once."""

    id: str
    plain: bytes
    notes: tuple[str, ...]


class Skipped(NamedTuple):
    """A bad record."""

    file: str
    place: str
    cause: str

    def __str__(self) -> str:
        return visible(f"{', '.join(filter(None, (self.file, self.place)))}: {self.cause}")


class Malformed(InputError):
    """A fault in a record or a file, raised by code that does not know the file's name."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


def check_node_count(count: int) -> None:
    if count > MAX_NODES:
        raise Malformed(f"the tree has more than {MAX_NODES:,} nodes, which is the limit")


def may_pass_node_limit(characters: int) -> bool:
    """Whether a text is long enough to be worth counting before its tree is built."""
    return characters > MAX_NODES


def check_record_bytes(count: int, line: int | None = None, advice: str = "") -> None:
    if count > MAX_RECORD_BYTES:
        limit = f"{MAX_RECORD_BYTES >> 20} MiB"
        raise Malformed(f"one record is longer than {limit}, which is the limit{advice}", line)


def guess_note(what: str, option: str) -> str:
    """The note for a choice that the user left open, and that seldom needs a second look."""
    return f"{what}{_GUESS}{option} chooses)"


def id_note(field: str) -> str:
    return guess_note(f"files had the ids taken from {field!r}", "--id-column")


def unkept_note(field: str) -> str:
    return f"records had no {field!r} to keep"


def unmatched_note(name: str, where: str = "") -> str:
    place = f" in {where}" if where else ""
    advice = "; the names of XML are given with no prefix" * (":" in name)
    return visible(f"names matched nothing{place} (--ignore {name}){advice}")


def is_guess_note(note: str) -> bool:
    return _GUESS in note


def excerpt(text: str) -> str:
    """Enough of `text` to find it by, quoted."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def flatten(root: Node, describe: Callable[[Node], tuple[str, Iterable[Node]]]) -> Nodes:
    """Walk any tree without recursion. `describe` gives a node's label and its children."""
    label, children = describe(root)
    labels, sizes = [label], [0]
    path = [(0, iter(children))]
    while path:
        parent, pending = path[-1]
        for child in pending:
            label, children = describe(child)
            path.append((len(labels), iter(children)))
            labels.append(label)
            sizes.append(0)
            check_node_count(len(labels))
            break
        else:
            sizes[parent] = len(labels) - parent
            path.pop()
    return Nodes(labels, sizes)
