"""Damaged files of each kind give trees or an InputError, and both readers agree on them."""

import random

import pytest

from tests.formats.reading import read_text, use_kernels
from tests.formats.rna.test_tools import SEVERAL

SYMBOLS = [*"{}()[]<>.,;:'\"\\/&#=+~_-?*|!\t\n 019aU\0é", "\n\n", "++", "#|", "</", "\n>"]

FILES = {
    **{f"{number}.out": content for number, content in enumerate(SEVERAL.values())},
    "local.out": ">x\n.((...)). ( -1.20)    4\n(...) ( -0.30)    1\nGGGAAACCC\n ( -1.20)\n",
    "names.txt": "one\nGGAGGAGGAGG\n++.++.++.+~\ntwo\nG-GAACC\n(-(..))\n",
    "wuss.dbn": ">x\nGGA.ACC\n<<_._>>\n>y\n:[,<_>]\n>z\n(..)\n(())\n",
    "a.st": "#Name: x\nGGAAACC\n((...))\nSSHHHSS\nNNNNNNN\nH1 3..5\n#Name: y\nGAC\n(.)\n",
    "a.lisp": '(a "b c" ; d\n #| e |# (f #\\( ))\n(g [0, 0] - [0, 1] h: (i))\n',
    "a.nwk": "one (A,B);\ntwo = [&R] (C,'D d');\n",
    "a.nex": "#NEXUS\nbegin trees; [c]\ntranslate 1 A, 2 'B b';\ntree t = [&R] (1:0.5,2);\nend;\n",
    "a.conllu": "# sent_id = s\n1\ta\t_\t_\t_\t_\t2\t_\t_\t_\n2\tb\t_\t_\t_\t_\t0\t_\t_\t_\n",
    "a.yaml": "a: &x {k: 1.5}\nb: {<<: *x, c: !t [0x1, ~]}\n---\n- 'd'\n",
    "a.py": "class A:\n    def f(self, x=1):\n        return f'{x}'\n",
    "a.html": "<title>t</title><main><p>a<wbr>b</main></html><script>c</script>",
    "lines.xml": '<a k="v">b</a>\n<!DOCTYPE a SYSTEM "a.dtd"><a>&pi;</a>\n',
    "a.json": '[{"id": "x", "s": "((..))"}, {"id": "y", "s": null}]',
    "a.csv": "RNA_ID,s\nx,<<__>>\ny,NA\nz,(++.++.++.++)\n",
}
OPTIONS = [{}, {}, {"all_structures": True, "drop_gaps": True}, {"record": "*"}]


def mutated(rng, text):
    for _ in range(rng.randint(1, 3)):
        at, start = rng.randrange(len(text) + 1), rng.randrange(len(text) + 1)
        new = rng.choice([rng.choice(SYMBOLS), "", text[start : start + 12]])
        text = text[:at] + new + text[at + rng.choice([0, 0, 1, 1, 9]) :]
    return text


@pytest.mark.parametrize("name", FILES)
def test_mutations(tmp_path, monkeypatch, name, rounds=80):
    rng = random.Random(name)
    read = 0
    for _ in range(rounds):
        content, options = mutated(rng, FILES[name]), rng.choice(OPTIONS)
        saved_as = rng.choice([name, name, "unnamed"])
        results = []
        for compiled in (False, True):
            use_kernels(monkeypatch, compiled)
            results.append(read_text(tmp_path, saved_as, content, on_error="skip", **options))
        assert results[0] == results[1], content
        assert all(saved_as in str(bad) and bad.cause for bad in results[0].skipped), content
        read += bool(results[0].trees)
    assert read
