"""Handing jobs to Dask's workers. A job whose worker dies goes to another."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import warp as wp

from warpsim.batching.jobs import Job
from warpsim.batching.work import Options, Outcome, attempt
from warpsim.device import find_device
from warpsim.errors import InputError, notice
from warpsim.threads import available_cores

CONNECTION_SECONDS = 10


def outcomes(
    jobs: list[Job], options: Options, scheduler: str | None, workers: int | None
) -> Iterator[tuple[Job, Outcome]]:
    """As they come."""
    try:
        import distributed
    except ImportError:
        raise InputError("a batch needs Dask distributed; install warpsim with its [batch] extra") from None
    with ExitStack() as stack:
        address = scheduler or stack.enter_context(_local_cluster(options.device, workers, len(jobs)))
        try:
            client = stack.enter_context(distributed.Client(address, timeout=CONNECTION_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            cure = "give the address that 'dask scheduler' prints, such as tcp://HOST:8786"
            raise InputError(f"--scheduler {scheduler}: cannot be reached ({error}); {cure}") from None
        if not client.nthreads():
            notice("the scheduler has no workers yet; the jobs wait for one")
        futures = {client.submit(_work, job, options, pure=False): job for job in jobs}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except distributed.KilledWorker:
                yield futures[future], Outcome("failed", message="every worker that took it died; try it alone")
            except Exception as error:  # whatever one job met, the others go on
                yield futures[future], Outcome("failed", message=f"{type(error).__name__}: {error}")


def _local_cluster(device: str | None, workers: int | None, jobs: int) -> Any:
    from distributed import LocalCluster

    on_gpus = find_device(device).is_cuda
    usual = (1 if ":" in (device or "") else wp.get_cuda_device_count()) if on_gpus else available_cores()
    return LocalCluster(
        n_workers=min(workers or usual, jobs),
        threads_per_worker=1,
        memory_limit=0,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )


def _work(job: Job, options: Options) -> Outcome:
    from distributed import get_client, get_worker

    logging.getLogger("warpsim").setLevel(logging.ERROR)  # its notices go back with the outcome
    host = get_worker().address.rpartition(":")[0]
    workers = get_client().scheduler_info(n_workers=-1)["workers"]
    # By name, which a restarted worker keeps
    names = sorted(str(worker["name"]) for address, worker in workers.items() if address.rpartition(":")[0] == host)
    return attempt(job, options, sum(name < str(get_worker().name) for name in names))
