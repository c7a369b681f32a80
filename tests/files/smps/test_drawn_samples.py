"""A large sample travels as a recipe. It must be the sample that the same seed gives when spelt out."""

import pickle

import numpy as np
import pytest
import smps_files
from reference import assert_answer

import pdcut_dask as pdc
from pdcut_dask.blocks.decomposition import digest
from pdcut_dask.blocks.given import whole_lp
from pdcut_dask.blocks.variation import changes_of, representative, select
from pdcut_dask.files.smps import sample
from pdcut_dask.model.block import DrawnChange

CONTINUOUS = ["INDEP NORMAL", " RHS g2 2 0.3", "INDEP UNIFORM", " a2 obj -1 2", " RNG g2 400 900"]


def triple(folder, seed, lines=None):
    rng = np.random.default_rng(seed)
    model = smps_files.random_model(rng, 2, maximize=seed % 2 == 1)
    lines = lines or (smps_files.independent, smps_files.blocks)[seed // 2 % 2](rng, model)[0]
    texts = smps_files.core_text(model), smps_files.time_text(model), smps_files.stoch_text(lines)
    return smps_files.write_triple(folder, *texts)


def both(path, monkeypatch, count=300, seed=3):
    spelt = pdc.read(path, sample=count, seed=seed)
    monkeypatch.setattr(sample, "_NUMBERS_AT_ONCE", 50)
    return spelt, pdc.read(path, sample=count, seed=seed)


@pytest.mark.parametrize(("seed", "lines"), [*((seed, None) for seed in range(6)), (0, CONTINUOUS)])
def test_any_run_of_it_has_the_same_numbers(seed, lines, tmp_path, monkeypatch):
    spelt, drawn = both(triple(tmp_path, seed, lines), monkeypatch)
    (expected,), (block,) = spelt.blocks, drawn.blocks
    assert changes_of(block) and all(isinstance(each, DrawnChange) for each in changes_of(block).values())
    assert digest(block, representative(block)) == digest(expected, representative(expected))
    assert digest(drawn.lp) == digest(spelt.lp)
    run = pickle.loads(pickle.dumps(select(select(block, slice(101, 290)), slice(6, 150))))
    for name, change in changes_of(expected).items():
        assert np.array_equal(changes_of(run)[name].values, change.values[107:251])
    assert not any("values" in vars(change) for change in changes_of(block).values())
    assert [list(names) for names in drawn.whole_names] == [list(names) for names in spelt.whole_names]
    assert (list(drawn.block_names), drawn.note) == (list(spelt.block_names), spelt.note)


@pytest.mark.parametrize("method", ["benders", "barrier"])
@pytest.mark.slow
def test_workers_draw_it_and_the_client_does_not(method, client, tmp_path, monkeypatch):
    spelt, drawn = both(triple(tmp_path, 0, CONTINUOUS[:2]), monkeypatch)
    result = pdc.solve(drawn, client, method=method)
    assert_answer(whole_lp(spelt, spelt.blocks), result)
    if method == "benders":
        assert not any("values" in vars(change) for change in changes_of(drawn.blocks[0]).values())


def test_a_checkpoint_of_the_spelt_sample_resumes_on_it(tmp_path, monkeypatch):
    spelt, drawn = both(triple(tmp_path, 2), monkeypatch)
    options = {"method": "benders", "workers": 0, "checkpoint": tmp_path / "run.ckpt"}
    pdc.solve(spelt, max_iterations=1, **options)
    assert_answer(whole_lp(spelt, spelt.blocks), pdc.solve(drawn, resume=True, **options))


def test_a_faulty_scenario_is_named_and_unlike_ones_are_spelt_out(tmp_path, monkeypatch):
    path, messages = triple(tmp_path, 0, ["INDEP NORMAL", " UP BND b2 2.5 1"]), []
    for numbers in (2**19, 50):
        monkeypatch.setattr(sample, "_NUMBERS_AT_ONCE", numbers)
        with pytest.raises(pdc.InputError, match=r"in scenario \d+, .* crossed bounds") as error:
            pdc.read(path, sample=2000, seed=1)
        messages.append(str(error.value))
    assert messages[0] == messages[1]
    path = triple(tmp_path, 0, ["INDEP DISCRETE", " UP BND b2 5 0.5", " UP BND b2 1e30 0.5"])
    assert len(pdc.read(path, sample=300).blocks) > 1
