"""The cluster that a run uses: the caller's, one at an address, or a local one of its own."""

import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

import dask
from distributed import Client, LocalCluster
from distributed.comm import get_address_host_port, parse_address

from study.base.errors import RunError, StudyError

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 10
# A worker that exits by itself this often is not being killed: it cannot start.
FAILED_STARTS = 3

_ONE_THREAD = dict.fromkeys(
    (f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")), "1"
) | {"VECLIB_MAXIMUM_THREADS": "1"}
LOCAL_SETTINGS: dict[str, object] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Local workers are processes of ours, whose death closes their connection at once.
    "distributed.scheduler.worker-ttl": None,
    # With no dashboard to show it, Dask's watch on itself would only take time from the designs.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


class WorkerProcess:
    """A local worker. It is no multiprocessing child, so it never imports the user's script."""

    def __init__(self, scheduler: str) -> None:
        self._scheduler = scheduler
        self._failures = 0
        self._start()

    def _start(self) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (lives as long as the process; see stop)
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "study.engine.worker", self._scheduler],
            # The worker exits when this pipe closes, which it does however the client ends.
            stdin=subprocess.PIPE,
            stdout=self._log,
            stderr=self._log,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": path},
            # Ctrl-C is for the client alone, which stops its workers after it has saved.
            start_new_session=True,
        )

    def revive(self) -> None:
        code = self._process.poll()
        if code is None:
            return
        self._failures += code >= 0
        if self._failures >= FAILED_STARTS:
            self._log.seek(0)
            last = self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise RunError(f"a local worker keeps exiting with status {code}: {last or 'it gave no reason'}")
        self.stop()
        self._start()

    def stop(self) -> None:
        with self._process, self._log:
            self._process.kill()


@dataclass(frozen=True)
class Cluster:
    client: Client
    workers: list[WorkerProcess] = field(default_factory=list)
    """Those that this run started; none on someone else's cluster."""

    def check(self) -> None:
        for worker in self.workers:
            worker.revive()


def check_address(address: str) -> None:
    try:
        if parse_address(address)[0] != "inproc":
            get_address_host_port(address)
    except (ValueError, TypeError):
        raise StudyError(f"scheduler: {address!r} is not an address such as tcp://host:8786") from None


@contextmanager
def remote_cluster(address: str) -> Iterator[Cluster]:
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise RunError(
            f"cannot reach a scheduler at {address} ({error}); check the address and that it is running"
        ) from error
    try:
        yield Cluster(client)
    finally:
        client.close()


@contextmanager
def local_cluster(workers: int) -> Iterator[Cluster]:
    """A scheduler in this process and single-threaded workers in their own, all on loopback."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(LOCAL_SETTINGS))
        scheduler = LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            silence_logs=logging.CRITICAL,
            # The scheduler opens an HTTP port even with no dashboard, by default on every interface.
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
        )
        stack.enter_context(scheduler)
        client = Client(scheduler, set_as_default=False)
        stack.callback(client.close)
        cluster = Cluster(client)
        for _ in range(workers):
            cluster.workers.append(WorkerProcess(scheduler.scheduler_address))
            stack.callback(cluster.workers[-1].stop)
        yield cluster
