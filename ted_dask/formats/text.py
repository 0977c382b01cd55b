"""Text as people save it, made into UTF-8 with plain line ends. All decoding happens here."""

import codecs
import re
from collections.abc import Iterable, Iterator

from ted_dask.formats.records import Malformed, check_record_bytes

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_UNDECODED = re.compile("[\ud800-\udfff]")

ENCODING_ADVICE = "save the file as UTF-8, or name its encoding with --encoding (such as cp1252)"


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of unmarked UTF-16."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # Labels in bracket notation may hold zero bytes.
    if 0 not in head[:400] or re.match(rb"\{[^\n]*\}\n", head):
        return None
    even, odd = head[:400:2], head[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) * 2 > len(high) and low.count(0) * 10 < len(low):
            return encoding
    return None


def as_utf8(blocks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    """Recode, drop the byte-order mark, and end every line with a line feed alone.

    Bytes that are wrong in UTF-8 or a code page stay wrong, so that they spoil only their record.
    """
    if codecs.lookup(encoding).name != "utf-8":
        blocks = _recoded(blocks, encoding)
    mark, after_return = codecs.BOM_UTF8, False
    for block in filter(None, blocks):
        block = block.removeprefix(b"\n" if after_return else mark)
        mark, after_return = b"", block.endswith(b"\r")
        yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block


def _recoded(blocks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape")
    try:
        for block in blocks:
            yield decoder.decode(block).encode("utf-8", "surrogateescape")
        yield decoder.decode(b"", final=True).encode("utf-8", "surrogateescape")
    except UnicodeError as error:
        raise Malformed(f"the text is not valid {encoding}: {error}") from None


def whole_lines(blocks: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    """Blocks cut at line ends, each with the number of its first line."""
    line, rest = 1, bytearray()
    for block in blocks:
        cut = block.rfind(b"\n") + 1
        check_record_bytes(len(rest) + (block.find(b"\n") if cut else len(block)), line)
        if cut:
            yield line, b"".join((rest, memoryview(block)[:cut]))
            line += block.count(b"\n")
            rest.clear()
        rest += block[cut:]
    # DOS ends a file with Ctrl-Z.
    if last := bytes(rest).rstrip(b"\x1a"):
        yield line, last + b"\n"


def decode(data: bytes) -> str:
    """Wrong bytes become lone surrogates, which `check_decoded` finds where they matter."""
    return data.decode("utf-8", "surrogateescape")


def numbered_lines(first: int, block: bytes) -> Iterator[tuple[int, str]]:
    # Files joined with `cat` have byte-order marks at the start of inner lines.
    return enumerate(decode(b"\n" + block).replace("\n\ufeff", "\n").split("\n")[1:-1], first)


def check_decoded(text: str, advice: str = ENCODING_ADVICE, first_line: int | None = None) -> None:
    if not text.isascii() and (wrong := _UNDECODED.search(text)):
        code = ord(wrong[0])
        line = first_line and first_line + text.count("\n", 0, wrong.start())
        if not 0xDC80 <= code <= 0xDCFF:
            raise Malformed(f"\\u{code:x} is half of a character", line)
        raise Malformed(f"byte 0x{code & 0xFF:X} is not valid text; {advice}", line)


def is_comment(line: str) -> bool:
    """For a line already stripped."""
    return line.startswith(("#", ";", "//", "%"))
