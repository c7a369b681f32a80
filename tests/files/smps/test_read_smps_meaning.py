"""Stoch files that could be taken for another model, and samples in which no stage may see the future."""

import numpy as np
import pytest
from smps_files import write_triple

import pdcut_dask as pdc

# Y is as large as its bounds and R2 allow.
CORE = "NAME T|ROWS| N COST| L R1| L R2|COLUMNS| X COST 1 R1 1| Y COST -1 R2 1|RHS| RHS R1 1 R2 10|"
TIME = "TIME T|PERIODS| X R1 T1| Y R2 T2|"
# Y, at 1, is bought before the demand R3 is known, and Z, at 1.5, after. U covers R2.
DEEP_CORE = (
    "NAME T|ROWS| N COST| L R1| G R2| G R3|COLUMNS| X COST 1 R1 1| Y COST 1 R3 1| U COST 1 R2 1|"
    " Z COST 1.5 R3 1|RHS| RHS R1 1 R2 1| RHS R3 1|"
)
DEEP_TIME = TIME + " Z R3 T3|"
SECOND = "INDEP UNIFORM| RHS R2 0 T2 2|"
THIRD = "INDEP DISCRETE| RHS R3 0 T3 .5| RHS R3 10 T3 .5|"
LEVELS = np.linspace(0, 2, 500)


@pytest.fixture
def read(tmp_path):
    def read(stoch, core=CORE, time=TIME, **options):
        texts = ((text + "ENDATA|").replace("|", "\n") for text in (core, time, "STOCH T|" + stoch))
        return pdc.read(write_triple(tmp_path, *texts), **options)

    return read


def optimum(problem):
    return pdc.solve(problem, method="direct").objective


def sections(bound, mode=""):
    """The bound is 2 or 4, in each of the ways to say so."""
    return [
        f"INDEP DISCRETE {mode}| {bound} 2 T2 .5| {bound} 4 T2 .5|",
        f"BLOCKS DISCRETE {mode}| BL B T2 .5| {bound} 2| BL B T2 .5| {bound} 4|",
        f"SCENARIOS {mode}| SC A ROOT .5 T2| {bound} 2| SC B ROOT .5 T2| {bound} 4|",
    ]


@pytest.mark.parametrize(("mode", "expected"), [("ADD", -5), ("MULTIPLY", -6)])
def test_fx_changes_only_a_fixed_column(read, mode, expected):
    for stoch in sections("FX BND Y", mode):
        assert optimum(read(stoch, CORE + "BOUNDS| FX BND Y 2|")) == pytest.approx(expected)
        for bounds in "", "BOUNDS| UP BND Y 3|":
            with pytest.raises(pdc.InputError, match=r"does not fix 'Y'.*'FX BND Y 2"):
                read(stoch, CORE + bounds)


@pytest.mark.parametrize(("bound", "mode"), [("UP BND Y", "ADD"), ("LO BND Y", "MULTIPLY")])
def test_a_change_without_effect_is_logged_once(read, caplog, bound, mode):
    assert optimum(read(sections(bound, mode)[0])) == pytest.approx(-10)
    assert caplog.text.count(f"{mode} has no effect in line 3") == 1


@pytest.mark.parametrize(
    ("stoch", "relaxed"),
    [
        *((stoch, -3) for stoch in sections("UI BND Y")),
        *((stoch, -10) for stoch in sections("li Y")),
        ("SCENARIOS| SC A ROOT .5 T2| BV BND Y| SC B ROOT .5 T2|", -5.5),
    ],
)
def test_an_integer_bound_needs_an_integer_column_or_relax(read, stoch, relaxed):
    with pytest.raises(pdc.InputError, match=r"m\.sto, line \d: .*'Y' integer.*core file.*--relax"):
        read(stoch)
    assert optimum(read(stoch, relax=True)) == pytest.approx(relaxed)
    assert optimum(read(stoch, CORE + "BOUNDS| LI BND Y 0|")) == pytest.approx(relaxed)


@pytest.mark.parametrize("entry", ["OTHER R2", "UP OTHER Y"])
def test_a_set_that_the_core_does_not_use_cannot_be_random(read, entry):
    for stoch in sections(entry):
        with pytest.raises(pdc.InputError, match="set 'OTHER' is not in use"):
            read(stoch, CORE + " OTHER R2 1|BOUNDS| UP BND Y 9| UP OTHER Y 8|")


def test_comments_after_a_dollar(read):
    stoch = "INDEP DISCRETE $ demand| RHS R2 2 T2 .5 $low| RHS R2 4 .5 $ high|"
    assert optimum(read(stoch, time=TIME.replace("T2", "T2 $later"))) == pytest.approx(-3)


def test_bounds_may_cross_by_rounding(read):
    (block,) = read("INDEP ADD| LO BND Y 0.2 1|", CORE + "BOUNDS| LO BND Y 0.1| UP BND Y 0.3|").blocks
    assert (block.col_lower[0], block.col_upper[0]) == (0.1 + 0.2, 0.3)


@pytest.mark.parametrize(
    ("stoch", "sample", "expected"),
    [
        (SECOND + THIRD, 2000, 8.5),  # Foresight would make it 6.
        ("INDEP|" + "".join(f" RHS R2 {level} T2 .002|" for level in LEVELS) + THIRD, 200, 8.5),
        (SECOND + " RHS R3 0 T3 10|", 2000, 1 + 20 / 3),
        (SECOND + "INDEP| RHS R3 0 .2| RHS R3 99 0| RHS R3 10 .8| Z COST .5 .25| Z COST 1 .75|", 400, 8),
        (
            "SCENARIOS|"
            + "".join(
                f" SC A{n} ROOT .001 T2| RHS R2 {level} R3 0| SC B{n} A{n} .001 T3| RHS R3 10|"
                for n, level in enumerate(LEVELS)
            ),
            200,
            8.5,
        ),
    ],
    ids=["continuous", "many outcomes", "both continuous", "two factors", "scenarios"],
)
def test_no_stage_of_a_sample_sees_the_future(read, caplog, stoch, sample, expected):
    problem, again, other = (read(stoch, DEEP_CORE, DEEP_TIME, sample=sample, seed=s) for s in (0, 0, 1))
    assert optimum(problem) == pytest.approx(expected, abs=0.03)
    assert optimum(problem) == optimum(again) != optimum(other)
    leaves = sum(name.startswith("Z@") for name in problem.whole_names[1])
    assert 0.9 * sample <= leaves <= sample and f"{leaves:,} scenarios" in problem.note
    assert not caplog.text


def test_a_sample_too_small_to_branch_says_so(read, caplog):
    assert len(read(SECOND + THIRD, DEEP_CORE, DEEP_TIME, sample=3).block_names) == 3
    assert "too small to branch in period 'T3'" in caplog.text


@pytest.mark.parametrize("stoch", [SECOND, THIRD])
def test_one_uncertain_stage_gets_the_whole_sample(read, caplog, stoch):
    assert "sample of 7 scenarios" in read(stoch, DEEP_CORE, DEEP_TIME, sample=7).note
    assert not caplog.text
