"""Fetching the networks' weights ahead of time."""

from pathlib import Path

import click

from sqdvision.cli.common import say


@click.command(short_help="Fetch the networks' weights ahead of time.")
@click.option(
    "--to",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Also put them here, for a machine with no network.",
)
def weights(folder: Path | None) -> None:
    """Fetch the weights of the patch features and of the object detector (255 MB), and check them.

    Otherwise they are fetched on first use. If SQDVISION_WEIGHTS names a folder, they are read from there alone.
    """
    from sqdvision.imaging.features.weights import ALL_WEIGHTS, FOLDER_VARIABLE, fetch

    for each in ALL_WEIGHTS:
        say(f"{each.repository}: {fetch(each, folder)}")
    if folder:
        say(f"To use them, set {FOLDER_VARIABLE} to {folder.absolute()}, or to a copy of it.")
