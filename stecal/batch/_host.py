"""A program that keeps a local cluster up until its input gives a line or ends.

In a process of its own, the cluster changes nothing in the user's: Dask would set environment
variables and loggers there, and start each worker by running the user's script again. The input
also ends if the user's process is killed, so no worker outlives it.
"""

import logging
import multiprocessing
import os
import shutil
import sys
import tempfile

_LOOPBACK = "127.0.0.1"
_DASK_SETTINGS = {
    # Dask has glibc hand freed memory back at once, and every large array must then be mapped anew.
    # These keep it for the next array instead, in one heap for all threads.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 1 << 30,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": 1,
    # These interrupt the work up to a thousand times a second, for a dashboard that is not shown.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}


def _serve(workers: int) -> None:
    import dask
    from distributed import LocalCluster

    dask.config.set(_DASK_SETTINGS)
    # Only the address goes to the output. What the workers print goes to the log.
    answer = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    scratch = tempfile.mkdtemp(prefix="stecal-")
    try:
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            # A worker near a limit would pause for ever, as little of its memory can be spilled.
            memory_limit=0,
            local_directory=scratch,
            silence_logs=logging.WARNING,
        )
        with answer:
            answer.write(f"{cluster.scheduler_address}\n")
        sys.stdin.readline()
        # Closing in good order would wait for tasks that nobody wants any more.
        logging.disable()
        processes = multiprocessing.active_children()
        for process in processes:
            process.kill()
        for process in processes:
            process.join()
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
