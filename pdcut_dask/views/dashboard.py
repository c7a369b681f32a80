"""Puts the page `/pdcut` into a running Dask dashboard. Bokeh is imported only where a page is served."""

from __future__ import annotations

import asyncio
import logging
import time
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit
from weakref import WeakKeyDictionary, WeakSet

from tornado import web

from pdcut_dask.cluster import private

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger("pdcut_dask")

PAGE = "pdcut"
_LOADING_SECONDS, _MOST_LINGERING = 15.0, 30.0
"""What a browser on a busy machine may take to open a page, and then to read a run's end."""


@dataclass
class _Visits:
    """To an embedded scheduler's dashboard."""

    last: float = field(default_factory=time.monotonic)
    pages: WeakSet[Any] = field(default_factory=WeakSet)
    is_loading: bool = True

    def are_served(self) -> bool:
        pages = list(self.pages)
        is_loading = self.is_loading or not all(page.has_loaded for page in pages)
        is_behind = any(page.has_loaded and page.is_open and not page.shows_an_end for page in pages)
        return not (is_behind or (is_loading and time.monotonic() < self.last + _LOADING_SECONDS))


_VISITS: WeakKeyDictionary[Any, _Visits] = WeakKeyDictionary()


def install(client: Client, lazy: bool = False) -> str | None:
    """Add the page unless it is there, and return its address, or None if it cannot be served.

    With `lazy`, a scheduler without a dashboard starts one when somebody first asks for it.
    """
    try:
        prefix = client.run_on_scheduler(_install, lazy=lazy)
        link = None if prefix is None else client.dashboard_link
        return _address(link, prefix) if link else None
    except Exception:  # This leans on Dask's internals, and no solve may fail for want of a picture.
        logger.debug("The dashboard page was not installed.", exc_info=True)
        return None


def linger(client: Client) -> None:
    """Before an embedded cluster closes, wait for each open page to show how the run ended."""
    visits, deadline = (
        _VISITS.get(getattr(client.cluster, "scheduler", client)),
        time.monotonic() + _MOST_LINGERING,
    )
    with suppress(KeyboardInterrupt):  # It must not cost the result.
        while visits and time.monotonic() < deadline and not client.run_on_scheduler(_are_served):
            time.sleep(0.1)


def _are_served(dask_scheduler: Any) -> bool:
    return _VISITS[dask_scheduler].are_served()


def _address(link: str, prefix: str) -> str:
    parts = urlsplit(link)
    root = parts.path.rstrip("/").removesuffix("/status")
    # Dask's link leaves the prefix out, unless the user has configured a link that has it.
    return parts._replace(path=f"{root.removesuffix(prefix)}{prefix}/{PAGE}").geturl()


def _install(dask_scheduler: Any, lazy: bool) -> str | None:
    """Return the prefix under which the page is served."""
    if (prefix := private.dashboard_prefix(dask_scheduler)) is not None:
        _add_page(dask_scheduler)
        return prefix
    applications = private.web_applications(dask_scheduler)
    if any(isinstance(app, _Dormant) for app in applications):
        return ""
    if lazy and find_spec("bokeh"):
        applications.append(_Dormant(dask_scheduler))
        return ""
    return None


def _add_page(scheduler: Any) -> None:
    from pdcut_dask.views.page import build

    def visit(scheduler: Any, document: Any) -> None:
        page = build(scheduler, document)
        if visits := _VISITS.get(scheduler):
            visits.last, visits.is_loading = time.monotonic(), False
            visits.pages.add(page)

    private.add_page(scheduler, PAGE, visit)


class _Dormant(web.Application):
    """Stands in for the dashboard until the first visit."""

    def __init__(self, scheduler: Any) -> None:
        super().__init__([(f"/(?:{PAGE}|status)?", _FirstVisit, {"dormant": self})])
        self._scheduler = scheduler

    async def wake(self, for_our_page: bool) -> None:
        _VISITS.setdefault(self._scheduler, _Visits(is_loading=for_our_page))
        # In a thread, so that the scheduler goes on serving the solve.
        for module in (private.DASHBOARD_MODULE, "pdcut_dask.views.page"):
            await asyncio.to_thread(import_module, module)
        applications = private.web_applications(self._scheduler)
        if self in applications:  # Or another visitor came first.
            applications.remove(self)
            private.start_dashboard(self._scheduler)
            _add_page(self._scheduler)


class _FirstVisit(web.RequestHandler):
    def initialize(self, dormant: _Dormant) -> None:
        self._dormant = dormant

    async def get(self) -> None:
        await self._dormant.wake(self.request.path.endswith(PAGE))
        self.redirect(self.request.path.lstrip("/") or "status")  # Relative, to work behind a proxy.
