"""An executor whose jobs cannot keep the process alive. Python waits at exit for those of a `ThreadPoolExecutor`."""

import threading
from collections.abc import Callable
from concurrent import futures
from typing import Any, TypeVar

_FINISH_SECONDS = 2.0

Result = TypeVar("Result")


class DaemonThreads(futures.Executor):
    """A thread for each job, so the caller must bound their number."""

    def __init__(self) -> None:
        self._running: set[futures.Future[Any]] = set()

    def submit(self, job: Callable[..., Result], /, *arguments: Any, **keywords: Any) -> futures.Future[Result]:
        future: futures.Future[Result] = futures.Future()
        future.set_running_or_notify_cancel()

        def work() -> None:
            try:
                future.set_result(job(*arguments, **keywords))
            except BaseException as error:
                future.set_exception(error)
            finally:
                self._running.discard(future)

        self._running.add(future)
        threading.Thread(target=work, daemon=True).start()
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """A job that does not finish soon is left behind."""
        futures.wait(self._running.copy(), _FINISH_SECONDS if wait else 0)
