"""Puts the page `/pdcut` into a running Dask dashboard. Bokeh is imported only where a page is served."""

from __future__ import annotations

import asyncio
import logging
import time
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit
from weakref import WeakKeyDictionary

from tornado import web

from pdcut_dask.cluster import private

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger("pdcut_dask")

PAGE = "pdcut"
_LINGER_SECONDS = 2.5
"""Enough for a refresh to reach a page that is still loading."""
_VISITED: WeakKeyDictionary[Any, bool] = WeakKeyDictionary()
"""The embedded schedulers whose dashboard somebody has asked for."""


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
    """Before an embedded cluster closes, give an open page the time to show how the run ended."""
    if _VISITED.get(getattr(client.cluster, "scheduler", client)):
        time.sleep(_LINGER_SECONDS)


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

    private.add_page(scheduler, PAGE, build)


class _Dormant(web.Application):
    """Stands in for the dashboard until the first visit."""

    def __init__(self, scheduler: Any) -> None:
        super().__init__([(f"/(?:{PAGE}|status)?", _FirstVisit, {"dormant": self})])
        self._scheduler = scheduler

    async def wake(self) -> None:
        _VISITED[self._scheduler] = True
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
        await self._dormant.wake()
        self.redirect(self.request.path.lstrip("/") or "status")  # Relative, to work behind a proxy.
