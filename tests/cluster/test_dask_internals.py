"""Pins what `cluster/private.py` expects of Dask, on a real cluster in this process."""

import asyncio
import inspect
import operator
import os
import queue
import re
import socket
import threading
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from urllib.request import ProxyHandler, build_opener

import dask
import distributed
import psutil
import pytest
from cluster_tools import wait_until
from distributed import Client, LocalCluster, SchedulerPlugin, Status, Worker, rejoin, secede
from distributed.comm import connect
from tornado import web

from pdcut_dask.cluster import private

ON_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
DOCUMENTED = {"dask", "dask.delayed", "dask.local", "dask.task_spec", "distributed", "distributed.comm"}
STARTED, FINISH = threading.Event(), threading.Event()


@contextmanager
def pinning(*names):
    try:
        yield
    except Exception as error:
        versions = f"dask {dask.__version__} and distributed {distributed.__version__}"
        raise AssertionError(f"private.{' or '.join(names)} fails with {versions}: {error!r}") from error


@pytest.fixture(scope="module")
def here():
    options = {"processes": False, "protocol": "tcp://", "scheduler_kwargs": {"dashboard": False}}
    workers = {"threads_per_worker": 1, "memory_limit": 0, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, **ON_LOOPBACK, **options, **workers) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield SimpleNamespace(client=client, scheduler=cluster.scheduler, worker=cluster.workers[0])


def on_loop(here, function, *arguments):
    async def call():
        result = function(*arguments)
        return await result if inspect.isawaitable(result) else result

    return here.client.sync(call, callback_timeout=10)


def in_task(here, function):
    return here.client.submit(function, pure=False).result(10)


def hold(seceding):
    if seceding:
        secede()
    STARTED.set()
    FINISH.wait(10)


@contextmanager
def holding(here, key, seceding=False):
    STARTED.clear()
    FINISH.clear()
    task = here.client.submit(hold, seceding, key=key)
    try:
        assert STARTED.wait(10)
        yield
    finally:
        FINISH.set()
    task.result(10)


def test_the_machine():
    with pinning("cpu_count"):
        assert 1 <= private.cpu_count() <= os.cpu_count()
    with pinning("memory_limit"):
        assert 0 < private.memory_limit() <= psutil.virtual_memory().total


def test_a_task_knows_itself(here):
    def look():
        before = private.in_a_task(), private.holds_a_thread()
        secede()
        after = private.in_a_task(), private.holds_a_thread()
        rejoin()
        return before, after

    with pinning("in_a_task", "holds_a_thread"):
        assert not private.in_a_task() and not private.holds_a_thread()
        assert in_task(here, look) == ((True, True), (True, False))


def test_a_delayed_call_is_wrapped_with_its_inputs_and_annotations():
    def wrapper(function, *arguments, **keywords):
        return "wrapped", function(*arguments, **keywords)

    with pinning("called_through"):
        with dask.annotate(priority=3):
            item = dask.delayed(int)(dask.delayed(str)(11), base=2)
        wrapped = private.called_through(item, wrapper)
        assert dask.compute(wrapped, item, scheduler="sync") == (("wrapped", 3), 3)
        assert wrapped.dask.layers[wrapped.key].annotations == {"priority": 3}
        assert private.called_through(dask.delayed(5), wrapper) is None


def test_who_is_there(here):
    class Plugin(SchedulerPlugin):
        name = "pinned"

    address = here.worker.address
    with pinning("workers_here"):
        assert here.worker in private.workers_here()
    with pinning("scheduler_address"):
        assert private.scheduler_address(here.client) == here.scheduler.address
    with pinning("worker_count", "worker_threads"):
        assert private.worker_count(here.scheduler) == 1
        assert private.worker_threads(here.scheduler) == {address: 1}
    with pinning("running_workers"):
        wait_until(lambda: private.running_workers(here.scheduler) == {address: 0}, 5)
    with pinning("heartbeat_seconds"):
        assert private.heartbeat_seconds(here.scheduler) == 0.5
    with pinning("find_plugin"):
        assert private.find_plugin(here.scheduler, "pinned") is None
        here.client.register_plugin(Plugin())
        assert private.find_plugin(here.scheduler, "pinned").name == "pinned"


def test_messages(here):
    heard, address = queue.SimpleQueue(), here.worker.address

    async def note_loop():
        heard.put(asyncio.get_running_loop())

    with pinning("add_handler", "ask"):
        private.add_handler(here.scheduler, "pdcut_double", lambda x: 2 * x)
        assert private.ask(here.client, "double", x=2) == 4
    with pinning("greet_worker", "ask_worker", "bulky_reply"):
        here.client.sync(private.greet_worker, here.client, address)
        private.add_handler(here.worker, "pdcut_bytes", lambda size: private.bulky_reply(b"x" * size))
        for direct in (True, False):
            for size in (0, 2**20):
                reply = here.client.sync(private.ask_worker, here.client, address, direct, "bytes", size=size)
                assert bytes(reply["data"]) == b"x" * size
    with pinning("ask_from_task"):
        assert in_task(here, lambda: private.ask_from_task("double", x=3)) == 6
    with pinning("add_stream_handler", "tell_scheduler"):
        private.add_stream_handler(here.scheduler, "pdcut_note", lambda x, worker: heard.put((x, worker)))
        in_task(here, lambda: private.tell_scheduler("note", x=5))
        assert heard.get_nowait() == (5, address)
    with pinning("call_soon", "event_loop"):
        private.call_soon(here.worker, note_loop)
        assert heard.get(timeout=10) is private.event_loop(here.worker)
    with pinning("run_on_workers"):
        run = private.run_on_workers, here.scheduler, [address]
        assert on_loop(here, *run, operator.add, "a", "b") == {address: "ab"}
        assert on_loop(here, *run, operator.truediv, 1, 0) == {}


def test_a_socket_that_is_taken_at_both_ends_carries_bytes(here):
    taken = queue.SimpleQueue()

    async def take_call(comm):
        taken.put(private.take_socket(comm))
        return Status.dont_reply

    async def call():
        comm = await connect(here.worker.address, **here.worker.connection_args)
        await comm.write({"op": "pdcut_test", "reply": False})
        return private.take_socket(comm)

    with pinning("add_handler", "take_socket"):
        private.add_handler(here.worker, "pdcut_test", take_call)
        with on_loop(here, call) as near, taken.get(timeout=10) as far:
            assert in_task(here, lambda: 1) == 1  # By now Dask has done all that it does to close them.
            for sender, receiver in ((far, near), (near, far)):
                receiver.settimeout(10)
                sender.sendall(b"bytes")
                assert receiver.recv(5, socket.MSG_WAITALL) == b"bytes"
        assert private.take_socket(object()) is None


def test_a_worker_knows_its_tasks(here):
    with pinning("has_task"):
        future = here.client.submit(int, key=("token", "run", 0))
        assert future.result(10) == 0 and private.has_task(here.worker, future.key)
        future.release()
        wait_until(lambda: not private.has_task(here.worker, future.key), 5)


def test_a_worker_pauses_above_its_mark_and_closes_what_it_was_given(here):
    closed = []
    with dask.config.set({"distributed.worker.memory.monitor-interval": "10ms"}):
        worker = on_loop(here, lambda: Worker(here.scheduler.address, memory_limit=2**40, **ON_LOOPBACK))
    try:
        private.close_with(worker, SimpleNamespace(close=lambda: closed.append(True)))
        with pinning("running_workers"):
            wait_until(lambda: private.running_workers(here.scheduler).get(worker.address), 5)
        with pinning("is_above_pause_mark", "is_paused"):
            assert not private.is_above_pause_mark(here.worker)
            worker.memory_manager.memory_pause_fraction = 1.0
            assert not private.is_above_pause_mark(worker) and not private.is_paused(worker)
            worker.memory_manager.memory_pause_fraction = 1e-9
            assert private.is_above_pause_mark(worker)
            wait_until(lambda: private.is_paused(worker), 5)
        with pinning("worker_loads", "running_workers", "workers_here"):
            wait_until(
                lambda: worker.address not in on_loop(here, private.running_workers, here.scheduler), 5
            )
            load = on_loop(here, private.worker_loads, here.scheduler, "run")[worker.address]
            assert load.is_paused and not load.is_running and worker in private.workers_here()
    finally:
        on_loop(here, worker.close)
    with pinning("close_with", "workers_here"):
        assert closed and worker not in private.workers_here()
    wait_until(lambda: len(here.client.nthreads()) == 1, 5)


def test_the_scheduler_tells_a_runs_tasks_from_others(here):
    def load(run):
        on_loop(here, here.worker.heartbeat)
        return on_loop(here, private.worker_loads, here.scheduler, run)[here.worker.address]

    with pinning("worker_loads"):
        with holding(here, ("first", "a", 0)):
            with dask.annotate(pdcut="b"):
                queued = here.client.compute(dask.delayed(int)(dask_key_name="second"), optimize_graph=False)
            wait_until(lambda: load("b").own, 5)
            a, b = load("a"), load("b")
            assert (a.threads, a.is_running, a.is_paused) == (1, True, False) and abs(a.silent_seconds) < 5
            assert [name for name, _ in a.own] == ["first"] and a.own_hold_a_thread and a.others == [0.0]
            assert b.own == [("second", None)] and not b.own_hold_a_thread
            assert b.others[0] >= a.own[0][1] > 0
        queued.result(10)
        with holding(here, ("third", "a", 0), seceding=True):
            wait_until(lambda: load("a").own and not load("a").own_hold_a_thread, 5)
            assert load("b").others == []


def test_a_stranded_task_is_redirected(here):
    def redirect(run):
        on_loop(here, private.redirect_stranded, here.scheduler, run, [here.worker.address])

    with pinning("redirect_stranded"):
        with dask.annotate(pdcut="a"):
            task = here.client.compute(dask.delayed(int)("7"), optimize_graph=False, workers=["gone"])
        wait_until(lambda: here.scheduler.unrunnable, 5)
        redirect("b")
        assert here.scheduler.unrunnable
        redirect("a")
        assert task.result(10) == 7


def test_the_adaptive_target_is_raised(here):
    with pinning("raise_adaptive_target"):
        private.raise_adaptive_target(here.scheduler, lambda: 7)
        adaptive = distributed.Adaptive(here.client.cluster, interval="1h")
        try:
            assert on_loop(here, adaptive.target) == here.scheduler.adaptive_target(5) == 7
        finally:
            on_loop(here, adaptive.stop)


def test_the_scheduler_knows_its_clients_and_its_clusters_plan(here):
    with pinning("has_client"):
        assert private.has_client(here.scheduler, here.client.id) and not private.has_client(
            here.scheduler, "x"
        )
    with pinning("planned_workers"):
        assert private.planned_workers(here.scheduler) == len(here.client.cluster.workers) > 0


def test_runs_share_one_span_which_is_tidied(here):
    with pinning("shared_span"):
        for name in ("one", "two", "three"):
            with private.shared_span():
                here.client.submit(int, key=name).result(10)
        (span,) = here.scheduler.extensions["spans"].spans_search_by_tag["pdcut"]
        assert len(span.groups) == 3
    with pinning("tidy_spans"):
        wait_until(lambda: not {"one", "two", "three"} & set(here.scheduler.task_groups), 5)
        on_loop(here, private.tidy_spans, here.scheduler)
        assert [group.name for group in span.groups] == ["three"]
        assert not (span.metadata and span.metadata["collections"])


def test_a_dashboard_starts_late_and_takes_a_page(here):
    class Greeting(web.RequestHandler):
        def get(self):
            self.write("hello")

    def fetch(page):
        address = f"http://127.0.0.1:{here.scheduler.http_server.port}/{page}"
        with build_opener(ProxyHandler({})).open(address, timeout=10) as answer:
            return answer.read().decode()

    def build(scheduler, document):
        built.append(scheduler)

    built = []

    with pinning("web_applications"):
        private.web_applications(here.scheduler).append(web.Application([("/greeting", Greeting)]))
        assert fetch("greeting") == "hello"
    with pinning("DASHBOARD_MODULE", "start_dashboard", "dashboard_prefix"):
        assert private.dashboard_prefix(here.scheduler) is None
        import_module(private.DASHBOARD_MODULE)
        on_loop(here, private.start_dashboard, here.scheduler)
        assert private.dashboard_prefix(here.scheduler) == ""
    with pinning("add_page"):
        before = len(private.web_applications(here.scheduler))
        for _ in range(2):
            on_loop(here, private.add_page, here.scheduler, "extra", build)
        assert len(private.web_applications(here.scheduler)) == before + 1
        assert 'href="extra"' in fetch("extra") and built == [here.scheduler]


def test_every_function_is_pinned():
    source = Path(__file__).read_text("utf-8")
    own = [
        name for name, each in vars(private).items() if getattr(each, "__module__", "") == private.__name__
    ]
    assert [name for name in own if name[0].islower() and f'"{name}"' not in source] == []


def test_no_other_file_imports_an_internal_module_of_dask():
    """import-linter cannot say this, as it sees another package only as a whole."""
    found = []
    for path in set(Path(private.__file__).parents[1].rglob("*.py")) - {Path(private.__file__)}:
        modules = re.findall(
            r"^ *(?:from|import) ((?:dask|distributed)\b[\w.]*)", path.read_text("utf-8"), re.M
        )
        found += [f"{path.name}: {module}" for module in modules if module not in DOCUMENTED]
    assert found == []
