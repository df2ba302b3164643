"""Spreading work over a Dask cluster, when the caller has named one."""

import logging
import pickle
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from lattune.errors import InputError
from lattune.parallel import Item, Result, map_ordered

log = logging.getLogger(__name__)

Mapper = Callable[[Iterable[Item], int | None], Iterator[Result]]

_client: ContextVar[Any] = ContextVar("client", default=None)
_POLL_S, _PATIENCE_S = 2.0, 60.0  # a scheduler that starts workers on demand needs some time


@contextmanager
def use_cluster(scheduler: Any) -> Iterator[None]:
    """Within the block, lattune's functions run on a Dask cluster, with the same results.

    `scheduler` is an address or a `distributed.Client`; None stays on this machine.
    """
    with ExitStack() as stack:
        if isinstance(scheduler, str):
            scheduler = stack.enter_context(_connect(scheduler))
        stack.callback(_client.reset, _client.set(scheduler))
        yield


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs Dask; install lattune with its `cluster` extra"
        ) from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{address}: no Dask scheduler answers there ({error})") from None


def on_cluster() -> bool:
    return _client.get() is not None


def spread(
    work: Callable[[Item], Result], items: Iterable[Item], jobs: int | None
) -> Iterator[Result]:
    """`map_ordered`, on the cluster if there is one. See `shipped`."""
    with shipped(work) as mapper:
        yield from mapper(items, jobs)


@contextmanager
def shipped(work: Callable[[Item], Result]) -> Iterator[Mapper[Item, Result]]:
    """Sends `work`, with all that it refers to, to each worker once, for any number of maps.

    It must change nothing outside itself, but for files that it may safely write twice: a task
    whose worker dies is run again.
    """
    client = _client.get()
    if client is None:
        yield lambda items, jobs: map_ordered(work, items, jobs)
        return
    import cloudpickle

    from lattune.cluster_worker import HeldWork, call

    try:
        held = HeldWork(cloudpickle.dumps(work))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"an input cannot be sent to the workers ({error}); give a file") from None
    # A plugin, unlike scattered data, also reaches workers that join or restart later.
    name = f"lattune-{uuid.uuid4().hex}"
    client.register_plugin(held, name=name)

    def mapper(items: Iterable[Item], _: int | None) -> Iterator[Result]:
        pending: deque[Any] = deque()
        try:
            for item in items:
                pending.append(client.submit(call, name, pickle.dumps(item), pure=False))
                while len(pending) > 2 * max(1, sum(client.nthreads().values())):
                    yield _result(pending.popleft())
            while pending:
                yield _result(pending.popleft())
        finally:
            with suppress(OSError):
                client.cancel(list(pending))

    try:
        yield mapper
    finally:
        with suppress(OSError, KeyError, ValueError):
            client.unregister_worker_plugin(name)


def _wait(client: Any, future: Any) -> None:
    """For as long as there are workers. Dask's own setting says how long without any."""
    import dask.config
    from dask.utils import parse_timedelta

    setting = dask.config.get("distributed.scheduler.no-workers-timeout", None)
    patience_s, since = parse_timedelta(setting) or _PATIENCE_S, None
    while True:
        with suppress(TimeoutError):
            future.exception(timeout=min(_POLL_S, patience_s))
            return
        address = client.scheduler.address
        if client.nthreads():
            since = None
        elif since is None:
            since = time.monotonic()
            log.warning(f"{address}: has no workers; waiting up to {patience_s:g} s for one")
        elif time.monotonic() - since >= patience_s:
            raise InputError(
                f"{address}: has had no workers for {patience_s:g} s; start some with `dask worker "
                f"{address}`, or to wait set DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT=1h"
            )


def _result(future: Any) -> Any:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        _wait(future.client, future)
        return pickle.loads(future.result())
    except KilledWorker:
        raise InputError("one task killed several workers in turn; give them more memory") from None
    except CancelledError as error:
        raise InputError(f"the scheduler dropped a task, or has gone away: {error}") from None
