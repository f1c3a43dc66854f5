"""Keeping a bounded number of tasks in flight until a plan is done."""

import asyncio
import time
import uuid
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue

from distributed import Client, KilledWorker

from study.base.errors import RunError, StudyError
from study.engine.cluster import Cluster
from study.engine.collector import Collector
from study.engine.plan import Plan
from study.engine.progress import Observer
from study.engine.task import Receipt, Task, perform

# One to work on and one waiting, so that no thread idles while the client answers.
TASKS_PER_THREAD = 2
POLL_SECONDS = 0.25
# How often to ask the scheduler for its size, which may change in mid-run.
CENSUS_SECONDS = 5.0

_RESUME = "what is finished is kept: run again to resume"
_LOST = f"lost the scheduler; {_RESUME}"


def drive(cluster: Cluster, plan: Plan, observer: Observer) -> None:
    """Compute and store all that `plan` lacks."""
    client, collector, census = cluster.client, Collector(plan.results), _Census(cluster, observer)
    tasks = plan.tasks(census.threads)
    loop = client.loop.asyncio_loop  # type: ignore[union-attr]
    flying: set[Future[list[Receipt]]] = set()
    landed: SimpleQueue[Future[list[Receipt]]] = SimpleQueue()
    done = plan.total - plan.missing
    try:
        while done < plan.total:
            for task in islice(tasks, max(0, TASKS_PER_THREAD * census.threads() - len(flying))):
                future = asyncio.run_coroutine_threadsafe(_compute(client, task), loop)
                flying.add(future)
                future.add_done_callback(landed.put)
            if not flying:
                raise RunError(f"{plan.results.folder.name}: changed during the run; {_RESUME}")
            with suppress(Empty):
                future = landed.get(timeout=POLL_SECONDS)
                flying.remove(future)
                for receipt in _receipts(future, client):
                    collector.add(receipt)
                    plan.learn(receipt)
                    done += sum(span.designs for span in receipt.spans)
                observer.advance(done, plan.total)
            collector.save_if_due()
            cluster.check()
            if flying and client.status != "running":
                raise RunError(_LOST)
    except BaseException:
        for future in flying:
            future.cancel()
        # The first fault is the one to report.
        with suppress(RunError):
            collector.save()
        raise
    collector.save()


async def _compute(client: Client, task: Task) -> list[Receipt]:
    """Runs on the client's event loop: even a finished task is waited for again if its worker dies."""
    # Dask would search a bare dataclass for futures, field by field; it leaves a partial alone.
    future = client.submit(partial(perform, task), key=f"designs-{uuid.uuid4().hex}")
    try:
        return await future
    finally:
        future.release()


def _receipts(future: Future[list[Receipt]], client: Client) -> list[Receipt]:
    try:
        return future.result()
    except (RunError, StudyError):
        raise
    except KilledWorker as error:
        raise RunError(f"one task killed every worker that tried it; {_RESUME}") from error
    except CancelledError as error:
        raise RunError(f"the scheduler was lost, or it cancelled the work; {_RESUME}") from error
    except Exception as error:
        # A task reports its own file errors as RunError, so an OSError is from the connection.
        if isinstance(error, OSError) or client.status != "running":
            raise RunError(_LOST) from error
        raise RunError(f"a task failed with {type(error).__name__}: {error}; {_RESUME}") from error


class _Census:
    """How many threads the cluster has."""

    def __init__(self, cluster: Cluster, observer: Observer) -> None:
        self._client, self._observer = cluster.client, observer
        self._expected = len(cluster.workers)
        self._threads = -1
        self._taken = -CENSUS_SECONDS

    def threads(self) -> int:
        if not self._expected and (not self._threads or time.monotonic() - self._taken >= CENSUS_SECONDS):
            try:
                threads = sum(self._client.nthreads().values())
            except OSError as error:
                raise RunError(_LOST) from error
            if self._threads and not threads:
                self._observer.notice("The cluster has no workers; waiting for one to join.")
            self._threads, self._taken = threads, time.monotonic()
        return max(1, self._expected or self._threads)
