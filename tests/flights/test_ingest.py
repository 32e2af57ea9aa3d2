import shutil
import sqlite3
import threading
import tomllib
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from cards import Card, metres, place, site_file, spot
from helpers import PLACE, command, events, with_box
from PIL import Image
from receivers import Hook
from rough_visits import on_the_thing, visit
from skimage import data

from sqdvision.errors import SqdvisionError
from sqdvision.flights.ingest import Stopped, ingest_card
from sqdvision.flights.take_off import stored_take_off
from sqdvision.imaging.pictures.geotags import read_geotag
from sqdvision.site.pipeline.implied_site import site_of
from sqdvision.site.running.regions.recovery import exported_model, stored_pipeline
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.store import Store

PLACES = [place(number) for number in range(4)]


def take_in(card, **settings):
    """The region of each photograph by its name, the reasons of those of none, and the flight."""
    heard, folder = [], card.folder.parent
    unplaced, flight = ingest_card(
        folder / "site.toml",
        str(card.folder),
        folder / "state",
        listener=lambda record, _: heard.append(record),
        **settings,
    )
    regions = {Path(each["source"]).name: each["region"] for each in heard if each["type"] == "observation"}
    return regions, {Path(each["source"]).name: each["reason"] for each in unplaced}, flight


def dump(state):
    with closing(sqlite3.connect(state / "state.db")) as connection:
        return sorted(connection.iterdump())


def test_geotags_in_the_south_west_and_with_no_fix(tmp_path):
    card = Card(tmp_path)
    tag = read_geotag(card.take(PLACE, (-33.45, -70.66), dji=(48.3, -87.4, -90.2)))
    assert (tag.latitude, tag.longitude) == pytest.approx((-33.45, -70.66), abs=3e-5)
    assert (tag.height, tag.heading, tag.pitch) == pytest.approx((48.3, 272.6, -90))
    assert read_geotag(card.take(PLACE, spot(0), dji=None)).height is None
    exif = Image.Exif()
    for tags in ({1: "N", 2: (0.0, 0.0, 0.0), 3: "E", 4: (0.0, 0.0, 0.0)}, {2: (95.0, 0.0, 0.0), 4: (1.0, 0.0, 0.0)}):
        exif.get_ifd(0x8825).update(tags)
        Image.fromarray(PLACE).save(tmp_path / "a.jpg", exif=exif)
        assert read_geotag(tmp_path / "a.jpg") is None


def test_gps_narrows_and_registration_decides(tmp_path):
    # r0 and r1 are seen from one spot, and r2 and r3 look the same.
    spots, scenes = [spot(0), spot(0), spot(300), spot(600)], [*PLACES[:3], PLACES[2]]
    text = site_file(tmp_path / "site.toml", spots).read_text()
    for name, heading in (("r0", 90), ("r1", 270)):
        text = text.replace(f'"{name}"', f'"{name}"\nheading = {heading}')
    (tmp_path / "site.toml").write_text(text)
    first = Card(tmp_path / "first")
    stray = first.take(PLACES[3], spots[2])
    for number, (scene, at) in enumerate(zip(scenes, spots, strict=True)):
        first.take(scene, at, count=2, dji=(40, -90 if number == 1 else 90, -30))
    regions, unplaced, _ = take_in(first)
    assert list(regions.values()) == ["r0", "r0", "r1", "r1", "r2", "r2", "r3", "r3"]
    assert list(unplaced) == [stray.name]

    card = Card(tmp_path / "second", 1)
    card.take(PLACES[1], spots[0], dji=None, name="z-same-spot.jpg")
    card.take(PLACES[2], spots[3], name="y-twin.jpg")
    card.take(np.rot90(PLACES[0], 2).copy(), name="x-turned-with-no-gps.jpg")
    card.take(PLACES[1], spot(5000), name="w-bad-gps.jpg")
    card.take(PLACES[2], name="twin-with-no-gps.jpg")
    card.take(PLACES[3], spots[0], name="another-view.jpg")
    card.take(np.full_like(PLACE, 180), spots[2], name="fog.jpg")
    card.take(PLACES[3], spot(900), name="elsewhere.jpg")
    (card.folder / "broken.jpg").write_bytes(b"no picture")
    regions, unplaced, flight = take_in(card)
    assert [(name[0], region) for name, region in regions.items()] == [
        ("z", "r1"),
        ("y", "r3"),
        ("x", "r0"),
        ("w", "r1"),
    ]
    assert [Path(each).name for each in flight["against_gps"]] == ["w-bad-gps.jpg"]
    assert len(unplaced) == 5 and "damaged" in unplaced["broken.jpg"]
    assert "alike" in unplaced["twin-with-no-gps.jpg"] and "m from the nearest, 'r3'" in unplaced["elsewhere.jpg"]
    assert "taken at 'r0'" in unplaced["another-view.jpg"] and "taken at 'r2'" in unplaced["fog.jpg"]


def test_a_card_counts_once_through_a_stop_a_copy_and_retention(tmp_path):
    site_file(tmp_path / "site.toml", [spot(0), spot(200)], "[retention]\nage = 1e-6\n")
    card, stop, heard = Card(tmp_path / "card"), threading.Event(), []
    for number in range(3):
        last = card.take(PLACES[number], spot(200 * number), count=2)
    shutil.copy(last.with_name("DJI_0001.JPG"), card.folder / "copy.jpg")

    def listener(record, _):
        heard.append(record)
        stop.set()

    with pytest.raises(Stopped):
        ingest_card(tmp_path / "site.toml", str(card.folder), tmp_path / "state", listener=listener, stop=stop)
    regions, unplaced, _ = take_in(card)
    assert [heard[0]["region"], *regions.values()] == ["r0", "r0", "r1", "r1"] and len(unplaced) == 2
    assert events(tmp_path / "state") == []

    before = dump(tmp_path / "state")
    for number, path in enumerate(list(card.folder.rglob("*.JPG"))):
        path.rename(card.folder / f"renamed-{number}.jpg")
    regions, unplaced, flight = take_in(card)
    assert (regions, len(unplaced), flight["known"], flight["registrations"]) == ({}, 2, 5, 0)
    assert dump(tmp_path / "state") == before

    site_file(tmp_path / "site.toml", [spot(0), spot(200), spot(400)])
    assert list(take_in(card)[0].values()) == ["r2", "r2"]


def test_many_regions_take_few_registrations_with_no_gps(tmp_path):
    scenes, first, second = [place(number) for number in range(40)], Card(tmp_path / "a"), Card(tmp_path / "b", 1)
    for number, scene in enumerate(scenes):
        first.take(scene, spot(100 * number))
    assert len(take_in(first)[2]["founded"]) == 40
    chosen = [31, 2, 17, 39, 8, 24]
    for number in chosen:
        second.take(scenes[number], shake=0.04)
    stranger = second.take(place(77))
    regions, unplaced, flight = take_in(second)
    assert list(regions.values()) == [f"region-{number + 1}" for number in chosen]
    assert list(unplaced) == [stranger.name]
    assert flight["registrations"] <= 4 * 7


def test_founding_groups_by_position_and_view(tmp_path):
    card = Card(tmp_path / "card")
    card.take(PLACES[0], spot(0), dji=(25, -1, -45))
    card.take(PLACES[1], spot(0), dji=None)
    card.take(PLACES[0], spot(400))
    card.take(PLACES[0], spot(3), dji=(27, 3, -45))
    card.take(PLACES[1])
    card.take(PLACES[2], count=2)
    cap = card.take(np.full_like(PLACE, 8), spot(800))
    regions, unplaced, _ = take_in(card)
    assert [int(each[-1]) for each in regions.values()] == [1, 2, 3, 1, 2, 4, 4] and list(unplaced) == [cap.name]
    text = (tmp_path / "site.toml").read_text()
    first, second, third, fourth = tomllib.loads(text)["region"]
    assert (first["location"][2], first["heading"], first["pitch"]) == (26, 1, -45)
    assert metres(third["location"], spot(400)) < 3 and "location" not in fourth
    assert second["location"][2] == 30 and text.count("is a guess") == 1

    (tmp_path / "site.toml").unlink()
    with pytest.raises(SqdvisionError, match="belongs to a site with regions"):
        take_in(card)


def test_an_existing_file_is_left_alone_and_its_regions_live_in_the_state(tmp_path):
    path, state = tmp_path / "site.toml", tmp_path / "state"
    path.write_text(text := "# mine\n[routing]\nspeed = 7\n")
    card = Card(tmp_path / "card")
    card.take(PLACE, spot(0), count=8)
    assert take_in(card, learn=8)[2]["regions"]["region-1"]["learning"] is None
    assert path.read_text() == text
    assert metres(stored_pipeline(site_of(str(path)), state).table_of("region-1").location, spot(0)) < 3
    assert exported_model(site_of(str(path)), state, "region-1").pictures == 8
    with Store(state) as store, RunningSite(site_of(str(path)), store) as site:
        assert list(site.regions) == ["region-1"]


def test_an_incident_reaches_the_outputs(tmp_path, model_file):
    with Hook() as receiver:
        head = f'[[output]]\nname = "webhook"\nurl = "{receiver.url}"\n'
        site_file(tmp_path / "site.toml", [spot(0)], head, f'model = "{model_file}"')
        card = Card(tmp_path / "card")
        card.take(with_box(), spot(0), count=2, shake=0)
        assert take_in(card)[2]["regions"]["r0"]["alarms"] == 1
    assert [each["type"] for each in receiver.taken] == ["incident_opened"]


def test_the_ground_founds_no_region_and_gives_no_first_view(tmp_path):
    card = Card(tmp_path / "card")
    ground = card.take(PLACES[0], spot(0), dji=(0.1, 90, 0), count=2)
    with pytest.raises(SqdvisionError, match="3 m or more above the start"):
        take_in(card)
    air = card.take(PLACES[1], spot(0), dji=(12, 90, 0))
    regions, unplaced, flight = take_in(card)
    assert (regions, flight["founded"]) == ({air.name: "region-1"}, ["region-1"])
    assert "on the ground" in unplaced[ground.name]

    typed = Card(tmp_path / "typed/card")
    (tmp_path / "typed/site.toml").write_text((tmp_path / "site.toml").read_text())
    typed.take(PLACES[0], spot(0), dji=(0.1, 90, 0), count=2)
    typed.take(PLACES[1], spot(0), dji=(12, 90, 0))
    assert take_in(typed)[0] == {air.name: "region-1"}


@pytest.mark.parametrize(
    "names",
    [
        ["DJI_20260504090005_0001_Z", "DJI_20260504090005_0001_W", "DJI_20260504090006_0001_T"],
        ["DJI_20260504090005_0001_T_stop1", "DJI_20260504090005_0001_V_stop1"],
        ["DJI_0002_T", "DJI_0001_W"],
    ],
)
def test_the_lenses_of_one_shot_are_one_stop(tmp_path, caplog, names):
    card = Card(tmp_path / "card")
    moment = card.time
    for name, scene in zip(names, PLACES, strict=False):
        card.time = moment
        card.take(scene, spot(0), name=f"{name}.JPG")
    alone = card.take(PLACES[3], spot(200), name="DJI_0009_T.JPG")
    regions = take_in(card)[0]
    assert regions == {f"{names[1]}.JPG": "region-1", alone.name: "region-2"}
    assert f"{len(names) - 1} picture(s) are passed over" in caplog.text


def verdicts(flight):
    return {name: each["verdict"] for name, each in flight["regions"].items()}


def test_with_no_weights_a_region_takes_twelve_photographs_and_says_why(tmp_path, caplog):
    first, second = Card(tmp_path / "a"), Card(tmp_path / "b", 1)
    first.take(PLACE, count=3)
    second.take(PLACE, count=3)
    assert verdicts(take_in(first)[2]) == {"region-1": "first seen"}
    flight = take_in(second)[2]
    assert verdicts(flight) == {"region-1": "not judged"} and flight["regions"]["region-1"]["learning"] == 0.5
    assert "With no weights" in caplog.text
    assert verdicts(take_in(second)[2]) == {"region-1": "taken in before"}


def test_the_length_of_learning_is_remembered(tmp_path):
    first, second = Card(tmp_path / "a"), Card(tmp_path / "b", 1)
    first.take(PLACE, spot(0), count=2)
    second.take(PLACE, spot(0), count=3)
    take_in(first, learn=20)
    assert take_in(second)[2]["regions"]["region-1"]["learning"] == 0.25


def test_a_later_card_founds_regions_only_when_asked(tmp_path):
    first, second = Card(tmp_path / "a"), Card(tmp_path / "b", 1)
    first.take(PLACES[0], spot(0), dji=(0, 90, 0))
    first.take(PLACES[0], spot(0))
    first.take(PLACES[1], spot(200))
    take_in(first)
    text = (tmp_path / "site.toml").read_text()
    second.take(PLACES[2], spot(400), count=2)
    cap = second.take(np.full_like(PLACE, 8), spot(800))
    assert len(take_in(second)[1]) == 3

    second.take(PLACES[0], spot(0))
    regions, unplaced, flight = take_in(second, new_regions=True)
    assert list(regions.values()) == ["region-3", "region-3", "region-1"] and list(unplaced) == [cap.name]
    assert verdicts(flight) == {"region-1": "not judged", "region-2": "not seen", "region-3": "first seen"}
    assert (tmp_path / "site.toml").read_text() == text
    assert metres(stored_take_off(tmp_path / "state"), spot(0)) < 3
    assert take_in(second, new_regions=True)[2]["founded"] == []


def test_folders_name_their_regions(tmp_path):
    def card(day, *names):
        for name in names:
            Card(tmp_path / f"{day}" / name, day).take(PLACE, count=2, shake=0.01 + len(name) / 1000)
        return "ingest", tmp_path / "site.toml", tmp_path / f"{day}", "--state", tmp_path / "state", "--by-folder"

    assert "2 regions: 2 first seen." in command(*card(0, "gate", "north-shed")).stdout
    assert {each["name"] for each in tomllib.loads((tmp_path / "site.toml").read_text())["region"]} == {
        "gate",
        "north-shed",
    }
    later = card(1, "gate", "yard-2")
    said = command(*later, "--report", tmp_path / "card.html").stdout
    assert "No region is named 'yard-2'" in said and "--new-regions" in said
    page = (tmp_path / "card.html").read_text()
    assert "<td>not seen</td>" in page and "gate: not judged" in page and "unchanged" not in page
    assert "The card founded 1 region." in command(*later, "--new-regions").stdout


@pytest.mark.slow
@pytest.mark.usefixtures("real_weights")
def test_the_second_visit_gives_a_verdict_with_no_gps(tmp_path):
    first, second = Card(tmp_path / "first"), Card(tmp_path / "second", 1)
    for seed in range(9):
        first.take(visit(seed))
    first.take(PLACES[0])
    first.take(data.coffee())
    flight = take_in(first, objects="none")[2]
    assert list(verdicts(flight).values()) == ["first seen"] * 3
    assert [flight["regions"]["region-1"][key] for key in ("photographs", "learnt", "judged")] == [9, 7, 0]
    assert take_in(first, objects="none")[2]["known"] == 11

    second.take(visit(21, thing=True))
    second.take(PLACES[0])
    stranger = second.take(data.chelsea())
    _, unplaced, flight = take_in(second, objects="none")
    assert list(verdicts(flight).values()) == ["changed", "unchanged", "not seen"] and list(unplaced) == [stranger.name]
    (incident,) = flight["regions"]["region-1"]["incidents"]
    assert on_the_thing(incident["box"])


@pytest.mark.slow
@pytest.mark.usefixtures("real_weights")
def test_patches_never_overrule_gps_and_a_card_may_hold_two_visits(tmp_path):
    site_file(tmp_path / "site.toml", [spot(0)])
    card = Card(tmp_path / "card")
    card.take(visit(0), spot(0), count=2)
    card.time += timedelta(hours=2)
    card.take(visit(1), spot(2))
    far = card.take(visit(22), spot(200))
    _, unplaced, flight = take_in(card, objects="none")
    assert [flight["regions"]["r0"][key] for key in ("learnt", "judged")] == [2, 1] and list(unplaced) == [far.name]
