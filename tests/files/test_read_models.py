"""MPS and LP files, with highspy as the independent reader."""

import gzip

import highspy
import numpy as np
import pytest
import scipy.sparse as sp

from pdcut_dask.files import text
from pdcut_dask.files.mps.reader import read_mps
from pdcut_dask.files.names import UNKNOWN, NameTable
from pdcut_dask.files.reading import read
from pdcut_dask.files.text import TextFile
from pdcut_dask.files.words import Words
from pdcut_dask.model.errors import FileError

INF = np.inf
INTEGER_Y = " m 'MARKER' 'INTORG'| y a 1| m 'MARKER' 'INTEND'|"


def mps(head="", rows="", columns="", rest=""):
    """Return a small MPS file, with | for a line end."""
    return f"NAME t|{head}ROWS| N o| L a|{rows}COLUMNS| x o 1 a 2|{columns}{rest}ENDATA"


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / ("model.mps" if "ROWS" in content else "model.lp")
        path.write_text(content.replace("|", "\n") + "\n", encoding="utf-8")
        return path

    return write


def assert_read_as_by_highs(path):
    lp = read(path, relax=True).lp
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    expected = highs.getLp()
    entries = expected.a_matrix_
    matrix = sp.csc_array((entries.value_, entries.index_, entries.start_), lp.matrix.shape)
    assert (matrix != lp.matrix).nnz == 0
    assert lp.matrix.data.all()
    assert lp.matrix.has_canonical_format
    assert lp.cost.tolist() == list(expected.col_cost_)
    for bound in "row_lower", "row_upper", "col_lower", "col_upper":
        assert getattr(lp, bound).tolist() == list(getattr(expected, bound + "_")), bound
    assert (lp.offset, lp.maximize) == (expected.offset_, expected.sense_ == highspy.ObjSense.kMaximize)
    assert lp.col_names == expected.col_names_
    assert lp.row_names == [name.replace("HiGHS_R", "r") for name in expected.row_names_]


BOUNDS = [
    *("LO b x 0| UP b x -1", "UP b x 0", "MI b x", "PL b x", "BV b x", "BV b x 1", "LI b x 2", "UI b x 2"),
    *("UP x 3", "FR x", "FR x 0", "UP b x Inf", "LO b x -1e30", "MI b x| UP b x 3", "MI b x| PL b x"),
    *("UP b x 3| UP c x 4", "UP b x 3| FR b x", "FR b x| UP b x 3", "UP b x 5| BV b x"),
    "LO b x 1| FX b x 3| UP b x 7",
]


@pytest.mark.parametrize(
    "content",
    [
        mps(rows=" N p|", columns=" y p 3|", rest="RHS| r p 4| r o 2|"),
        mps(columns=" x a 5| x o 7| y a 0 o 0| y a 5 o 7|"),
        mps(columns=" y a 1e-9 o 1e-12| z a 1.5D2 o 1d-1|* a comment||"),
        mps(rest="RHS| r a 1| r a 2| r o 3| r o 4|"),
        mps(rest="RHS| a 1 o 2|"),
        mps(rest="RHS| r a 1e30|"),
        mps(rest="RHS| r a 1|RANGES| r a 1e30|"),
        mps(rest="OBJSENSE| MAX|"),
        mps(head="OBJSENSE MAX|"),
        "ROWS| L a|COLUMNS| x a 1|ENDATA",
        "NAME|ROWS|N o|L a|COLUMNS|x o 1 a 1|RHS|RHS a 4|BOUNDS|UP BOUNDS x 2|ENDATA",
        *(mps(rows=f" {t} e|", rest=f"RHS| r e 5|RANGES| r e {r}|") for t in "LGE" for r in (-2, 0, 2)),
        *(mps(rest=f"BOUNDS| {bound}|") for bound in BOUNDS),
        *(mps(columns=INTEGER_Y, rest=f"BOUNDS|{b}") for b in ("", " LO b y 2|", " UP b y 5|", " MI b y|")),
        "min|x+x+2+3 y -4|st|x+y+x>=1|end",
        "MAXIMIZE|obj: 3x+2y \\ a comment|Subject To|3x+2e1y-2e+z>=1e-1|d : y<2|z=<3|w=>1|x==1|END",
        "min|x|st|c: x - - y + - 2 z>=- 1|d: 2 * x >= 1|e: >= 1|f: 0 v >= -inf|g: x <= 1e30|end",
        "min|x|bounds|x<=-1|y>=1|y>=2|-inf<=z<=+infinity|3>=w|v=2|u<=3|u free|2=t|5>=s>=1|end",
        "min|x|bounds|x<=5|y>=-1|z free|w=0|bin|x y z w v|gen|q|semi|end",
        "min|obj: x + [ ]/2|st|x(1,a)+y.z#+_a/b+inflow+nancy+st>=1|min: x>=1|end: x<=3|end",
        "min|obj:|s.t.|c0:|+1.0 x|-2.5e-05 y|>= -0.0|c1:|+1.0 y|= 2|bounds|-inf <= x <= +inf|end",
    ],
)
def test_conventions_are_those_of_highs(write, content):
    assert_read_as_by_highs(write(content))


@pytest.mark.parametrize("extension", ["mps", "lp"])
@pytest.mark.parametrize("seed", range(5))
def test_random_models_across_many_pieces(tmp_path, monkeypatch, extension, seed):
    monkeypatch.setattr(text, "_PIECE_BYTES", 301)
    rng = np.random.default_rng(seed)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for column in range(60):
        highs.addCol(rng.normal(), rng.choice([0, -1.5, -INF]), rng.choice([0, 2.5, INF]), 0, [], [])
        highs.passColName(column, "v" * (1 + column // 3) + str(column))
    for _ in range(40):
        bounds = [(-1, INF), (-INF, 2), (3, 3), (-1, 4)][rng.integers(4)]
        values = rng.normal(size=5) * 10.0 ** rng.integers(-6, 6, 5)
        highs.addRow(*bounds, 5, rng.choice(60, 5, replace=False), values)
    path = tmp_path / f"random.{extension}"
    highs.writeModel(str(path))
    assert_read_as_by_highs(path)


def test_corpus_models(corpus):
    for pattern in "netlib*/*", "dec/*/*.mps", "dec/*/*.lp", "energy/*.lp.gz":
        for path in corpus.glob(pattern):
            assert_read_as_by_highs(path)


def test_corpus_smps_cores(corpus):
    for path in corpus.glob("smps/*/*.cor"):
        assert read_mps(TextFile(str(path))).lp.columns


def test_fixed_format_names_may_hold_spaces(tmp_path):
    path = tmp_path / "fixed.mps.gz"
    lines = [
        "NAME          FIXED",
        "ROWS",
        " N  THE COST",
        " L  ROW 1",
        "COLUMNS",
        "    X 1       THE COST           -1.   ROW 1               2.",
        "RHS",
        "              ROW 1               4.",
        "BOUNDS",
        " UP BND 1     X 1                 3.",
        "ENDATA",
    ]
    path.write_bytes(gzip.compress("\n".join(lines).encode()))
    lp = read(path).lp
    assert (lp.row_names, lp.col_names) == (["ROW 1"], ["X 1"])
    assert (lp.cost[0], lp.matrix[0, 0], lp.row_upper[0], lp.col_upper[0]) == (-1, 2, 4, 3)
    path.write_text("\n".join(lines).replace("ROW 1               4.", "ROW 2               4."))
    with pytest.raises(FileError, match="line 8: row 'ROW 2' is not declared"):
        read(path)


@pytest.mark.parametrize(
    ("content", "maximize"),
    [
        (mps(head="OBJSENSE MAXIMIZE|"), True),
        (mps(head="objsense|max|"), True),
        ("*SENSE:Maximize|" + mps(), True),
        ("*SENSE:Minimize|" + mps(), False),
        ("*SENSE:Maximize|" + mps(head="OBJSENSE| MIN|"), False),
        ("max: x|st x <= 1|end", True),
    ],
)
def test_sense(write, content, maximize):
    assert read(write(content)).lp.maximize is maximize


def test_column_in_two_places_is_merged(write):
    lp = read(write(mps(rows=" G b|", columns=" y a 0 $ empty column| x b 3|"))).lp
    assert lp.matrix.toarray().tolist() == [[2, 0], [3, 0]]


def test_mps_details(write):
    content = mps(
        "OBJNAME| p|", " N p| E b|", INTEGER_Y + " y p 7|", "RHS R| R b 4|RANGES| b -1|BOUNDS| FR B x|"
    )
    model = read_mps(TextFile(str(write(content))))
    assert (model.objective_name, model.free_rows) == ("p", {"o": 0, "p": 1})
    assert (model.lp.cost.tolist(), model.integer.tolist()) == ([0, 7], [False, True])
    assert (model.row_types, model.rhs.tolist()) == ("LE", [0, 4])
    np.testing.assert_equal(model.ranges, [np.nan, -1])
    assert model.sets == {"rhs": ["R"], "range": [], "bound": ["B"]}


def test_lp_ranges_constants_and_odd_names(write):
    rows = "r1: -1 <= 2 x[1,-1] + gen <= 4|3 >= gen + 1 >= 2|a-b: 2 + x[1,-1] − 3 = 0|gen + max >= 1"
    lp = read(write(f"min|x[1,-1]|st|{rows}|bounds|gen free|end")).lp
    assert (lp.row_names, lp.col_names) == (["r1", "r1_", "a-b", "r3"], ["x[1,-1]", "gen", "max"])
    assert lp.matrix.toarray().tolist() == [[2, 1, 0], [0, 1, 0], [1, 0, 0], [0, 1, 1]]
    assert (lp.row_lower.tolist(), lp.row_upper.tolist()) == ([-1, 1, 1, 1], [4, 2, 1, INF])
    assert lp.col_lower.tolist() == [0, -INF, 0]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (mps(rest="BOUNDS| UP b x -1|"), "negative upper bound"),
        (mps(rest="RHS| r a 1| s o 2|"), "2 RHS sets"),
        (mps(columns=" x a 3|"), "more than once"),
        (mps(columns=" y a 1e-10|"), "dropped"),
    ],
)
def test_disputed_conventions_are_logged(write, caplog, content, warning):
    read(write(content))
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (mps(columns=" y a 1|", rest="QUADOBJ| x y 1|"), "line 9: the quadratic term .* is a product"),
        (mps(rest="QUADOBJ| x x -1|"), "quadratic term of 'x' is negative"),
        (mps(rest="QCMATRIX a| x x 1|"), "quadratic rows"),
        (mps(rest="SOS| S1 s| x 1|"), "SOS"),
        (mps(rest="INDICATORS| IF a x 1|"), "indicator"),
        (mps(rest="BOUNDS| SC b x 1|"), "semi-continuous"),
        (mps(rest="BOUNDS| UP b x|"), "no value"),
        (mps(rest="BOUNDS| LO b x 1e30|"), "line 8: no value can meet"),
        (mps(rest="RHS| r a -1e30|"), "line 8: no value can meet"),
        (mps(rest="RHS| r z 1|"), "line 8: row 'z' is not declared"),
        (mps(rest="BOUND| UP b x 1|"), "line 7: 'BOUND' is not an MPS section"),
        (mps(columns=" y a nan|"), "line 7: a value is NaN: 'y a nan'"),
        (mps(columns=" y o inf|"), "line 7: a coefficient is infinite"),
        (mps(columns=" y a 1e15|"), "line 7: a matrix entry is too large"),
        (mps(columns=" y a 1,5|"), "'1,5' is not a number"),
        (mps(columns=" y a 1_5|"), "'1_5' is not a number"),
        (mps(columns=f" {'y' * 600} a 1|"), "over the limit"),
        (mps(rows=" G a|"), "line 5: duplicate row name 'a'"),
        (mps(head="OBJSENSE| UP|"), "expected MAX or MIN"),
        (mps(head="OBJNAME a|"), "not an N row"),
        (mps().removesuffix("ENDATA"), "truncated"),
        (mps().removesuffix(" 2|ENDATA"), "line 6: .*truncated"),
        ("min|x|st|x >= 1", "truncated"),
        ("min|st|end", "no variables"),
        ("min|x + [ x * y ] / 2|end", "line 2: the quadratic term .* is a product"),
        ("min|x|st|x * y >= 1|end", "line 4: quadratic"),
        ("min|x|st|c: b = 1 -> x >= 1|end", "indicator"),
        ("min|x|semi-continuous|x|end", "semi-continuous"),
        ("min|x|sos|s: S1:: x:1|end", "SOS"),
        ("min|x|min|-y|end", "second objective"),
        ("min|nan x|end", "NaN"),
        ("min|-inf x|end", "infinite"),
        ("min|x|st|1e15 x >= 1|end", "too large"),
        ("min|x|st|c: x >= 1|c: x <= 2|end", "line 5: duplicate row name 'c'"),
        ("min|x|st|x y >= 1|end", "line 4: expected . or -"),
        ("min|x|st|x >= 2 y|- z <= 3|end", "line 4: .*one number"),
        ("min|x|st|x >= 1,5|- z <= 3|end", "line 4: unexpected ',5'"),
        ("min|x|st|x + >= 1|end", "after the sign"),
        ("min|x|st|1 <= x >= 0|end", "range"),
        ("min|x|x >= 1|end", "line 3"),
        ("min|x|bounds|2 x <= 1|end", "line 4: expected a bound"),
        ("min|x|bounds|-x <= 1|end", "line 4: expected a bound"),
        ("min|x + gen|binary|gen|x|end", "keyword or a variable"),
        ("min|x + y\x1b[0m|end", "line 2: unexpected"),
        ("min|x|end|x >= 1", "after End"),
    ],
)
def test_refusals(write, content, message):
    path = write(content)
    with pytest.raises(FileError, match=message) as refusal:
        read(path)
    assert str(refusal.value).startswith(str(path))


def test_name_table_numbers_like_a_dict():
    rng = np.random.default_rng(0)
    table, expected = NameTable(), {}
    for longest in range(1, 30):
        names = [b"n" * rng.integers(longest) + b"%d" % rng.integers(300) for _ in range(500)]
        assert table.find(Words.of(names)).tolist() == [expected.get(name, UNKNOWN) for name in names]
        assert table.add(Words.of(names)).tolist() == [expected.setdefault(n, len(expected)) for n in names]
    assert table.names() == [name.decode() for name in expected]
