"""The syntax of YAML 1.2, as changes to PyYAML's scanner, which follows 1.1.

Like libyaml, it lets the later lines of a quoted scalar or a flow collection have any indent.
Numbers in brackets are productions of the YAML 1.2.2 specification.
"""

# mypy: allow-untyped-calls

import re
from typing import Any
from urllib.parse import unquote

import yaml
from yaml.scanner import ScannerError

_BREAKS_OF_1_1 = "\x85\u2028\u2029"
_DOCUMENT_MARK = r"(?<![^\n])(?:---|\.\.\.)(?![^ \t\n\0])"

# What libyaml may read otherwise, and with no error.
_DISPUTED = re.compile(
    rf"[{_BREAKS_OF_1_1}]"
    r"|\?(?<![^\s\[{,]\?)\S"  # text that starts with ?
    r"|[&!?](?<![^\s\[{,].)[^\s\[{,]*+\s++:\S"  # or with a colon
    r"|[&*](?<![^\s\[{,:].)[\w-]++[:?%@`]"  # an anchor's name goes on
    r"|[|>][-+]?(?:[ \t]*+\n++|[ \t]++)#"  # a block scalar with no indent
)

_SPACE = re.compile(r"(?:[ \t\n]++|(?<![^\n])\ufeff|#[^\n\0]*+)*+")
_ANCHOR = re.compile(r"[&*]([^ \t\n\0,\[\]{}]++)")
_TAG = re.compile(r"(?:!<([^\s>]++)>|(!(?:[\w-]*+!)?)([^\s\0,\[\]{}]*+))(?=[\s\0,\]}])")
_DIRECTIVE = re.compile(
    r"%(?:YAML[ \t]++([0-9]{1,9})\.([0-9]{1,9})|TAG[ \t]++(!(?:[\w-]*+!)?)[ \t]++([^\s\0]++)"
    r"|(?!(?:YAML|TAG)\s)[^\s\0][^\n\0]*+)(?=[ \t]++#|[ \t]*+[\n\0])"
)
_BLOCK_HEADER = re.compile(r"[|>]([-+]?[1-9]?|[1-9][-+])[ \t]*+(?:#[^\n\0]*+)?(?:\n|(?=\0))")
_FIRST_INDENT = re.compile(r"(?: *+\n)*+( *+)")
_FOLD = re.compile(r"^([^ \t\n].*+)\n(\n*+)(?=[^ \t\n])", re.MULTILINE)
_GAP = re.compile(rf"[ \t]*+((?:\n( *+)[ \t]*+)++)(?!#|{_DOCUMENT_MARK})")
# The text of a plain scalar on one line [132], outside and inside a flow collection.
_PLAIN_LINE = [
    re.compile(rf"{word}(?:[ \t]++(?!#){word})*+")
    for ends in (r" \t\n\0", r" \t\n\0,\[\]{}")
    for word in [rf"(?:[^{ends}:]++|:(?![{ends}]))++"]
]


def may_differ_from_1_1(text: str) -> bool:
    return _DISPUTED.search(text) is not None


class Syntax(yaml.reader.Reader, yaml.scanner.Scanner, yaml.parser.Parser):
    """A loader for `yaml.parse`. Lines must end in a line feed alone."""

    def __init__(self, text: str) -> None:
        yaml.reader.Reader.__init__(self, text)
        yaml.scanner.Scanner.__init__(self)
        yaml.parser.Parser.__init__(self)
        self._last: Any = self.tokens[-1]
        self._anchors: set[str] = set()
        self._is_mapping: dict[int, bool] = {}  # by flow level
        self._explicit_keys: set[int] = set()  # the column of each `?` that awaits its `:`

    def check_printable(self, data: str) -> None:
        """A quoted scalar may hold all that a JSON string may [2]."""
        if found := re.search(r"[\0-\x08\x0b-\x1f]", data):
            self.buffer = data
            self.forward(found.start())
            raise self._error(f"it holds the control character {found[0]!r}")

    def peek(self, index: int = 0) -> str:
        character: str = self.buffer[self.pointer + index]
        return "x" if character in _BREAKS_OF_1_1 else character

    def forward(self, length: int = 1) -> None:
        passed = self.buffer[self.pointer : self.pointer + length]
        self.pointer = self.index = self.pointer + length
        if "\n" in passed:
            self.line, self.column = self.line + passed.count("\n"), 0
        self.column += len(passed.rpartition("\n")[2].lstrip("\ufeff"))

    def _error(self, problem: str) -> ScannerError:
        return ScannerError(None, None, problem, self.get_mark())

    def _take(self, pattern: re.Pattern[str], what: str) -> re.Match[str]:
        if not (found := pattern.match(self.buffer, self.pointer)):
            raise self._error(f"malformed {what}")
        self.forward(len(found[0]))
        return found

    def scan_to_next_token(self) -> None:
        """Tabs may part tokens, but not indent them."""
        starts_line = not self.column
        _, newline, before = self._take(_SPACE, "space")[0].rpartition("\n")
        if self.flow_level or self.peek() == "\0":
            return
        if "\t" in before and (newline or starts_line) and before.index("\t") <= self.indent:
            raise self._error("a tab cannot indent a line; use spaces")
        self.allow_simple_key = (self.allow_simple_key or bool(newline)) and "\t" not in before

    def fetch_more_tokens(self) -> None:
        """After `...`, a document needs no `---` [211]."""
        if isinstance(self._last, yaml.StreamStartToken | yaml.DocumentEndToken):
            self.scan_to_next_token()
            is_marked = self.peek() in "%\0" or self.check_document_start()
            # Text on the line of `...` is left for the parser to refuse.
            ended = self._last.end_mark
            if not is_marked and (self.line > ended.line or not ended.index):
                self.tokens.append(yaml.DocumentStartToken(self.get_mark(), self.get_mark()))
        super().fetch_more_tokens()
        self._last = self.tokens[-1]
        if isinstance(self._last, yaml.FlowMappingStartToken | yaml.FlowSequenceStartToken):
            self._is_mapping[self.flow_level] = isinstance(self._last, yaml.FlowMappingStartToken)

    def stale_possible_simple_keys(self) -> None:
        """A key in `{}` may have any length, and span lines [144]."""
        for level, key in self.possible_simple_keys.items():
            if self._is_mapping.get(level):
                key.line, key.index = self.line, self.index
        super().stale_possible_simple_keys()

    def check_key(self) -> bool:
        return self.peek(1) in (" \t\n\0,[]{}" if self.flow_level else " \t\n\0")

    def check_value(self) -> bool:
        """As in JSON, no space is needed after a key that is quoted or in brackets [149]."""
        is_closed = isinstance(self._last, yaml.FlowMappingEndToken | yaml.FlowSequenceEndToken)
        is_quoted = isinstance(self._last, yaml.ScalarToken) and not self._last.plain
        return self.check_key() or bool(self.flow_level and (is_closed or is_quoted))

    def fetch_key(self) -> None:
        self._explicit_keys.add(self.column)
        super().fetch_key()

    def fetch_value(self) -> None:
        """A key may be empty."""
        if self.flow_level not in self.possible_simple_keys:
            if self.flow_level or self.column not in self._explicit_keys:
                self.save_possible_simple_key()
            self._explicit_keys.discard(self.column)
        super().fetch_value()

    def check_plain(self) -> bool:
        return self.peek() in "?:" or bool(super().check_plain())

    def scan_plain(self) -> yaml.ScalarToken:
        start, line = self.get_mark(), _PLAIN_LINE[bool(self.flow_level)]
        parts = [self._take(line, "text")[0]]
        while gap := _GAP.match(self.buffer, self.pointer):
            is_outdented = not self.flow_level and len(gap[2]) <= self.indent
            if is_outdented or not (more := line.match(self.buffer, gap.end())):
                break
            parts += ["\n" * (gap[1].count("\n") - 1) or " ", more[0]]
            self.forward(more.end() - self.pointer)
        return yaml.ScalarToken("".join(parts), True, start, self.get_mark())

    def scan_flow_scalar(self, style: str) -> Any:
        """As in JSON, two escapes may spell one character."""
        try:
            token = super().scan_flow_scalar(style)
            token.value = token.value.encode("utf-16", "surrogatepass").decode("utf-16")
        except (ValueError, OverflowError):
            raise self._error("an escape stands for no character, or for half of one") from None
        return token

    def scan_block_scalar(self, style: str) -> yaml.ScalarToken:
        """At the top of a document, its lines need no indent [207]."""
        start, header = self.get_mark(), self._take(_BLOCK_HEADER, "header of a block scalar")[1]
        if stated := header.strip("+-"):
            indent = max(self.indent, 0) + int(stated)
        else:
            first = _FIRST_INDENT.match(self.buffer, self.pointer)
            assert first
            indent = max(self.indent + 1, *map(len, first[0].split("\n")))
        line = rf"(?!{_DOCUMENT_MARK}) {{{indent}}}[^\n\0]*+\n?| *+\n"
        lines = self._take(re.compile(f"(?:{line})*+"), "block scalar")[0]
        text = re.sub(rf"(?m)^ {{1,{indent}}}", "", lines) if indent else lines
        if style == ">":
            text = _FOLD.sub(lambda fold: fold[1] + (fold[2] or " "), text)
        if "+" not in header:
            content = text.rstrip("\n")
            text = text[: len(content) + bool(content and "-" not in header)]
        return yaml.ScalarToken(text, False, start, self.get_mark(), style)

    def scan_anchor(self, kind: Any) -> Any:
        """A name may hold colons [102]. In `*key: value`, as 1.1 wrote it, it does not."""
        start = self.get_mark()
        if not (found := _ANCHOR.match(self.buffer, self.pointer)):
            raise self._error("an anchor or an alias has no name")
        name = found[1]
        if kind is yaml.AnchorToken:
            self._anchors.add(name)
        elif name not in self._anchors:
            name = name.removesuffix(":")
        self.forward(1 + len(name))
        return kind(name, start, self.get_mark())

    def scan_tag(self) -> yaml.TagToken:
        start = self.get_mark()
        verbatim, handle, suffix = self._take(_TAG, "tag").groups()
        parts = (handle, unquote(suffix)) if suffix else (None, unquote(verbatim or handle))
        return yaml.TagToken(parts, start, self.get_mark())

    def scan_directive(self) -> yaml.DirectiveToken:
        start = self.get_mark()
        major, minor, handle, prefix = self._take(_DIRECTIVE, "directive").groups()
        if major:
            return yaml.DirectiveToken("YAML", (int(major), int(minor)), start, self.get_mark())
        value = handle and (handle, unquote(prefix))
        return yaml.DirectiveToken("TAG" if handle else "", value, start, self.get_mark())
