"""The live page, as a browser shows it."""

import logging
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import dask
import numpy as np
import pytest
from browser import HOSTILE, check_tooltip, chromium_page, drawn, made_up_history, wait_for_iteration
from cluster_tools import after_each_iteration
from distributed import Client, LocalCluster

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.cluster.embedded import embedded_client
from pdcut_dask.cluster.plugin import NAME, StorePlugin
from pdcut_dask.model.history import History
from pdcut_dask.model.packing import pack
from pdcut_dask.views import series
from pdcut_dask.views.dashboard import install

fetch = build_opener(ProxyHandler({})).open


@contextmanager
def threaded_client(workers=0, **scheduler_options):
    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        LocalCluster(
            n_workers=workers, processes=False, scheduler_kwargs=scheduler_options, **on_loopback
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
def test_the_headline_counts_the_nodes_of_a_tree(client):
    history = pdc.solve(families.depots(3), client, method="benders").history
    with chromium_page() as page:
        page.goto(install(client))
        page.get_by_text(f"{int(history.nodes[-1])} nodes, 0 open").wait_for()
        wait_for_iteration(page, history.sizes["iteration"])
        assert drawn(page, "progress", "upper")[-1] == history.upper_bound[-1]


def watch_a_solve(client, address, entrance):
    """Walk from Dask's page to ours in the middle of a solve, and see it follow the run to its end."""
    with chromium_page() as page:

        def look(iteration, record):
            if iteration == 3:
                page.goto(address.removesuffix("pdcut") + entrance)
                assert page.url.endswith("/status")
                page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
                page.get_by_role("link", name="Pdcut").click()
                page.wait_for_url(address)
            if iteration in (3, 6):
                # A record may reach the store one iteration late.
                page.get_by_text(f"iteration {iteration - 1} ").or_(
                    page.get_by_text(f"iteration {iteration} ")
                ).wait_for()

        with after_each_iteration(look):
            result = pdc.solve(families.obstacle(6), client, method="pdcut")
        assert result.status == "optimal" and result.iterations > 6
        wait_for_iteration(page, result.iterations)
        page.get_by_text("optimal · method pdcut").wait_for()
        history = result.history
        assert drawn(page, "progress", "lower")[-1] == history.lower_bound[-1]
        assert drawn(page, "progress", "cuts")[-1] == history.cuts.sum()
        assert drawn(page, "blocks", "pivots") == history.total_block_pivots.values.tolist()
        assert len(set(drawn(page, "blocks", "worker"))) == 2


@pytest.mark.slow
def test_the_page_follows_a_solve_on_a_stock_cluster(client):
    address = install(client)
    assert address == install(client) == client.dashboard_link.replace("/status", "/pdcut")
    watch_a_solve(client, address, "status")


@pytest.mark.slow
def test_the_embedded_cluster_starts_its_dashboard_at_the_first_visit():
    with embedded_client(2) as client:
        address = install(client, lazy=True)
        assert address == install(client, lazy=True) and address.startswith("http://127.0.0.1:")
        watch_a_solve(client, address, "")
        assert install(client, lazy=True) == address


@pytest.mark.slow
def test_bokeh_is_not_imported_before_the_first_visit():
    script = """
import sys, urllib.request
from pdcut_dask.cluster.embedded import embedded_client
from pdcut_dask.views.dashboard import install
with embedded_client(1) as client:
    address = install(client, lazy=True)
    assert "bokeh" not in sys.modules
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert b'href="pdcut"' in direct.open(address).read()
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (run.returncode, run.stderr) == (0, "")


@pytest.mark.slow
def test_many_blocks_odd_names_and_a_choice_of_runs_under_a_prefix():
    with threaded_client(http_prefix="/behind/proxy") as client, chromium_page() as page:
        address = install(client)
        assert address.endswith("/behind/proxy/pdcut")
        page.goto(address)
        page.get_by_text("No run has started").wait_for()
        client.register_plugin(StorePlugin())
        store = client.cluster.scheduler.plugins[NAME].store

        def start(run, name, history):
            fields = pack(history.to_fields())
            client.run_on_scheduler(open_run, run, fields, {"name": name, "method": "benders"})

        start("odd", HOSTILE[2] + HOSTILE[3], made_up_history(HOSTILE, HOSTILE[:2], 5))
        wait_for_iteration(page, 5)
        page.get_by_text(HOSTILE[2] + HOSTILE[3], exact=True).wait_for()
        for row, name in enumerate(HOSTILE):
            check_tooltip(page, "block_busy", row, name)
        check_tooltip(page, "worker_time", 0, HOSTILE[1])

        start("wide", "wide", made_up_history([f"s{i}" for i in range(1000)], list("abcdefgh"), 100_000))
        wait_for_iteration(page, 100_000)
        assert len(drawn(page, "blocks", "name")) == 1000 and len(drawn(page, "workers", "name")) == 8
        choose(page, HOSTILE[3])
        wait_for_iteration(page, 5)
        del store.runs["odd"]
        wait_for_iteration(page, 100_000)


def choose(page, words):
    label = page.locator("option", has_text=words).text_content()
    page.get_by_role("combobox").select_option(label=label)


def open_run(run, history, about, dask_scheduler):
    dask_scheduler.plugins[NAME].store.open(run, history, about)


@pytest.mark.parametrize(
    ("link", "expected"),
    [
        ("/user/me/proxy/1/status", "/user/me/proxy/1/sub/pdcut"),
        ("/proxy/1/sub/status?token=t", "/proxy/1/sub/pdcut?token=t"),
        ("/proxy/1/", "/proxy/1/sub/pdcut"),
    ],
)
def test_the_address_honours_the_configured_link(link, expected):
    with threaded_client(http_prefix="sub") as client, dask.config.set({"distributed.dashboard.link": link}):
        assert install(client) == expected


def test_a_scheduler_without_a_dashboard_still_solves():
    with threaded_client(workers=1, dashboard=False) as client:
        assert install(client) is None
        assert pdc.solve(families.obstacle(4), client, method="pdcut").status == "optimal"
        with pytest.raises(HTTPError, match="404"):
            fetch(client.dashboard_link.replace("/status", "/pdcut"))
    assert install(client) is None


def test_a_growing_history_is_thinned_and_its_counts_stay_exact():
    whole, growing = made_up_history(["a"], ["w"], 5000), History(["x"], ["a"])
    progress = series.Curves(growing)
    for size in (1, 2, 1000, 1001, 1002, 1002, 1003, 4098, 5000):
        growing.scalars = {name: values[:size] for name, values in whole.scalars.items()}
        columns = progress.columns()
        at = columns["iteration"].astype(int)
        assert (at[0], at[-1]) == (1, size) and len(at) <= series.MOST_POINTS + 1 and all(np.diff(at) > 0)
        for kind in series.KINDS:
            assert columns[kind].tolist() == np.cumsum(whole.scalars[kind])[at - 1].tolist()
    assert np.isnan(columns["upper"][0]) and np.isnan(columns["drawn_gap"][0])


def test_a_worker_waits_whenever_none_of_its_blocks_is_busy():
    history = made_up_history([f"s{i}" for i in range(3000)], ["w10", "w2"], 10)
    blocks, workers = series.loads(history)
    assert workers["name"] == ["w2", "w10"] and workers["blocks"].tolist() == [1500, 1500]
    assert workers["waiting"][0] == pytest.approx(9 - history.totals["block_seconds"][1::2].sum())
    assert len(blocks["name"]) == series.MOST_BLOCKS and blocks["name"][0] == "s2999"
    assert series.named_rows(blocks) == [0, blocks["worker"].index("w10")]


@pytest.mark.slow
def test_the_page_counts_the_users_blocks_and_explains_itself(client):
    blocks = [pdc.block(c=[0.002], A=[[1]], B=[[1]], row_lower=[k]) for k in range(2000)]
    problem = replace(pdc.Problem.from_blocks(blocks, c=[1]), note="the optimum is that of a <i>sample</i>")
    result = pdc.solve(problem, client, method="benders", tol=1e-5)
    with chromium_page() as page:
        page.goto(install(client))
        wait_for_iteration(page, result.iterations)
        page.get_by_text("optimal · method benders · 2,000 blocks").wait_for()
        page.get_by_text("Note: the optimum is that of a <i>sample</i>.").wait_for()
        page.get_by_text(re.compile("colour of its worker.*worker 0.*worker 1")).wait_for()
        assert "blocks 162 to 163" in drawn(page, "blocks", "name")
        assert drawn(page, "marks", "tol") == [1e-5, 1e-5]
        pdc.solve(problem, client)
        page.get_by_text(
            f"optimal · method direct · 2,000 blocks · objective {pdc.solve(problem).objective:.10g}"
        ).wait_for()
        assert page.locator("canvas").count() == 0


def test_the_axis_of_the_bounds_leaves_the_first_ones_behind():
    steps = series.Curves(made_up_history(["a"], ["w"], 60)).columns()
    low, high = series.latest_range(steps, "lower", "upper")
    assert 99.99 < low < 100 < high < 100.01


@pytest.mark.slow
def test_an_open_page_shows_how_a_run_on_the_embedded_cluster_ended(caplog):
    caplog.set_level(logging.INFO, "pdcut_dask")
    with chromium_page(may_disconnect=True) as page:

        def look(iteration, _):
            if iteration == 2:
                page.goto(re.search(r"Watch +(\S+)", caplog.text)[1])
                page.get_by_text("running · method pdcut").wait_for()

        with after_each_iteration(look):
            pdc.solve(families.obstacle(6), method="pdcut", workers=1, max_iterations=3)
        page.get_by_text("iteration_limit · method pdcut").wait_for(timeout=5000)


def throttle(page, rate):
    page.context.new_cdp_session(page).send("Emulation.setCPUThrottlingRate", {"rate": rate})


@pytest.mark.slow
def test_a_slow_browser_gets_few_messages_and_the_end_of_a_long_solve(caplog):
    caplog.set_level(logging.INFO, "pdcut_dask")
    with chromium_page(may_disconnect=True) as page:
        patches = []
        page.on(
            "websocket",
            lambda line: line.on("framereceived", lambda data: patches.append("PATCH-DOC" in str(data))),
        )

        def look(iteration, _):
            if iteration == 2:
                page.goto(re.search(r"Watch +(\S+)", caplog.text)[1])
                page.get_by_text("running · method benders").wait_for()
                throttle(page, 6)
                patches.clear()
            time.sleep(0.1)

        with after_each_iteration(look):
            result = pdc.solve(families.expansion(2, hours=300), method="benders", workers=2)
        page.get_by_text(re.compile(f"optimal · .* iteration {result.iterations} ")).wait_for()
        assert 0 < sum(patches) <= 2 * result.seconds and not page.get_by_text("lost its").count()


@pytest.mark.slow
def test_each_run_in_the_menu_has_its_own_axes_and_a_page_knows_when_it_is_lost():
    axes = """name => { const plot = Bokeh.documents[0].get_model_by_name(name)
        return plot && [plot.x_range.end, plot.y_range.start, plot.y_range.end] }"""
    with chromium_page(may_disconnect=True) as page:
        with embedded_client(2) as client:
            address = install(client, lazy=True)
            pairs = (
                ("bounds", families.obstacle(6), "pdcut"),
                ("objectives", families.expansion(2, hours=50), "barrier"),
            )
            results = [pdc.solve(problem, client, method=method) for _, problem, method in pairs]
            page.goto(address)
            throttle(page, 2)
            for which in (0, 1, 0):
                choose(page, f"{pairs[which][2]}, optimal, objective")
                wait_for_iteration(page, (result := results[which]).iterations)
                end, low, high = page.evaluate(axes, pairs[which][0])
                assert low < result.objective < high and high - low < abs(result.objective)
                assert result.iterations <= end < 1.1 * result.iterations
                page.evaluate(f"Bokeh.documents[0].get_model_by_name('{pairs[which][0]}').x_range.end = 2")
            client.run_on_scheduler(open_run, "live", pack(History([], []).to_fields()), {"name": "live"})
            choose(page, "live, running")
            page.get_by_text("running · method").wait_for()
        page.get_by_text(re.compile("status unknown.*lost its scheduler")).wait_for()
