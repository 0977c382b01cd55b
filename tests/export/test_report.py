"""The HTML report: what it holds, and what a browser makes of it."""

import base64
import csv
import io
import os
import re
import shutil

import numpy as np
import pytest
from lxml import html
from matplotlib.image import imread

import ted_dask as td
from ted_dask.export.report import page, side_by_side
from tests.runs import run_process, some_trees, ted_dask, write_trees

HOSTILE = ["<script>document.title='run'</script>", '"><img src=x.png>', "</style></svg>&amp;\x1b"]
ROWS = [
    (HOSTILE[0], "{r{p{x}}{old}{gone}{z}}", HOSTILE[1]),
    (HOSTILE[1], f"{{r{{new{{p{{x}}}}}}{{{HOSTILE[0]}}}{{gone}}}}", HOSTILE[1]),
    (HOSTILE[2], "{far{away}{from}{all}{the}{others}{here}}", HOSTILE[2]),
]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with open("in.csv", "w", encoding="utf-8") as file:
        csv.writer(file).writerows([("id", "tree", "kind"), *ROWS])


def report(*flags):
    outcome = ted_dask("export", "out", "report.html", *flags)
    assert outcome.exit_code == 0, outcome.stderr
    return html.parse("report.html").getroot()


def texts(root, path):
    return [element.text_content() for element in root.xpath(path)]


def test_edits_groups_and_users_text():
    td.pairs("in.csv", "out", max_distance=3, keep="kind")
    root = report()
    marked = [texts(root, f"//td[@class='{edit}']") for edit in ("deleted", "inserted", "renamed")]
    assert marked == [["z"], ["new"], ["old", HOSTILE[0]]]
    assert texts(root, "//*[@id='groups']//td")[:2] == ["0", "2"]
    assert texts(root, "//*[@id='groups']//td")[3] == f"{HOSTILE[1]} (2)"
    assert not root.xpath("//script | //img | //*[@src]")
    assert all(link.startswith("data:") for link in root.xpath("//@href"))
    assert not re.search(r"url\(|@import", "".join(texts(root, "//style")))


def test_the_heat_map_and_the_histogram_show_the_distances(tmp_path):
    trees = some_trees(30)
    td.pairs(write_trees(tmp_path / "trees", trees), "out")
    root, distances = report(), td.cdist(trees, trees)
    names = texts(root, "(//*[@id='heat-map']//g)[1]//title")
    order = [int(name.partition(":")[2]) - 1 for name in names]
    png = base64.b64decode(root.xpath("//image/@href")[0].partition(",")[2])
    lightness = imread(io.BytesIO(png))[..., 1].ravel()  # green grows along the colour scale
    ranks = (np.unique(x, return_inverse=True)[1] for x in (lightness, distances[order][:, order]))
    assert np.array_equal(*(rank.ravel() for rank in ranks))
    assert root.xpath("//path[@class='dendrogram']/@d")[0].count("M") == len(trees) - 1
    bars = [f"{d}: {count}" for d, count in enumerate(np.bincount(td.pdist(trees)))]
    assert texts(root, "//*[@id='histogram']//title") == bars


def test_a_page_is_bounded_and_says_what_it_leaves_out(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MOST_TREES", 20)
    monkeypatch.setattr(side_by_side, "MOST_LINES", 8)
    trees = ["{r" + "{a}{b}{c}{d}" * 20 + f"{{{n}}}{{{n}}}" * 5 + "}" for n in range(30)]
    td.pairs(write_trees(tmp_path / "trees", [*trees, "{r" + "{a}" * 5000 + "}"]), "out")
    root = report("--max-distance", 10_000)
    assert len(root.xpath("//article")) == side_by_side.MOST_PAIRS
    folds = ["79 unchanged nodes", "4 more nodes, with 4 edits: `ted-dask diff` lists all"]
    assert texts(root, "//article[1]//tr[@class='fold']") == folds
    assert "20 of the trees" in root.text_content()
    assert "Trees of over 5,000 nodes" in root.text_content()


def test_structures_are_marked_in_dot_bracket(tmp_path):
    td.pairs(write_trees(tmp_path / "rna", ["((...)).", "(...)"]), "out", costs="rnadistance")
    root = report("--normalize", "cost")
    assert texts(root, "//td[@class='structure']") == ["((...)).", "(...)"]
    assert "".join(texts(root, "//td[@class='structure']/span[@class='deleted']")) == "()."
    assert texts(root, "//h3") == ["Distance 3, score 0.2 2 deleted"]


@pytest.mark.parametrize(
    ("options", "sections"),
    [
        ({"top_k": 1}, "heat-map histogram groups pairs"),
        ({"distinct": True, "costs": td.Costs(len)}, "heat-map histogram groups pairs"),
        ({"against": "in.csv"}, "heat-map histogram pairs"),
        ({"against": "in.csv", "paired": True}, "histogram pairs"),
        ({"max_distance": 0}, "groups"),
    ],
)
def test_every_kind_of_result(options, sections):
    td.pairs("in.csv", "out", **options)
    assert report().xpath("//section/@id") == sections.split()


def test_mistakes_are_named():
    td.pairs("in.csv", "out", keep="kind")
    for words, message in [
        (["r.html", "--colour", "sort"], "keeps no column 'sort'; it keeps kind"),
        (["r.html", "--costs", "rnadistance"], "other costs"),
        (["r.csv", "--max-distance", 1], "only to an .html report"),
    ]:
        assert message in ted_dask("export", "out", *words).stderr
    assert sorted(os.listdir()) == ["in.csv", "out"]


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_in_a_browser(tmp_path):
    td.pairs("in.csv", "out", max_distance=3, keep="kind")
    report()
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --window-size=1240,1300 --enable-logging=stderr "
        f"--screenshot=page.png --dump-dom{' --no-sandbox' * (os.geteuid() == 0)}"
    )
    profile, url = f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "report.html").as_uri()
    shown = run_process(["chromium"], *flags.split(), profile, url)
    root = html.fromstring(shown.stdout)
    assert texts(root, "/html/head/title") == ["out - ted-dask"]
    assert not root.xpath("//script | //img")
    assert ":CONSOLE" not in shown.stderr  # where a blocked request or a bad SVG would show
    pixels = (imread("page.png")[..., :3] * 255).round().astype(int) @ [1 << 16, 1 << 8, 1]
    drawn = {"near": 0x0D2357, "kind": 0x0072B2, "bar": 0x2166AC}
    for name, colour in {**drawn, "deleted": 0xFFC9C4, "inserted": 0xB5EDC1}.items():
        assert np.count_nonzero(pixels == colour) > 2000, name
