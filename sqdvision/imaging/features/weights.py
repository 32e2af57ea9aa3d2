"""Pretrained weights: finding them, fetching them once, and checking them."""

import hashlib
import logging
import os
import shlex
import shutil
import threading
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue

import numpy as np

from sqdvision.errors import SqdvisionError
from sqdvision.files import cached_bytes, digest_of, write_atomically

FOLDER_VARIABLE = "SQDVISION_WEIGHTS"
_FILE = "model.safetensors"
_BRIEF_WAIT, _LONG_WAIT = 4.0, 30.0  # Seconds for the hub's first answer: in passing, and when asked to fetch.
_REMEDY = (
    "Run `sqdvision weights` with a connection, or `sqdvision weights --to FOLDER` on another machine "
    f"and name a copy of that folder in {FOLDER_VARIABLE}."
)

log = logging.getLogger(__name__)


class MissingWeights(SqdvisionError):
    """The weights are neither on this machine nor to be had from the hub."""


@dataclass(frozen=True)
class Weights:
    repository: str
    revision: str  # A commit, so that a later upload changes nothing.
    sha256: str
    megabytes: int

    def path(self) -> Path:
        """The checked file, fetched if need be. Raises `MissingWeights`."""
        if isinstance(outcome := _outcome(self), str):
            raise MissingWeights(outcome)
        return outcome

    def tensors(self) -> Mapping[str, np.ndarray]:
        """Each is read only when it is asked for."""
        return _Tensors(self.path())


DINOV2 = Weights(
    "facebook/dinov2-small",
    revision="ed25f3a31f01632728cabb09d1542f84ab7b0056",
    sha256="ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1",
    megabytes=88,
)
DETR = Weights(
    "facebook/detr-resnet-50",
    revision="1d5f47bd3bdd2c4bbfa585418ffe6da5028b4c0b",
    sha256="830f5e2eeaada8c8c8281779dcc8ab12833972eb8514ed0a35be6c1d4420ad81",
    megabytes=167,
)
ALL_WEIGHTS = (DINOV2, DETR)

_outcomes: dict[Weights, Path | str] = {}
_locks: dict[Weights, threading.Lock] = {}
_hub_troubles: dict[float, str | None] = {}  # By how long it was waited for.


def available(weights: Weights) -> bool:
    """Whether they are here or could be fetched. The answer holds for the whole process."""
    return isinstance(_outcome(weights), Path)


def remedy(weights: Weights) -> str:
    """Why they are not available and what to do about it, or nothing if they are."""
    return outcome if isinstance(outcome := _outcome(weights), str) else ""


def fetch(weights: Weights, folder: Path | None = None) -> Path:
    """Get them ahead of time, with more patience. A `folder` is filled so that SQDVISION_WEIGHTS can name it."""
    if folder is None:
        return _find(weights, _LONG_WAIT)
    if not _is_whole(weights, target := _in_folder(weights, folder)):
        with write_atomically(target) as copy, _from_hub(weights, _LONG_WAIT).open("rb") as source:
            shutil.copyfileobj(source, copy)
    return target


class _Tensors(Mapping[str, np.ndarray]):
    def __init__(self, path: Path) -> None:
        from safetensors import safe_open

        self._open = lambda: safe_open(path, "np")
        with self._open() as file:
            self._names = frozenset(file.keys())

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self:
            raise KeyError(name)
        with self._open() as file:  # While open, it keeps all that was read in memory a second time.
            return np.asarray(file.get_tensor(name))

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._names))

    def __len__(self) -> int:
        return len(self._names)


def _outcome(weights: Weights) -> Path | str:
    with _locks.setdefault(weights, threading.Lock()):
        if weights not in _outcomes:
            try:
                _outcomes[weights] = _find(weights, _BRIEF_WAIT)
            except MissingWeights as error:
                _outcomes[weights] = str(error)
        return _outcomes[weights]


def _find(weights: Weights, wait: float) -> Path:
    if not (folder := os.environ.get(FOLDER_VARIABLE)):
        return _from_hub(weights, wait)
    if _is_whole(weights, path := _in_folder(weights, Path(folder))):
        return path
    fault = "is damaged or unreadable" if os.path.exists(path) else "is missing"
    raise MissingWeights(
        f"{path}, in the folder that {FOLDER_VARIABLE} names, {fault}. "
        f"Run `sqdvision weights --to {shlex.quote(folder)}`, or unset {FOLDER_VARIABLE}."
    )


def _in_folder(weights: Weights, folder: Path) -> Path:
    return Path(os.path.expanduser(folder), weights.repository.split("/")[1], _FILE)


def _in_cache(weights: Weights, cache: Path) -> Path:
    """By the cache's documented layout, which saves importing the hub's client at every start."""
    return cache / f"models--{weights.repository.replace('/', '--')}" / "snapshots" / weights.revision / _FILE


def _is_whole(weights: Weights, path: Path) -> bool:
    """A file is hashed once, and again when it has been written to."""
    try:
        status = path.stat()
        version = repr((path.resolve(), status.st_size, status.st_mtime_ns))
        name = f"weights-{hashlib.sha256(version.encode()).hexdigest()[:16]}"
        return (
            os.access(path, os.R_OK) and cached_bytes(name, lambda: digest_of(path).encode()) == weights.sha256.encode()
        )
    except (OSError, SqdvisionError):
        return False


def _caches() -> list[Path]:
    """Where to look. Downloads go to the first."""
    from huggingface_hub import constants

    service = os.environ.get("CACHE_DIRECTORY")  # systemd's, where the home cannot be written.
    if service and not {"HF_HOME", "HF_HUB_CACHE"} & os.environ.keys():
        os.environ.setdefault("HF_XET_CACHE", os.path.join(service, "huggingface", "xet"))
        return [Path(service, "huggingface", "hub"), Path(constants.HF_HUB_CACHE)]
    return [Path(constants.HF_HUB_CACHE)]


def _from_hub(weights: Weights, wait: float) -> Path:
    caches = _caches()
    for cache in caches:
        if _is_whole(weights, path := _in_cache(weights, cache)):
            return path
    if wait not in _hub_troubles:
        _hub_troubles[wait] = _hub_trouble(weights, wait)
    if trouble := _hub_troubles[wait] or _download(weights, caches[0]):
        raise MissingWeights(f"The weights of {weights.repository} could not be fetched: {trouble}. {_REMEDY}")
    return _in_cache(weights, caches[0])


def _hub_trouble(weights: Weights, wait: float) -> str | None:
    """Ask after a small file first, since a download retries for minutes, and aloud."""
    from huggingface_hub import constants, get_hf_file_metadata, hf_hub_url

    if constants.HF_HUB_OFFLINE:
        return "HF_HUB_OFFLINE is set"
    constants.HF_HUB_DISABLE_TELEMETRY = True  # A program may have loaded the client before the variable was set.
    answers: SimpleQueue[str | None] = SimpleQueue()

    def ask() -> None:
        try:
            address = hf_hub_url(weights.repository, "config.json", revision=weights.revision)
            get_hf_file_metadata(address, token=_token(), timeout=2 * wait)
            answers.put(None)
        except Exception as error:  # Its kinds differ from one version of the client to the next.
            # A mirror may lack this model and have the other.
            answers.put(None if _status(error) in (401, 403, 404) else _cause(error))

    # No timeout of the client's covers looking up a name.
    threading.Thread(target=ask, name="hub", daemon=True).start()
    try:
        return answers.get(timeout=wait)
    except Empty:
        return f"Hugging Face did not answer in {wait:.0f} seconds"


def _download(weights: Weights, cache: Path) -> str | None:
    """Return what went wrong. The client locks out other processes, and names the file only once it is complete."""
    from huggingface_hub import hf_hub_download

    path = _in_cache(weights, cache)
    trouble = "the file that came has the wrong SHA-256"
    blobs = path.parents[2] / "blobs"
    try:
        blobs.mkdir(parents=True, exist_ok=True)
        damaged = path.exists() and not _is_whole(weights, path)
        log.warning("Fetching the weights of %s (%d MB), once.", weights.repository, weights.megabytes)
        hf_hub_download(
            weights.repository,
            _FILE,
            revision=weights.revision,
            cache_dir=cache,
            token=_token(),
            force_download=damaged,
        )
    except Exception as error:
        trouble = _cause(error)
    if not _is_whole(weights, path):  # Even after an error: another process may have succeeded.
        return trouble
    for left in blobs.glob(f"{weights.sha256}*.incomplete"):  # By downloads that were killed.
        with suppress(OSError):
            left.unlink()
    return None


def _token() -> str | bool:
    """The models are public, and a stored login may have expired. A private mirror may still want one."""
    return os.environ.get("HF_TOKEN") or False


def _status(error: BaseException) -> int | None:
    status = getattr(getattr(error, "response", None), "status_code", None)
    return status or (_status(error.__cause__) if error.__cause__ else None)


def _cause(error: Exception) -> str:
    if status := _status(error):
        return f"Hugging Face answered with HTTP {status}"
    if isinstance(error, OSError) and error.strerror:
        return (
            f"{error.filename or 'its cache'} cannot be written ({error.strerror}), and HF_HOME can name another place"
        )
    return f"the connection to Hugging Face failed ({type(error).__name__})"
