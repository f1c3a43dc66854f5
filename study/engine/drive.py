"""Keeping a bounded number of tasks in flight until a plan is done."""

import time
import uuid
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue

from distributed import Future, KilledWorker

from study.base.errors import RunError, StudyError
from study.engine.cluster import Cluster
from study.engine.collector import Collector
from study.engine.plan import Plan
from study.engine.progress import Observer
from study.engine.task import Receipt, perform

# One to work on and one waiting, so that no thread idles while the client answers.
TASKS_PER_THREAD = 2
POLL_SECONDS = 0.25
# How often to ask the scheduler for its size, which may change in mid-run.
CENSUS_SECONDS = 5.0

_RESUME = "what is finished is kept: run again to resume"


def drive(cluster: Cluster, plan: Plan, observer: Observer) -> None:
    """Compute and store all that `plan` lacks."""
    client, collector, census = cluster.client, Collector(plan.results), _Census(cluster, observer)
    tasks = plan.tasks(census.threads)
    flying: set[Future] = set()
    landed: SimpleQueue[Future] = SimpleQueue()
    done = plan.total - plan.missing
    try:
        while done < plan.total:
            for task in islice(tasks, max(0, TASKS_PER_THREAD * census.threads() - len(flying))):
                # Dask would search a bare dataclass for futures, field by field; it leaves a partial alone.
                future = client.submit(partial(perform, task), key=f"designs-{uuid.uuid4().hex}")
                flying.add(future)
                future.add_done_callback(landed.put)
            if not flying:
                raise RunError(f"{plan.results.folder.name}: changed during the run; {_RESUME}")
            try:
                future = landed.get(timeout=POLL_SECONDS)
            except Empty:
                cluster.check()
                if client.status != "running":
                    raise RunError(f"lost the scheduler; {_RESUME}") from None
            else:
                for receipt in _receipts(future):
                    collector.add(receipt)
                    plan.learn(receipt)
                    done += sum(span.designs for span in receipt.spans)
                flying.remove(future)
                future.release()
                observer.advance(done, plan.total)
            collector.save_if_due()
    except BaseException as error:
        for future in flying:
            future.release()
        # The first fault is the one to report.
        with suppress(RunError):
            collector.save()
        if not isinstance(error, RunError) and isinstance(error, Exception) and client.status != "running":
            raise RunError(f"lost the scheduler; {_RESUME}") from error
        raise
    collector.save()


def _receipts(future: Future) -> list[Receipt]:
    try:
        return future.result()
    except (RunError, StudyError):
        raise
    except KilledWorker as error:
        raise RunError(f"one task killed every worker that tried it; {_RESUME}") from error
    except CancelledError as error:
        raise RunError(f"the scheduler was lost, or it cancelled the work; {_RESUME}") from error
    except Exception as error:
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
                raise RunError(f"lost the scheduler; {_RESUME}") from error
            if self._threads and not threads:
                self._observer.notice("The cluster has no workers; waiting for one to join.")
            self._threads, self._taken = threads, time.monotonic()
        return max(1, self._expected or self._threads)
