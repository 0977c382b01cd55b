"""Cuts XML at the edges of its records, so that reading can go on after one that is broken."""

import re
from collections.abc import Iterator

from ted_dask.formats.records import Malformed, check_record_bytes
from ted_dask.formats.text import decode

# A comment, CDATA section or instruction; a tag, sound or not; or one that the data cuts short.
_TOKEN = re.compile(
    rb"<(?:!--.*?-->|!\[CDATA\[.*?\]\]>|\?.*?\?>"
    rb"""|(?P<end>/)?(?P<name>[^\s<>/!?]++)(?:(?:"[^"<]*+"|'[^'<]*+'|[^<>"'])*+>"""
    rb"|(?=[^<]*+<)[^<>]*+>?)"
    rb"|(?P<short>!--|!\[CDATA\[|\?|[^<]*+\Z))",
    re.DOTALL,
)


def pieces(
    blocks: Iterator[bytes], start: int, names: frozenset[str]
) -> Iterator[tuple[bytes, bool]]:
    """All the bytes, each piece with whether it is a record. The first is the file's opening.

    The root starts at `start`. Only tags of a record's own name are counted, so faults within it
    are passed over.
    """
    wanted = {name.encode() for name in names}
    data, at, line = b"", start, 1
    record: bytes | None = None
    depth, in_root, opened = 0, False, False
    for block in blocks:
        data += block
        cut = 0
        for token in _TOKEN.finditer(data, at):
            if token["short"] is not None:
                at = token.start()
                break
            name = token["name"]
            if name is None or record not in (None, name):
                continue
            if record is None:
                chosen = in_root if b"*" in wanted else name.rpartition(b":")[2] in wanted
                in_root = True
                if token["end"] or not chosen:
                    continue
                yield data[cut : token.start()], False
                cut, record, opened = token.start(), name, True
            depth += -1 if token["end"] else 0 if token[0].endswith(b"/>") else 1
            if depth == 0:
                yield data[cut : token.end()], True
                cut, record = token.end(), None
        else:
            at = len(data)
        if record is None and (opened or at > len(block) * 2):
            # Elements that are not records may run on for gigabytes.
            yield data[cut:at], False
            cut = at
        line += data.count(b"\n", 0, cut)
        data, at = data[cut:], at - cut
        check_record_bytes(len(data), line)
    if record is not None:
        raise Malformed(f"the record <{decode(record)}> is never closed", line)
    yield data, False
