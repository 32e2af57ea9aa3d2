"""The site that a command's argument stands for: a pipeline file, one source of pictures, or nothing."""

import hashlib
import os
import re
from pathlib import Path
from urllib.parse import urlsplit

from sqdvision.errors import SqdvisionError
from sqdvision.files import read_text
from sqdvision.imaging.feeds.addresses import Address, is_address
from sqdvision.imaging.feeds.recorded.bags import split_topic
from sqdvision.imaging.feeds.recorded.file_lists import CLIP_SUFFIXES, is_picture
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.pipeline.schema import checked_table

_NO_FILE = Path("site")  # Errors begin with this word, and paths are relative to the working folder.


def site_of(given: str | None) -> Pipeline:
    if given is not None and is_pipeline_file(given):
        return Pipeline.load(given, may_be_empty=True)
    regions = [] if given is None else [{"name": name_for(given), "source": given}]
    return Pipeline(checked_table({"region": regions}), _NO_FILE)


def is_pipeline_file(given: str) -> bool:
    """A pipeline file may have any name, so whatever is not plainly a source counts as one."""
    path = Path(given).expanduser()
    if is_address(given) or os.path.isdir(path):
        return False
    if path.suffix.lower() == ".toml":
        return True
    if not os.path.exists(path):
        if any(sign in given for sign in "*?["):
            return False
        raise SqdvisionError(
            f"Cannot read {given}: there is no such file or folder. Name a pipeline file, a folder, a video, or an "
            "address that begins with rtsp:// or http://."
        )
    if not os.path.isfile(path):  # A pipe can be read only once.
        return True
    if path.suffix.lower() in CLIP_SUFFIXES or is_picture(path, named=True):
        return False
    try:
        read_text(path)
    except SqdvisionError:
        return False
    return True


def name_for(source: str) -> str:
    """A camera's host, or the name of a folder or a file."""
    if source.startswith("/dev/") or not is_address(source):
        path = Path(os.path.abspath(split_topic(Path(source).expanduser())[0]))
        while not os.path.exists(path) and any(sign in str(path) for sign in "*?["):
            path = path.parent
        name = path.name if os.path.isdir(path) else path.stem
    else:
        try:
            name = urlsplit(Address.parse(source).url).hostname or ""
        except ValueError:
            name = ""
    return re.sub(r"[\x00-\x1f\ud800-\udfff]", "", name)[:100].strip(". ") or "camera"


def default_state(given: str | None) -> Path:
    """Beside a pipeline file, and else in the working folder. Two sources of one name get different ones."""
    if given is None:
        return Path("sqdvision.state")
    if is_pipeline_file(given):
        return Path(given).with_suffix(".state")
    whole = Address.parse(given).identity if is_address(given) else os.path.abspath(Path(given).expanduser())
    digest = hashlib.sha256(os.fsencode(whole)).hexdigest()[:6]
    return Path(re.sub(r"[^\w.-]", "-", name_for(given)) + f"-{digest}.state")
