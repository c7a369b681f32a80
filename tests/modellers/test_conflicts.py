"""What a PyPSA user reads: why a network is infeasible, and little else."""

import logging
from html import unescape

import numpy as np
import pytest

import pdcut_dask as pdc
from pdcut_dask.model.grouping import grouped
from pdcut_dask.views.report import render

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:pandas infers")
LOAD = np.random.default_rng(1).uniform(800, 1200, 30).round()


def town(cap=3000, **gas):
    n = pypsa.Network()
    n.set_snapshots(range(len(LOAD)))
    n.add("Bus", "town")
    n.add("Load", "demand", bus="town", p_set=LOAD)
    n.add("Carrier", "gas", co2_emissions=0.2)
    new = {"bus": "town", "p_nom_extendable": True}
    n.add("Generator", ["east", "west"], p_max_pu=0.3, p_nom_max=150, capital_cost=1e3, **new)
    n.add("Generator", "gas", carrier="gas", efficiency=0.5, marginal_cost=70, **new, **gas)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=cap)
    return n


def ours(caplog):
    return [record.getMessage() for record in caplog.records if record.name == "pdcut_dask"]


@pytest.mark.parametrize("method", ["barrier", "direct"])
def test_an_impossible_cap_comes_first_with_its_whole_miss(caplog, tmp_path, method):
    caplog.set_level(logging.INFO)
    town().optimize(remote=(remote := pdc.remote(method=method, workers=0)))
    remote.result.save(tmp_path / "a.nc")
    log, miss = "\n".join(ours(caplog)), 0.4 * (LOAD - 90).sum() - 3000
    for text in (log, remote.result._repr_html_(), render(pdc.load(tmp_path / "a.nc"))):
        text = unescape(text)
        assert "GlobalConstraint-co2 (≤ 3,000) is in conflict" in text and f"at least {miss:,.6g}." in text
        assert text.index("co2") < text.index("Bus-nodal_balance[0 … 29, town]")
        assert "Generator-ext-p_nom-upper[east | west]" in text and "≤ 150" in text and "p-lower" not in text
    assert "`result` of what remote() returned" in log


def test_a_quiet_solve_says_little_unless_our_logger_is_asked_by_name(caplog):
    caplog.set_level(logging.INFO)
    town(1e9).optimize(remote=pdc.remote(method="barrier", workers=0))
    assert len(ours(caplog)) == 1 and "optimal" in ours(caplog)[0]
    caplog.set_level(logging.INFO, "pdcut_dask")
    town(1e9).optimize(remote=pdc.remote(method="barrier", workers=0))
    assert len(ours(caplog)) > 10


@pytest.mark.slow
def test_the_gap_options_of_other_solvers(caplog):
    def gap(**options):
        remote = pdc.remote(method="barrier", workers=0, crossover=False)
        town(1e9).optimize(remote=remote, solver_options=options)
        return remote.result.gap

    assert gap(ipm_optimality_tolerance=1e-11) <= 1e-11 < gap(mip_rel_gap=0.5) <= 1e-6
    assert not ours(caplog)
    gap(Threads=4)
    assert "Threads" in ours(caplog)[0] and "tol" in ours(caplog)[0]


def test_quadratic_marginal_costs():
    n = pypsa.Network()
    n.add("Bus", "town")
    n.add("Load", "demand", bus="town", p_set=100)
    n.add("Generator", "coal", bus="town", p_nom=100, marginal_cost=10, marginal_cost_quadratic=0.25)
    n.add("Generator", "gas", bus="town", p_nom=100, marginal_cost=40)
    n.optimize(remote=pdc.remote())
    assert (n.objective, n.buses_t.marginal_price.iloc[0, 0]) == pytest.approx((3100, 40))


def test_names_are_grouped_however_they_are_written():
    names = [
        "cap",
        "p(1,a)",
        "R0010",
        "p(2,a)",
        "R0009",
        "s_1_2",
        "s_1_3",
        "y[a]@dry",
        "y[a]@wet",
        "<b>[",
        "",
    ]
    spans = ["cap", "p[1 | 2, a]", "R[0009 | 0010]", "s[1, 2 | 3]", "y[a, dry | wet]", "<b>[", ""]
    assert list(map(str, grouped(names))) == spans
