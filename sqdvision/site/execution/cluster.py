"""Work on Dask's distributed scheduler. Tasks are pure, so one that a dead worker drops is simply done again."""

import asyncio
import logging
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import sqdvision
from sqdvision.errors import SqdvisionError
from sqdvision.hooks import registry
from sqdvision.imaging.features import weights
from sqdvision.imaging.features.extractors import DEFAULT_EXTRACTOR
from sqdvision.imaging.features.objects import DEFAULT_OBJECTS
from sqdvision.imaging.feeds.recorded.recordings import list_pictures
from sqdvision.patrol.simulation.estimates import Job

# The terminal sends it to local workers too, which would each print a traceback. This process stops them.
_LEAVE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"
_WEIGHTS = {("extractor", DEFAULT_EXTRACTOR): weights.DINOV2, ("object detector", DEFAULT_OBJECTS): weights.DETR}


class Cluster:
    def __init__(self, client: Any) -> None:
        self.client = client

    def check(self, plugins: Iterable[tuple[str, str]], paths: Iterable[Path]) -> None:
        """Name each worker that could not do the work, before any is handed out."""
        needs = sqdvision.__version__, sorted(set(plugins)), [path.absolute() for path in paths]
        try:
            answers = self.client.run(_shortcomings, *needs, on_error="return")
        except Exception as error:
            raise SqdvisionError(
                f"The workers cannot run sqdvision ({error}). Install it on each, and on the scheduler."
            ) from error
        if problems := [f"Worker {address} {answer}." for address, answer in sorted(answers.items()) if answer]:
            raise SqdvisionError(" ".join(problems) + " Give every worker the same installs and the same paths.")
        self._check_weights([_WEIGHTS[each] for each in needs[1] if each in _WEIGHTS])

    def _check_weights(self, wanted: list[weights.Weights]) -> None:
        """A worker goes on without them, and its log is not the user's. This process's own lack is told elsewhere."""
        if here := [each for each in wanted if weights.available(each)]:
            for address, remedy in sorted(self.client.run(_weights_remedy, here, on_error="return").items()):
                if remedy:
                    logging.getLogger(__name__).warning(
                        "Worker %s lacks weights, so it misses many real things or their labels. %s", address, remedy
                    )

    def results(self, jobs: Sequence[Job]) -> Iterator[Any]:
        for future in [self.client.submit(call, job, pure=False) for job in jobs]:
            yield future.result()


@contextmanager
def connected(workers: int | None, address: str | None) -> Iterator[Cluster | None]:
    """Start local workers, or join a running cluster. With neither, Dask is not even imported."""
    if not workers and not address:
        yield None
        return
    if workers and address:
        raise SqdvisionError("Give --workers or --cluster, not both.")
    try:
        import dask.config
        from distributed import Client, KilledWorker, LocalCluster
    except ImportError as error:
        raise SqdvisionError("Workers need Dask. Install sqdvision with the extra [cluster].") from error
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Mismatched versions")  # They are named if they come to matter.
        try:
            if not address:
                # Dask has workers give memory back at once, and then each picture's arrays cost page faults.
                stack.enter_context(dask.config.set({"distributed.nanny.pre-spawn-environ": {}}))
                quietly = {"dashboard_address": None, "silence_logs": logging.CRITICAL, "memory_limit": None}
                local = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    **quietly,
                    preload=[_LEAVE_CTRL_C],
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                )
                address = stack.enter_context(local).scheduler_address
            client = stack.enter_context(Client(address, timeout=10))
            client.wait_for_workers(1, timeout=10)
        except (OSError, ValueError) as error:
            raise SqdvisionError(
                f"No Dask cluster with a worker answers at {address}. Start `dask scheduler` and `dask worker ADDRESS`."
            ) from error
        except Exception as error:
            raise _mismatch(address) or SqdvisionError(
                f"What answers at {address} is no Dask scheduler that can be used ({error}). Check the address."
            ) from error
        try:
            yield Cluster(client)
        except KilledWorker as error:
            raise SqdvisionError(
                "One task killed several workers in turn. Give them more memory, and start again."
            ) from error
        except BaseException as error:
            if isinstance(error, SqdvisionError | KeyboardInterrupt):
                raise
            if mismatch := _mismatch(address):
                raise mismatch from error
            if client.status == "running":
                raise
            raise SqdvisionError(
                f"The scheduler at {address} was lost. Start it, and run the command again."
            ) from error


def _mismatch(address: str | None) -> SqdvisionError | None:
    """The error to give if the scheduler has another Dask or Python. It is asked directly, since a client may fail."""
    from distributed import __version__, rpc

    async def ask() -> Any:
        async with rpc(address, timeout=2) as scheduler:
            return (await asyncio.wait_for(scheduler.versions(), 3))["packages"]

    try:
        packages = asyncio.run(ask())
        theirs = packages["distributed"], ".".join(packages["python"].split(".")[:2])
    except Exception:
        return None
    ours = __version__, f"{sys.version_info.major}.{sys.version_info.minor}"
    if theirs == ours:
        return None
    return SqdvisionError(
        f"The scheduler at {address} runs Dask {theirs[0]} on Python {theirs[1]}, and this is Dask {ours[0]} on "
        f"Python {ours[1]}. Install the same versions here, on the scheduler and on every worker."
    )


def call(job: Job) -> Any:
    import cv2

    cv2.setNumThreads(1)
    return job()


async def _weights_remedy(wanted: list[weights.Weights]) -> str:
    """On a thread, since a download would keep the worker from answering its scheduler."""
    return await asyncio.to_thread(lambda: next(filter(None, [weights.remedy(each) for each in wanted]), ""))


def _shortcomings(version: str, plugins: list[tuple[str, str]], paths: list[Path]) -> str:
    found = [f"has sqdvision {sqdvision.__version__}, not {version}"] if sqdvision.__version__ != version else []
    found += [f"lacks the {kind} {name!r}" for kind, name in plugins if (kind, name) not in registry().offers]
    found += [f"cannot see {path}" for path in paths if not os.access(path, os.R_OK) and not list_pictures(path)]
    return " and ".join(found[:5])
