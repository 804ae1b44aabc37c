"""Handing jobs to Dask's workers. A job whose worker dies goes to another."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from warpsim.batching.jobs import Job
from warpsim.batching.work import NEEDS_GPU, Options, Outcome, attempt
from warpsim.errors import InputError, notice
from warpsim.runtime.hardware import find_device, named_device, usable_gpus
from warpsim.runtime.threads import available_cores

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
        for future in (pending := distributed.as_completed(futures, loop=client.loop)):
            try:
                outcome, on_gpus = future.result()
                if outcome.status != NEEDS_GPU:
                    yield futures[future], outcome
                    continue
                where = {"workers": on_gpus, "allow_other_workers": bool(scheduler)}  # a farm's may leave for good
                again = client.submit(_work, futures[future], replace(options, device="cuda"), pure=False, **where)
                futures[again] = futures[future]
                pending.add(again)
            except distributed.KilledWorker:
                yield futures[future], Outcome("failed", message="every worker that took it died; try it alone")
            except Exception as error:  # whatever one job met, the others go on
                yield futures[future], Outcome("failed", message=f"{type(error).__name__}: {error}")


def _local_cluster(device: str | None, workers: int | None, jobs: int) -> Any:
    from distributed import LocalCluster

    usual = available_cores()
    if (asked := named_device(device)) and find_device(asked).is_cuda:
        usual = len(usable_gpus()) if asked == "cuda" else 1
    return LocalCluster(
        n_workers=min(workers or usual, jobs),
        threads_per_worker=1,
        memory_limit=0,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )


def _work(job: Job, options: Options) -> tuple[Outcome, list[object]]:
    """With the names of this machine's workers that have a GPU."""
    from distributed import get_client, get_worker

    logging.getLogger("warpsim").setLevel(logging.ERROR)  # its notices go back with the outcome
    host = get_worker().address.rpartition(":")[0]
    workers = get_client().scheduler_info(n_workers=-1)["workers"]
    # By name, which a restarted worker keeps
    names = sorted(
        (worker["name"] for address, worker in workers.items() if address.rpartition(":")[0] == host), key=str
    )
    outcome = attempt(job, options, sum(str(name) < str(get_worker().name) for name in names))
    return outcome, names[: len(usable_gpus())]
