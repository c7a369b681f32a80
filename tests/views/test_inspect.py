"""`pdcut inspect`."""

import base64
import re
import zlib
from pathlib import Path

import numpy as np
import pytest
import random_lps
import smps_files
from browser import chromium_page

import pdcut_dask as pdc
from pdcut_dask import cli, families
from pdcut_dask.blocks import variation
from pdcut_dask.blocks.given import whole_lp
from pdcut_dask.files.writing import write_dec, write_mps
from pdcut_dask.views.pattern import PIXELS

TINY = """Maximize
 obj: 2 a + 3 b + 0.5 x + 40 spare
Subject To
 left: a - 0.001 x <= 4
 right: b + 700 x <= 9000
 both: a + b <= 6
 single: x <= 0.25
Bounds
 a <= 5
 spare <= 80
End
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tiny.lp").write_text(TINY)
    Path("tiny.dec").write_text("NBLOCKS 2\nBLOCK 1\nleft\nBLOCK 2\nright\n")


@pytest.fixture
def inspect(capsys):
    def run(*arguments):
        assert cli.main(["inspect", *map(str, arguments)]) == 0
        entries = re.split(r"\n(?! )", capsys.readouterr().out.strip())
        return {heading: " | ".join(lines) for heading, *lines in (re.split(r"\s{2,}", e) for e in entries)}

    return run


def pixels(page):
    png = base64.b64decode(re.search(r"base64,([^\"]+)", Path(page).read_text())[1])
    lines = zlib.decompressobj().decompress(png.partition(b"IDAT")[2])
    return np.frombuffer(lines, np.uint8).reshape(PIXELS, -1)[:, 1:]


def smps(folder, kind, stages):
    rng = np.random.default_rng(stages)
    model = smps_files.random_model(rng, stages)
    texts = (
        smps_files.core_text(model),
        smps_files.time_text(model),
        smps_files.stoch_text(kind(rng, model)[0]),
    )
    return smps_files.write_triple(folder, *texts)


def test_every_finding_on_a_tiny_lp(inspect):
    assert inspect("tiny.lp", "--dec", "tiny.dec") == {
        "Problem": "tiny.lp: maximise",
        "Size": "4 rows, 4 columns, 7 non-zeros",
        "Blocks": "2 given, with 1 row and 1 column each",
        "Linking variables": "1: x",
        "Linking rows": "1: both | a solve replaces them by 2 more linking variables",
        "Others in no block": "1 row, 1 column",
        "Matrix": "from 0.001 in row left, column x | to 700 in row right, column x",
        "Costs": "from 0.5 in column x | to 40 in column spare",
        "Right-hand sides": "from 0.25 in row single | to 9e+03 in row right",
        "Bounds": "from 5 in column a | to 80 in column spare",
        "Choice of auto": "direct, because an LP of 7 non-zeros is too small to gain from decomposition",
    }


def test_the_picture_of_a_tiny_lp_is_its_reordered_matrix(inspect):
    inspect("tiny.lp", "--dec", "tiny.dec", "--plot", "a.html")
    # The rows are both, single, left, right, and the columns x, spare, a, b.
    expected = [[0, 0, 1, 1], [1, 0, 0, 0], [1, 0, 1, 0], [1, 0, 0, 1]]
    np.testing.assert_array_equal(pixels("a.html") > 0, np.kron(expected, np.ones((PIXELS // 4,) * 2)))


@pytest.mark.parametrize("flags", [[], ["--blocks", 4]])
def test_found_blocks_read_back(flags, inspect):
    write_mps(families.expansion(hours=200).lp, "a.mps")
    found = inspect("a.mps", *flags, "--write-dec", "a.dec")
    again = inspect("a.mps", "--dec", "a.dec")
    assert found["Blocks"].split()[:2] == [again["Blocks"].split()[0], "found,"]
    assert "build_" in found["Linking variables"] and "co2" in found["Linking rows"]
    if not flags:
        assert found["Linking variables"] == again["Linking variables"]
        assert "Others in no block" not in found
        assert found["Choice of auto"].startswith("direct, because")


def test_the_scenarios_of_a_large_lp_are_found_and_the_page_stays_small(inspect):
    write_mps(families.two_stage(400).lp, "a.mps")
    found = inspect("a.mps", "--plot", "a.html")
    assert found["Linking variables"].startswith("10: capacity(")
    assert found["Linking variables"].endswith(" and 4 more") and found["Linking rows"] == "none"
    assert found["Choice of auto"].startswith("barrier")
    assert Path("a.html").stat().st_size < 100_000


@pytest.mark.parametrize("seed", range(20))
def test_a_random_lp_is_inspected(seed, inspect):
    problem = random_lps.small(seed, blocks=2 + seed % 2)
    write_mps(problem.lp, "a.mps")
    assert inspect("a.mps", "--plot", "a.html")["Size"].startswith(f"{problem.lp.rows} row")
    if problem.row_blocks is not None:
        write_dec(problem, "a.dec")
        inspect("a.mps", "--dec", "a.dec", "--write-dec", "b.dec")
        assert Path("a.dec").read_text() == Path("b.dec").read_text()


def test_an_lp_without_rows(inspect, capsys):
    write_mps(pdc.Problem.from_lp([1, 0], np.zeros((0, 2))).lp, "a.mps")
    assert inspect("a.mps", "--plot", "a.html")["Matrix"] == "all zero or absent"
    assert not pixels("a.html").any()
    assert cli.main(["inspect", "a.mps", "--write-dec", "a.dec"]) == 2
    assert "no row is in a block" in capsys.readouterr().err


@pytest.mark.parametrize("stages", [2, 3])
@pytest.mark.parametrize("kind", [smps_files.independent, smps_files.scenarios])
def test_smps_agrees_with_its_extensive_form(kind, stages, inspect, tmp_path, monkeypatch):
    monkeypatch.setattr(variation, "_CHUNK_ENTRIES", 30)
    problem = pdc.read(path := smps(tmp_path, kind, stages))
    lp, found = whole_lp(problem, problem.blocks), inspect(path, "--plot", "a.html")
    entries, (rows, columns) = np.abs(lp.matrix.toarray()), map(list, problem.whole_names)
    assert (
        found["Size"] == f"{lp.rows:,} rows, {lp.columns:,} columns, {np.count_nonzero(entries):,} non-zeros"
    )
    assert found["Blocks"].startswith(f"{len(problem.block_names)} given")
    low, high = (
        entries[rows.index(row), columns.index(column)]
        for row, column in re.findall(r"row (\S+), column (\S+)", found["Matrix"])
    )
    assert (low, high) == (entries[entries > 0].min(), entries.max())
    cheapest = columns.index(re.search(r"column (\S+)", found["Costs"])[1])
    assert abs(lp.cost[cheapest]) == np.abs(lp.cost[lp.cost != 0]).min()
    assert pixels("a.html").any()


def test_smps_has_no_dec_file(tmp_path, capsys):
    assert cli.main(["inspect", str(smps(tmp_path, smps_files.independent, 2)), "--write-dec", "a.dec"]) == 2
    assert "SMPS" in capsys.readouterr().err and not Path("a.dec").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.mps --plot no/a.html", "folder does not exist"),
        ("absent.mps --write-dec .", "is a folder"),
        ("absent.mps --plot a.html", "absent.mps"),
        ("tiny.lp --plot ./tiny.lp", "overwrite"),
        ("tiny.lp --dec tiny.dec --write-dec tiny.dec", "overwrite"),
        ("tiny.lp --write-dec a --plot a", "overwrite"),
        ("tiny.lp --blocks 1", "at least 2"),
    ],
)
def test_bad_input_is_refused_before_any_output(arguments, cause, tmp_path, capsys):
    assert cli.main(["inspect", *arguments.split()]) == 2
    out, err = capsys.readouterr()
    assert cause in err and not out
    assert {path.name for path in tmp_path.iterdir()} == {"tiny.lp", "tiny.dec"}


@pytest.mark.parametrize("name", ["nblocks", "BLOCK", "MASTERCONSS", "a b", "*a"])
def test_a_dec_file_keeps_the_model_s_own_row_names(name, inspect):
    rows = ("first", name, "third")
    entries = "".join(f"    {column:10}{row:9} 1\n" for column, row in zip("xyz", rows, strict=True))
    kinds = "".join(f" G  {row}\n" for row in rows)
    entries += "".join(f"    {'w':10}{row:9} 1\n" for row in rows)
    Path("a.mps").write_text(f"NAME\nROWS\n N  cost\n{kinds}COLUMNS\n{entries}ENDATA\n")
    inspect("a.mps", "--blocks", "2", "--write-dec", "a.dec")
    assert name in Path("a.dec").read_text().splitlines()
    assert len(pdc.read("a.mps", dec="a.dec").block_names) == 2


@pytest.mark.slow
def test_the_page_works_offline_and_names_stay_text(inspect, tmp_path):
    name = "<script>window.hacked=1</script>&amp;"
    write_mps(pdc.Problem.from_lp([1, 2], [[1, 2], [3, 4]], 1, col_names=[name, "y"]).lp, "<b>.mps")
    inspect("<b>.mps", "--plot", "a.html")
    with chromium_page(offline=True) as page:
        page.goto((tmp_path / "a.html").as_uri())
        assert page.inner_text("h1") == "<b>.mps" and name in page.inner_text("table")
        decoded = """async () => {
            const image = new Image()
            image.src = document.querySelector("image").getAttribute("href")
            await image.decode()
            return image.width
        }"""
        assert page.evaluate(decoded) == PIXELS
