"""All that touches Dask's private or undocumented parts. tests/cluster/test_dask_internals.py pins each.

Dask is imported inside the functions, because a run without a cluster imports this module too.
"""

from __future__ import annotations

import pickle
import socket
import sys
import time
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple
from uuid import uuid4

import numpy as np

if TYPE_CHECKING:
    import asyncio

    from distributed import Client
    from distributed.comm import Comm

DASHBOARD_MODULE = "distributed.dashboard.scheduler"
_NAME, _SPAN_MARK = "pdcut", "/pdcut"


# This process


def cpu_count() -> int:
    from dask.system import CPU_COUNT

    return CPU_COUNT


def memory_limit() -> int:
    from distributed.system import memory_limit

    return memory_limit()


def in_a_task() -> bool:
    module = sys.modules.get("distributed.worker")
    return bool(module and hasattr(module.thread_state, "key"))


def holds_a_thread() -> bool:
    """Say whether this is a task that has not seceded."""
    from distributed.threadpoolexecutor import thread_state

    return in_a_task() and getattr(thread_state, "proceed", False)


def workers_here() -> list[Any]:
    """Return the workers that are threads of this process."""
    from distributed import Status, Worker

    return [worker for worker in list(Worker._instances) if worker.status in (Status.running, Status.paused)]


def called_through(item: Any, wrapper: Callable[..., Any]) -> Any:
    """Return a Delayed that calls `wrapper(function, ...)` in place of the item's function, if it has one."""
    from dask.delayed import Delayed
    from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
    from dask.task_spec import Task

    graph, old = item.__dask_graph__(), getattr(item, "key", "")
    layer = graph.layers.get(old) if isinstance(item, Delayed) and isinstance(graph, HighLevelGraph) else None
    task = layer[old] if layer is not None and len(layer) == 1 else None
    if layer is None or not (type(task) is Task or (type(task) is tuple and task and callable(task[0]))):
        return None
    key = f"{old}-{uuid4().hex}"
    if isinstance(task, Task):
        task = Task(key, partial(wrapper, task.func), *task.args, **task.kwargs)
    else:  # Older releases of Dask write a task as a tuple.
        task = (partial(wrapper, task[0]), *task[1:])
    layers, dependencies = dict(graph.layers), dict(graph.dependencies)
    del layers[old]
    layers[key] = MaterializedLayer({key: task}, layer.annotations)
    dependencies[key] = dependencies.pop(old)
    return Delayed(key, HighLevelGraph(layers, dependencies))


# Messages


def add_handler(server: Any, name: str, function: Callable[..., Any]) -> None:
    """Let a worker or a scheduler answer requests with this `op`."""
    server.handlers[name] = function


def add_stream_handler(scheduler: Any, name: str, function: Callable[..., None]) -> None:
    """Take in what `tell_scheduler` sends. The function also gets the sender's address, as `worker`."""
    scheduler.stream_handlers[name] = function


def ask(client: Client, handler: str, **arguments: Any) -> Any:
    """Call the scheduler's handler `pdcut_<handler>` from a client."""
    return client.sync(getattr(client.scheduler, f"{_NAME}_{handler}"), **arguments)


async def ask_worker(client: Client, address: str, direct: bool, handler: str, **arguments: Any) -> Any:
    """Call a worker's handler from a client, by way of the scheduler unless `direct`."""
    if direct:
        return await getattr(client.rpc(address), f"{_NAME}_{handler}")(**arguments)
    return await client.scheduler.proxy(msg={"op": f"{_NAME}_{handler}", **arguments}, worker=address)


def bulky_reply(data: bytes) -> dict[str, Any]:
    """Return a handler's reply whose `data` Dask sends without a copy."""
    from distributed.protocol import to_serialize

    return {"data": to_serialize(np.frombuffer(data, np.uint8))}


async def greet_worker(client: Client, address: str) -> None:
    await client.rpc(address).identity()


def ask_from_task(handler: str, **arguments: Any) -> Any:
    from distributed import get_worker
    from distributed.utils import sync

    worker = get_worker()
    return sync(worker.loop, getattr(worker.scheduler, f"{_NAME}_{handler}"), **arguments)


def tell_scheduler(handler: str, **arguments: Any) -> None:
    """The worker's stream keeps its order, so this arrives before the news that the task has finished."""
    from distributed import get_worker

    worker = get_worker()
    call_soon(worker, worker.batched_send, {"op": f"{_NAME}_{handler}", **arguments})


async def run_on_workers(
    scheduler: Any, addresses: list[str], function: Callable[..., Any], *arguments: Any
) -> dict[str, Any]:
    """`Client.run` for the scheduler. It leaves out the workers that fail or do not answer."""
    message = {"op": "run", "function": pickle.dumps(function), "args": pickle.dumps(arguments)}
    answers = await scheduler.broadcast(msg=message, workers=addresses, on_error="ignore")
    return {address: _opened(answer["result"]) for address, answer in answers.items() if "result" in answer}


def _opened(result: Any) -> Any:
    """The scheduler leaves what it gets packed; from a worker in its own process, merely wrapped."""
    from distributed.protocol import Serialize, Serialized, deserialize

    if isinstance(result, Serialized):
        return deserialize(result.header, result.frames)
    return result.data if isinstance(result, Serialize) else result


def scheduler_address(client: Client) -> str:
    return client.scheduler.address


def call_soon(server: Any, function: Callable[..., Any], *arguments: Any) -> None:
    """Run a function or a coroutine function on the event loop of a worker or a scheduler."""
    server.loop.add_callback(function, *arguments)


def event_loop(owner: Any) -> asyncio.AbstractEventLoop:
    """Return a worker's or a client's."""
    return owner.loop.asyncio_loop


def take_socket(comm: Comm) -> socket.socket | None:
    """Close an idle connection for Dask, and return its open socket. Only TCP and TLS have one."""
    from distributed.comm.tcp import TCP

    if not isinstance(comm, TCP):
        return None
    stream: Any = comm.stream
    stream.io_loop.remove_handler(taken := stream.socket)
    stream.socket = socket.socket()
    comm.abort()
    return taken


# On a worker


def close_with(worker: Any, resource: Any) -> None:
    """Have the worker call `resource.close()` as it closes."""
    worker.extensions[_NAME] = resource


def has_task(worker: Any, key: Any) -> bool:
    tasks = worker.state.tasks
    return key in tasks and tasks[key].state not in ("released", "forgotten")


def is_paused(worker: Any) -> bool:
    return worker.status.name == "paused"


def is_above_pause_mark(worker: Any) -> bool:
    manager = worker.memory_manager
    mark = manager.memory_limit and manager.memory_pause_fraction * manager.memory_limit
    return bool(mark) and worker.monitor.get_process_memory() > mark


# On the scheduler


class WorkerLoad(NamedTuple):
    """A worker as one run sees it. One that is neither running nor paused is starting or closing."""

    threads: int
    is_running: bool
    is_paused: bool
    silent_seconds: float
    own: list[tuple[str, float | None]]
    """The name of each of the run's tasks, and for how many seconds it has run, if it has started."""
    own_hold_a_thread: bool
    others: list[float]
    """Those seconds for the other tasks that hold a thread or wait for one."""
    aliases: set[Any]
    resources: dict[str, float]
    memory: tuple[int, int]
    """The bytes that its process had at its last heartbeat, and its limit or 0."""


def worker_loads(scheduler: Any, run: str) -> dict[str, WorkerLoad]:
    """A task is the run's if `run` is in its key or is its annotation `pdcut`."""
    loads = {}
    for address, worker in scheduler.workers.items():
        own = {t for t in worker.processing if (isinstance(t.key, tuple) and run in t.key) or _run(t) == run}
        others = worker.processing - worker.long_running - own
        loads[address] = WorkerLoad(
            threads=worker.nthreads,
            is_running=worker in scheduler.running,
            is_paused=is_paused(worker),
            silent_seconds=time.time() - worker.last_seen,
            own=[(task.prefix.name, worker.executing.get(task)) for task in own],
            own_hold_a_thread=bool((own & worker.executing.keys()) - worker.long_running),
            others=[worker.executing.get(task, 0.0) for task in others],
            aliases={address, address.rpartition("://")[2], worker.name, str(worker.name), worker.host},
            resources=worker.resources,
            memory=(worker.metrics.get("memory", 0), worker.memory_limit or 0),
        )
    return loads


def worker_count(scheduler: Any) -> int:
    return len(scheduler.workers)


def worker_threads(scheduler: Any) -> dict[str, int]:
    return {address: worker.nthreads for address, worker in scheduler.workers.items()}


def running_workers(scheduler: Any) -> dict[str, int]:
    """Return each one's memory limit, or 0. The set is copied, for callers in other threads."""
    return {worker.address: worker.memory_limit or 0 for worker in list(scheduler.running)}


def heartbeat_seconds(scheduler: Any) -> float:
    from distributed.scheduler import heartbeat_interval

    return heartbeat_interval(len(scheduler.workers))


def redirect_stranded(scheduler: Any, run: str, addresses: Collection[str]) -> None:
    """Give those of these workers that are running the run's annotated tasks whose own worker has gone."""
    keys = [task.key for task in scheduler.unrunnable if _run(task) == run]
    if keys and (running := running_workers(scheduler).keys() & addresses):
        scheduler.set_restrictions(dict.fromkeys(keys, running))
        scheduler.transitions(dict.fromkeys(keys, "processing"), f"{_NAME}-{time.time()}")


def _run(task: Any) -> str | None:
    return (task.annotations or {}).get(_NAME)


def raise_adaptive_target(scheduler: Any, least: Callable[[], int]) -> None:
    """Let an adaptive cluster have at least so many workers. Most ask the handler, and Gateway the method."""
    usual = scheduler.adaptive_target
    scheduler.adaptive_target = lambda target_duration=None: max(least(), usual(target_duration))
    add_handler(scheduler, "adaptive_target", scheduler.adaptive_target)


def planned_workers(scheduler: Any) -> int:
    """Return how many the scheduler's cluster has asked for, if that lives in its process, or else 0."""
    from distributed import SpecCluster

    own = (each for each in list(SpecCluster._instances) if getattr(each, "scheduler", None) is scheduler)
    return max((len(cluster.plan) for cluster in own), default=0)


def has_client(scheduler: Any, client: str) -> bool:
    return client in scheduler.clients


def find_plugin(scheduler: Any, name: str) -> Any:
    return scheduler.plugins.get(name)


def shared_span() -> AbstractContextManager[None]:
    """Like `distributed.span`, but with the same id each time. It lies within any span of the user's.

    The scheduler never forgets a span or what it has seen, so all runs share one.
    """
    import dask

    outer = dask.get_annotations().get("span", {"name": (), "ids": ()})
    own = "".join(outer["ids"][-1:]) + _SPAN_MARK
    return dask.annotate(span={"name": (*outer["name"], _NAME), "ids": (*outer["ids"], own)})


def tidy_spans(scheduler: Any) -> None:
    """Drop the shared span's record of each graph and its finished task groups. The metrics stay."""
    extension = scheduler.extensions.get("spans")
    for span in extension.spans_search_by_tag.get(_NAME, ()) if extension else ():
        if span.id.endswith(_SPAN_MARK):
            gone = (group for group in span.groups if scheduler.task_groups.get(group.name) is not group)
            # The last one stays, as it says when the span ended.
            span.groups.difference_update(sorted(gone, key=lambda group: group.stop)[:-1])
            if span.metadata:
                span.metadata["collections"].clear()


# The dashboard


def web_applications(scheduler: Any) -> list[Any]:
    """Return the very list of Tornado applications in which the scheduler looks for a request's route."""
    return scheduler.http_application.applications


def dashboard_prefix(scheduler: Any) -> str | None:
    """Return None if there is no dashboard."""
    return next((app.prefix.rstrip("/") for app in web_applications(scheduler) if _pages(app)), None)


def start_dashboard(scheduler: Any) -> None:
    from distributed.dashboard.scheduler import connect

    connect(scheduler.http_application, scheduler.http_server, scheduler)


def add_page(scheduler: Any, name: str, build: Callable[[Any, Any], None]) -> None:
    """Unless the page is there, serve it. `build` gets the scheduler and each visitor's Bokeh document."""
    from distributed.dashboard.components.scheduler import env
    from distributed.dashboard.core import BokehApplication
    from distributed.dashboard.scheduler import template_variables

    def fill(scheduler: Any, variables: dict[str, Any], document: Any) -> None:
        build(scheduler, document)
        document.template = env.get_template("simple.html")
        document.template_variables.update(variables)

    if any(f"/{name}" in _pages(app) for app in web_applications(scheduler)):
        return
    variables, prefix = template_variables(scheduler), dashboard_prefix(scheduler)
    app = BokehApplication({f"/{name}": fill}, scheduler, prefix=prefix, template_variables=variables)
    app.initialize(scheduler.loop)
    app.start()
    scheduler.http_application.add_application(app)
    variables["pages"].append(name)  # Dask's own pages make their navigation bar from the same list.


def _pages(application: Any) -> Collection[str]:
    return getattr(application, "app_paths", ())
