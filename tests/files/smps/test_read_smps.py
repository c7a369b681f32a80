"""SMPS input, against extensive forms that are built without the reader."""

import gzip
import json

import numpy as np
import pytest
import smps_files as files
from places import ROOT
from reference import assert_answer

import pdcut_dask as pdc
from pdcut_dask.blocks.given import whole_lp
from pdcut_dask.blocks.variation import table
from pdcut_dask.cli import main
from pdcut_dask.files.smps import tree as limits
from pdcut_dask.model.errors import InputError

KINDS = [files.independent, files.blocks, files.scenarios]
MODEL = files.random_model(np.random.default_rng(0), 2)
DEEP = files.random_model(np.random.default_rng(0), 3)
COIN = ["INDEP DISCRETE", " RHS l2 1 T2 0.25", " RHS l2 2 T2 0.75"]


def texts(lines, model=MODEL):
    return [files.core_text(model), files.time_text(model), files.stoch_text(lines)]


def read(folder, lines, model=MODEL, **options):
    return pdc.read(files.write_triple(folder, *texts(lines, model)), **options)


def assert_same(problem, expected):
    lp = whole_lp(problem, problem.blocks)
    for name in ("cost", "row_lower", "row_upper", "col_lower", "col_upper", "offset", "maximize"):
        np.testing.assert_allclose(getattr(lp, name), getattr(expected, name), 1e-12, err_msg=name)
    np.testing.assert_allclose(lp.matrix.toarray(), expected.matrix.toarray(), 1e-12)
    assert tuple(map(len, problem.whole_names)) == lp.matrix.shape
    assert len(problem.block_names) == sum(block.count for block in problem.blocks)


def assert_tree(problem, tree, model=MODEL):
    assert_same(problem, files.extensive_form(model, tree))


def random_case(folder, kind, stages, seed):
    rng = np.random.default_rng(seed)
    model = files.random_model(rng, stages, maximize=seed % 2 == 1)
    lines, tree = kind(rng, model)
    return read(folder, lines, model), files.extensive_form(model, tree)


@pytest.mark.parametrize("stages", [2, 3, 4])
@pytest.mark.parametrize("kind", KINDS)
def test_the_blocks_stand_for_the_extensive_form(tmp_path, kind, stages):
    for seed in range(8):
        assert_same(*random_case(tmp_path, kind, stages, seed))


@pytest.mark.parametrize("method", ["direct", "pdcut", "benders"])
@pytest.mark.parametrize("stages", [2, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_primal_and_dual_vectors(tmp_path, kind, stages, method):
    for seed in range(2):
        problem, lp = random_case(tmp_path, kind, stages, seed)
        result = pdc.solve(problem, method=method, workers=0)
        assert result.status == "optimal"
        assert_answer(lp, result)


def test_one_block_holds_only_what_varies(tmp_path):
    (block,) = read(tmp_path, [*COIN, " a2 obj 5 1"]).blocks
    assert block.variation.weights.tolist() == [0.25, 0.75] and block.cost[0] == 5
    assert {name: change.values.tolist() for name, change in block.variation.changes.items()} == {
        "row_upper": [[1], [2]]
    }
    assert block.links.tolist() == [0, 1]


@pytest.mark.parametrize(("mode", "combine"), [("ADD", np.add), ("MULTIPLY", np.multiply)])
def test_add_and_multiply_start_from_the_core(tmp_path, mode, combine):
    for key in ("RHS e2", "RNG e2", "a2 obj", "UP BND a2", "p2 e2"):
        tree = [(0.5, {key: combine(MODEL.data[key], value)}, []) for value in (2, 3)]
        for lines in (
            [f"INDEP DISCRETE {mode}", f" {key} 2 0.5", f" {key} 3 0.5"],
            [f"BLOCKS DISCRETE {mode}", " BL B T2 0.5", f" {key} 2", " BL B T2 0.5", f" {key} 3"],
            [f"SCENARIOS {mode}", " SC A 'ROOT' 0.5 T1", f" {key} 2", " SC B A 0.5 T2", f" {key} 3"],
        ):
            assert_tree(read(tmp_path, lines), tree)


def test_scenarios_inherit_from_their_parent_in_any_order(tmp_path):
    lines = ["SCENARIOS", " SC A ROOT .1 T1", " a1 obj 9", " RHS l2 1 l3 2", " SC B A .2 T2", " RHS g2 3"]
    problem = read(tmp_path, [*lines, " SC C A .7 T3", " RHS g3 4"], DEEP)
    first = {"RHS l2": 1, "RHS l3": 2}
    tree = [
        (0.8, first, [(0.1, {}, []), (0.7, {"RHS g3": 4}, [])]),
        (0.2, first | {"RHS g2": 3}, [(0.2, {}, [])]),
    ]
    assert_tree(problem, tree, files.Model(DEEP.rows, DEEP.columns, DEEP.data | {"a1 obj": 9}))
    names = problem.whole_names[0]
    assert list(names)[::3] == names[::3] == ["l1", "l2@A", "l3@A", "l3@C", "l2@B", "l3@B"]
    assert names[-1] == "e3@B" and list(problem.block_names) == ["A", "B"]


def test_members_with_other_finite_bounds_get_their_own_block(tmp_path):
    lines = ["SCENARIOS", " SC A ROOT .25 T2", " FX BND a2 1", " SC B ROOT .25 T2", " SC C ROOT .25 T2"]
    problem = read(tmp_path, [*lines, " FR BND a2", " SC D ROOT .25 T2", " UP BND a2 1e30"])
    lower, upper = "LO BND a2", "UP BND a2"
    changes = [{lower: 1, upper: 1}, {}, {lower: -np.inf, upper: np.inf}, {upper: np.inf}]
    assert_tree(problem, [(0.25, data, []) for data in changes])
    assert [block.count for block in problem.blocks] == [2, 1, 1]


def test_an_explicit_time_file_needs_no_stage_order(tmp_path):
    lines, tree = files.blocks(np.random.default_rng(0), DEEP)
    core = files.core_text(
        DEEP, *(sorted(names, key=files.stage, reverse=True) for names in (DEEP.columns, DEEP.rows))
    )
    path = files.write_triple(tmp_path, core, files.time_text(DEEP, explicit=True), files.stoch_text(lines))
    assert_tree(pdc.read(path), tree, DEEP)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(" ", "\t").replace("\n", "\n\n* note\n").encode("utf-8-sig"),
        lambda text: text.replace("a2", "é2").rstrip().encode("cp1252"),
        lambda text: text.replace("\n", " \r").encode("utf-16-be"),
        lambda text: gzip.compress(text.lower().replace("\n ", "\n").encode()),
        lambda text: text.replace("a2", "BL").replace("b2", "UP").replace("c1", "NAME").encode(),
    ],
)
@pytest.mark.parametrize("names", [("a é.core", "a é.time", "a é.stoch"), ("M.MPS.gz", "m.Tim", "M.STO.GZ")])
@pytest.mark.parametrize("kind", KINDS)
def test_files_as_people_save_them(tmp_path, kind, names, save):
    lines, tree = kind(np.random.default_rng(1), MODEL)
    files.write_triple(tmp_path, *map(save, texts(lines)), names)
    for name in names:
        assert_tree(pdc.read(tmp_path / name), tree)


def test_a_stem_matches_however_its_accents_are_stored(tmp_path):
    path = files.write_triple(tmp_path, *texts(COIN), ("é.cor", "e\u0301.tim", "E\u0301.sto"))
    assert_tree(pdc.read(path), [(0.25, {"RHS l2": 1}, []), (0.75, {"RHS l2": 2}, [])])


def test_fixed_format_names_with_spaces(tmp_path):
    def line(*fields):
        return " {:2} {:8}  {:8}  {:14} {:8}  {}\n".format(*fields, *[""] * 5)

    core = "NAME\nROWS\n N  obj\n G  my row\nCOLUMNS\n" + line("", "x 1", "my row", "1")
    core += line("", "y 1", "my row", "1") + "ENDATA\n"
    time = (
        "TIME\nPERIODS\n" + line("", "x 1", "obj", "", "T1") + line("", "y 1", "my row", "", "T2") + "ENDATA"
    )
    stoch = "STOCH\nINDEP DISCRETE\n" + line("", "RHS", "my row", "3", "T2", "1") + "ENDATA"
    assert pdc.read(files.write_triple(tmp_path, core, time, stoch)).blocks[0].row_lower.tolist() == [3]


def test_probabilities_are_used_as_written(tmp_path, caplog):
    problem = read(tmp_path, [*COIN[:2], " RHS l2 2 T2 0.5"])
    assert_tree(problem, [(0.25, {"RHS l2": 1}, []), (0.5, {"RHS l2": 2}, [])])
    assert "sum to 0.75, not 1" in caplog.text


@pytest.mark.parametrize(
    ("lines", "mean", "variance"),
    [
        (COIN, 1.75, 0.1875),
        (["SCENARIOS", " SC A ROOT .25 T2", " RHS l2 1", " SC B A .75 T2", " RHS l2 2"], 1.75, 0.1875),
        (["INDEP UNIFORM", " RHS l2 1 T2 4"], 2.5, 0.75),
        (["INDEP NORMAL ADD", " RHS l2 1 T2 0.25"], 1 + MODEL.data["RHS l2"], 0.25),
    ],
)
def test_samples(tmp_path, lines, mean, variance):
    problems = [read(tmp_path, lines, sample=20_000, seed=seed) for seed in (None, 0, 1)]
    default, same, other = (table(problem.blocks[0], "row_upper")[:, 0] for problem in problems)
    assert (default == same).all() and (default != other).any()
    assert (default.mean(), default.var()) == pytest.approx((mean, variance), rel=0.03)
    assert (problems[0].blocks[0].variation.weights == 1 / 20_000).all()
    assert problems[2].note == "the optimum is that of a sample of 20,000 scenarios (seed 1)"


@pytest.mark.parametrize("kind", KINDS)
def test_a_large_multistage_sample_has_the_second_stage_of_the_tree(tmp_path, kind):
    lines, tree = kind(np.random.default_rng(0), DEEP)
    weights = np.concatenate(
        [each.variation.weights for each in read(tmp_path, lines, DEEP, sample=4000).blocks]
    )
    assert sorted(weights) == pytest.approx(sorted(node[0] for node in tree), abs=0.03)


def test_too_many_scenarios(tmp_path, monkeypatch):
    lines = ["INDEP", *(f" {key} {n / 100} 0.01" for key in files.random_keys(2)[:4] for n in range(100))]
    with pytest.raises(InputError, match=r"100,000,000 scenarios.*--sample"):
        read(tmp_path, lines)
    with pytest.raises(InputError, match="smaller --sample"):
        read(tmp_path, lines, sample=10**30)
    assert read(tmp_path, lines[:301]).whole_names[0][-1] == "e2@1000000"
    monkeypatch.setattr(limits, "LARGEST_TREE", 2**20)
    with pytest.raises(InputError, match=r"1,000,000 scenarios, which need.*--sample"):
        read(tmp_path, lines[:301])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["CHANCE", " G C l2 0.5"], "line 2: section CHANCE"),
        ([*COIN, "WHATEVER"], "line 5: section 'WHATEVER' is not supported"),
        (["INDEP GAMMA"], "'GAMMA' is not supported"),
        (["BLOCKS LINTR"], "'LINTR' is not supported"),
        (["INDEP NORMAL", " RHS l2 1 1"], "continuous.*--sample"),
        (["INDEP", " RHS l9 1 1"], r"m\.sto, line 3: row 'l9' is not in the core file: 'RHS l9 1 1'"),
        (["INDEP", " z2 l2 1 1"], "'z2' is not a column"),
        (["INDEP", " RHS l2 one 1"], "'one' is not a number"),
        (["INDEP", " RHS l2 1 -0.5"], "not between 0 and 1"),
        (["INDEP", " RHS l2 1 0"], "all 0"),
        (["INDEP", " RHS obj 1 1"], "random constant"),
        (["INDEP", " a2 l2 1e16 1"], "too large"),
        (["INDEP", " RHS g2 1e30 1"], "infinite right-hand side"),
        (["INDEP ADD", " RNG l2 1 1"], "needs a finite core value"),
        (["INDEP", " a2 l1 1 1"], "not block-angular"),
        (["INDEP", " RHS l1 1 .5", " RHS l1 2 .5"], "first stage"),
        (["INDEP", " RHS l2 1 T3 .5", " RHS l2 2 T3 .5"], "earlier period 'T2'"),
        (["INDEP", " UP BND a2 1 .5", " UP BND a2 -1 .5"], "node 2 .* 'a2' has crossed bounds"),
        ([*COIN, "BLOCKS", " BL B T2 1", " RHS l2 3"], "another distribution"),
        ([*COIN, "SCENARIOS", " SC A ROOT 1 T2"], "cannot be combined"),
        ([*COIN, "ENDATA", *COIN], "after ENDATA"),
        (["BLOCKS", " RHS l2 3"], "starts with BL"),
        (["BLOCKS", " BL B T2 1", " RHS l2 3 l2 4"], "two values"),
        (["SCENARIOS", " SC A B 1 T2"], "parent 'B'"),
        (["SCENARIOS", " SC A ROOT 1 T9"], "period 'T9'"),
        (
            ["SCENARIOS", " SC A ROOT .5 T2", " SC B A .5 T3", " RHS l2 9"],
            "before the one in which it branches",
        ),
        (["SCENARIOS", " SC A ROOT .5 T1", " SC B A .5 T1", " RHS l1 9"], "first stage"),
    ],
)
def test_bad_stoch_files(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, lines, DEEP)


@pytest.mark.parametrize(
    ("part", "old", "new", "message"),
    [
        (0, " a2 obj", " a2 l1 1\n a2 obj", "not block-angular.*'l1'.*'a2'"),
        (1, "a2 l2", "a1 l2", "line 4: the core file is not in stage order"),
        (1, "a2 l2", "z2 l2", "column 'z2'"),
        (1, " a2 l2 T2\n", "", "at least 2 periods"),
        (2, "ENDATA", "", "truncated"),
    ],
)
def test_bad_triples(tmp_path, part, old, new, message):
    parts = texts(COIN)
    parts[part] = parts[part].replace(old, new)
    with pytest.raises(InputError, match=message):
        pdc.read(files.write_triple(tmp_path, *parts))


def test_options_and_neighbours(tmp_path):
    core = files.write_triple(tmp_path, *texts(COIN))
    for options in ({"seed": 1}, {"sample": 0}, {"sample": 2.5}, {"sample": 2, "seed": -1}, {"blocks": 2}):
        with pytest.raises(InputError, match=list(options)[-1]):
            pdc.read(core, **options)
    (tmp_path / "m.mps").write_text(core.read_text())
    assert not pdc.read(tmp_path / "m.mps").blocks
    with pytest.raises(InputError, match="only to SMPS"):
        pdc.read(tmp_path / "m.mps", sample=2)
    (tmp_path / "m.stoch").write_text("")
    with pytest.raises(InputError, match=r"m\.sto or m\.stoch"):
        pdc.read(core)
    (tmp_path / "m.tim").unlink()
    with pytest.raises(InputError, match="needs a time file"):
        pdc.read(tmp_path / "m.sto")


def test_the_example_on_the_command_line(capsys):
    command = ["solve", str(ROOT / "examples/bakery.sto"), "--method", "direct"]
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(-162)
    assert main([*command, "--sample", "10", "--seed", "3"]) == 0
    assert "a sample of 10 scenarios (seed 3)" in "".join(capsys.readouterr())


@pytest.mark.slow
def test_the_corpus(corpus):
    for case in (corpus / "cases.tsv").read_text().splitlines():
        group, path, flags, expected, _ = case.split("\t")
        if group not in ("smps", "multistage"):
            continue
        if expected.startswith("refused:"):
            with pytest.raises(InputError, match=expected.removeprefix("refused:")):
                pdc.solve(pdc.read(corpus / path), method="benders", workers=0)
        elif len((problem := pdc.read(corpus / path, relax=flags == "--relax")).whole_names[1]) < 15_000:
            assert pdc.solve(problem, method="direct").objective == pytest.approx(float(expected)), path
