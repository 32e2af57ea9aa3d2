"""Cards of 200 regions: the time, the memory and the registrations that they take."""

import json
import resource
import subprocess
import sys

from harness import run_parts  # isort: skip
from cards import Card, place, site_file, spot
from helpers import COMMAND, quiet

import sqdvision

REGIONS, SIZE = 200, (480, 360)
SPOTS = [spot(100 * (number % 20), 100 * (number // 20)) for number in range(REGIONS)]


def timed(what, *arguments):
    """Print the processor time, and the peak memory of all commands so far. Return the records."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run([*COMMAND, *map(str, arguments), "--json"], capture_output=True, text=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    peak = after.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"{what}: {seconds:.1f} s, {peak:.0f} MB", flush=True)
    return [json.loads(line) for line in done.stdout.splitlines()]


def cards(folder):
    """Generated landscapes, which all look much alike. Later cards hold 20 photographs of other places too."""
    scenes = [place(number, SIZE) for number in range(REGIONS + 20)]
    site = folder / "site.toml", "--state", folder / "state"
    for day, what in enumerate(("founding", "with GPS", "with no GPS")):
        card, truth = Card(folder / str(day), day), {}
        for number, scene in enumerate(scenes if day else scenes[:REGIONS]):
            path = card.take(scene, SPOTS[number % REGIONS] if day < 2 else None, shake=0.03)
            truth[str(path)] = f"region-{number + 1}"
        *records, flight = timed(what, "ingest", *site, card.folder)
        right = sum(truth[each["source"]] == each["region"] for each in records if each["type"] == "observation")
        print(f"  {right} right, {flight['placed'] - right} wrong, {flight['registrations']} registrations")
    timed("a mission", "plan", *site, "--mission", folder / "next.plan", "--endurance", "25m")


def models(folder):
    """Each region loads a copy of one model, so that only GPS tells them apart."""
    scene = place(0, SIZE)
    model = sqdvision.calibrate(quiet(12, place=scene, shake=0.01))
    card, text = Card(folder / "card"), site_file(folder / "site.toml", SPOTS).read_text()
    for number, at in enumerate(SPOTS):
        model.save(folder / f"{number}.sqd")
        text = text.replace(f'"r{number}"', f'"r{number}"\nmodel = "{number}.sqd"')
        card.take(scene, at, count=2)
    (folder / "site.toml").write_text(text)
    flight = timed("200 models", "ingest", folder / "site.toml", card.folder, "--state", folder / "state")[-1]
    print(f"  {flight['placed']} placed, {sum(each['alarms'] for each in flight['regions'].values())} alarms")


if __name__ == "__main__":
    run_parts(cards, models)
