"""Knows the files that hold no trees in a format that is read, so that messages can name them."""

import re

from ted_dask.formats.records import Malformed

_PICTURE = (
    rb"\x89PNG\r\n|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP|II\*\0|MM\0\*|BM....\0\0\0\0"
    rb"|\0\0\x01\0[^\0]\0|\0\0\0.ftyp(?:avif|heic)"
)
_BY_START = {
    _PICTURE: "a picture, not text",
    rb"PK\x03\x04": "an archive or a document; name an archive .zip, or save a sheet as .xlsx",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Office file; save it as .xlsx, CSV or text",
    rb".{257}ustar[ \0]": "a tar archive; name it .tar, or unpack it",
    rb"\{\\rtf1": "Rich Text; save it as plain text",
    rb"%PDF-\d": "a PDF document",
    rb"(?:\xef\xbb\xbf)?version https://(?:git-lfs|hawser)\.github\.com/spec/": (
        "a Git LFS pointer, not the data; fetch that with `git lfs pull`"
    ),
}
_KINDS = {re.compile(start, re.DOTALL): what for start, what in _BY_START.items()}

_TOOL_LINES = {
    r"RDAT_VERSION\s|SEQUENCE[ \t]++[A-Za-z]++\s*\nSTRUCTURE[ \t]++[.(]": (
        "RDAT, which is not read; `awk '$1 == \"STRUCTURE\" {print $NF}'` takes out its structures"
    ),
    r"Seq: [A-Za-z]++\s*\nStr: [.>]": (
        "tRNAscan-SE's output, which is not read; "
        "`sed -n 's/^Str: //p' | tr '><' '()'` turns it into dot-bracket"
    ),
    r"Sequence\s++tRNA\s++Bounds\s": "tRNAscan-SE's list of genes, which holds no structures",
}
_FENCE = re.compile(r"^ {0,3}(?:```\w*+|~~~[a-z]{3,}+$)", re.MULTILINE)


def is_picture(start: bytes) -> bool:
    return re.match(_PICTURE, start, re.DOTALL) is not None


def refuse_by_start(start: bytes) -> None:
    for kind, what in _KINDS.items():
        if kind.match(start):
            raise Malformed(f"the file is {what}")


def refuse_tool_output(head: str) -> None:
    """These have a structure beside a word on one line, as a table has."""
    for line, what in _TOOL_LINES.items():
        if re.search(rf"\n(?:{line})", "\n" + head):
            raise Malformed(f"the file is {what}")


def refuse_fence(text: str, anywhere: bool = False) -> None:
    """Language models put their answers in one."""
    if "```" not in text and "~~~" not in text:
        return
    found = _FENCE.search(text)
    if found and (anywhere or not text[: found.start()].strip()):
        cause = (
            f"the text is in a Markdown fence ({found[0].strip()[:20]}); keep only what is inside"
        )
        raise Malformed(cause, text.count("\n", 0, found.start()) + 1)
