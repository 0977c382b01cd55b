"""Seeded trees that resemble real ones: RNA structures, records, documents and syntax trees.

Every stream is endless and always the same, so a smaller corpus is the start of a larger one.
"""

import random
from collections.abc import Iterator
from xml.etree.ElementTree import Element, SubElement

_SYLLABLES = [first + second for first in "bdfgklmnprstvz" for second in "aeiou"]
_WORDS = [a + b + c for a in _SYLLABLES for b in _SYLLABLES for c in ("", "n", "ta")]
_STATEMENTS = {"Assign": 2, "Return": 1, "Expr": 1, "If": 1, "For": 2, "FunctionDef": 2}
_OPERATORS = {"Call": 3, "BinOp": 2, "Compare": 2, "Attribute": 1, "Subscript": 2, "Not": 1}


def _word(rng: random.Random) -> str:
    """A few words are common and most are rare, as in text."""
    return _WORDS[int(len(_WORDS) ** rng.random()) - 1]


def _loop(rng: random.Random, bases: int) -> str:
    """Unpaired runs and helices side by side. Each helix closes a loop of its own."""
    parts = []
    while bases:
        if bases < 12 or rng.random() < 0.5:
            taken = min(bases, rng.randint(1, 5))
            parts.append("." * taken)
        else:
            taken = rng.randint(max(bases // 3, 11), bases)
            pairs = min(rng.randint(3, 9), (taken - 3) // 2)
            parts.append("(" * pairs + _loop(rng, taken - 2 * pairs) + ")" * pairs)
        bases -= taken
    return "".join(parts)


def structures() -> Iterator[str]:
    """Dot-bracket structures in families: most are an earlier one after a few changes."""
    rng, made = random.Random(1), []
    while True:
        if len(made) < 1000 or rng.random() < 0.05:
            structure = _loop(rng, rng.randint(90, 150))
        else:
            structure = rng.choice(made)
            for _ in range(rng.randint(1, 12)):
                at = rng.randrange(len(structure))
                old, new = rng.choice(((".", ""), (".", ""), ("", "."), ("...", "(.)")))
                structure = structure[:at] + structure[at:].replace(old, new, 1)
        made.append(structure)
        yield structure


def _field(rng: random.Random, name: str) -> tuple[str, str]:
    if name == "title":
        return name, " ".join(rng.choices(_WORDS, k=3))
    values = {"author": 300_000, "year": 50, "journal": 2000, "pages": 4000, "doi": 10**10}
    return name, f"{name[0]}{rng.randrange(values[name])}"


def articles() -> Iterator[list[tuple[str, str]]]:
    """The fields of bibliography records. One in six is an earlier one with up to four changed."""
    rng, made = random.Random(2), []
    while True:
        if made and rng.random() < 1 / 6:
            fields = rng.choice(made).copy()
            for at in rng.sample(range(len(fields)), rng.randint(1, 4)):
                fields[at] = _field(rng, fields[at][0])
        else:
            names = ["author"] * rng.randint(1, 5) + ["title", "year", "journal", "pages", "doi"]
            fields = [_field(rng, name) for name in names]
        made.append(fields)
        yield fields


def _fill(rng: random.Random, element: Element, nodes: int, depth: int) -> int:
    """Grow an element to about this many nodes, and say how many it has."""
    count = 1
    if rng.random() < 0.5:
        element.set(rng.choice(("type", "key", "name")), _word(rng))
        count += 2
    if nodes - count < 3 or not depth:
        element.text = f"{_word(rng)} {_word(rng)}"
        return count + 1
    largest = min(nodes // 2, 12 if depth < 3 else 60)
    while count < nodes - 1:
        # As under a schema, the children of an element have a few names of their own.
        child = SubElement(element, element.tag[-2:] + rng.choice(_SYLLABLES[:6]))
        count += _fill(rng, child, min(rng.randint(2, largest), nodes - count), depth - 1)
    return count


def entry(rng: random.Random, nodes: int) -> Element:
    """A wide and shallow XML record of about this many nodes, as in a protein database."""
    root = Element("entry")
    _fill(rng, root, nodes, depth=4)
    return root


def entries() -> Iterator[Element]:
    rng = random.Random(3)
    while True:
        yield entry(rng, rng.randint(100, 1000))


def document(nodes: int, revisions: tuple[int, ...] = ()) -> Element:
    """A registry of about this many nodes, after revisions of about so many edits each."""
    rng, root = random.Random(nodes), Element("registry")
    for _ in range(nodes // 1000):
        section = SubElement(root, "section")
        section.extend(entry(rng, 40) for _ in range(25))
    for edits in revisions:
        for _ in range(edits // 50):
            section = rng.choice(root)
            section.insert(rng.randrange(len(section)), entry(rng, 40))
        texts = [element for element in root.iter() if element.text]
        for element in rng.sample(texts, max(edits // 5, 1)):
            element.text += " revised"
    return root


def _expression(rng: random.Random, depth: int) -> str:
    if rng.random() < depth / 4:
        return f"{{{rng.choice(('Name', 'Name', 'Constant'))}{{{_word(rng)}}}}}"
    kind = rng.choice(list(_OPERATORS))
    return f"{{{kind}{''.join(_expression(rng, depth + 1) for _ in range(_OPERATORS[kind]))}}}"


def _statement(rng: random.Random, depth: int) -> str:
    kind = rng.choice(list(_STATEMENTS)[: 6 if depth < 3 else 3])
    parts = [_expression(rng, 1) for _ in range(_STATEMENTS[kind])]
    if kind in ("If", "For", "FunctionDef"):
        parts += [_statement(rng, depth + 1) for _ in range(rng.randint(1, 4))]
    return f"{{{kind}{''.join(parts)}}}"


def module(rng: random.Random, nodes: int) -> str:
    """A syntax tree of at least this many nodes, in bracket notation."""
    body = ""
    while body.count("{") < nodes:
        body += _statement(rng, 0)
    return f"{{Module{body}}}"


def modules() -> Iterator[str]:
    rng = random.Random(4)
    while True:
        yield module(rng, rng.randint(100, 900))
