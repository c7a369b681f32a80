"""Finds out whether another process can run our tasks. A worker that gets one it cannot read shuts down."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pdcut_dask.cluster import private
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.version import VERSION

if TYPE_CHECKING:
    from distributed import Client

_PROBE = f"""
try:
    import pdcut_dask
    lack = f"has pdcut_dask {{pdcut_dask.__version__}}" * (pdcut_dask.__version__ != {VERSION!r})
    if not lack:
        import pdcut_dask.cluster.imports
        pdcut_dask.cluster.sockets.equip_workers()
except Exception as error:
    lack = f"cannot import {{getattr(error, 'name', None) or 'pdcut_dask'}} ({{error}})"
"""
PROBE = f"(lambda scope: exec({_PROBE!r}, scope) or ' '.join(scope['lack'].split()))({{}})"
"""For `eval`, as text needs neither the package nor this Python. It gives what is lacking, or nothing."""


def require_scheduler(client: Client) -> None:
    if lack := client.run_on_scheduler(eval, PROBE):
        raise refusal(f"the scheduler {private.scheduler_address(client)} {lack}")


def lacking(unfit: dict[str, str]) -> str:
    (address, lack), others = next(iter(unfit.items())), len(unfit) - 1
    return f"the worker {address} {lack}" + f", and {others} more cannot run it either" * bool(others)


def refusal(cause: str) -> InputError:
    return InputError(
        f"{cause}; install pdcut_dask {VERSION} there, by `pip install .` in a clone of its repository, "
        "and restart it, or solve with workers=0"
    )
