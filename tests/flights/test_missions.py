import json
import math
import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

import pytest
from autopilots import ardupilot, fly, px4
from cards import ORIGIN, Card, metres, place, site_file, spot
from click.testing import CliRunner
from flight_simulator import simulate
from helpers import PLACE, with_box
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sqdvision.cli import sqdvision
from sqdvision.errors import SqdvisionError
from sqdvision.flights.ingest import ingest_card
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.storage.store import Store

HOME = f"[routing]\nspeed = 10\nhome = {list(ORIGIN)}\n"
RING = [spot(300 * math.sin(turn * math.pi / 3), 300 * math.cos(turn * math.pi / 3)) for turn in range(6)]


def plan(folder, *flags, status=0, name="next.plan"):
    arguments = ["plan", folder / "site.toml", "--mission", folder / name, "--json", *flags]
    done = CliRunner().invoke(sqdvision, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    if status:
        return done.stderr
    records = [json.loads(line) for line in done.stdout.splitlines()]
    for record in records:
        assert len(fly(Path(record["path"])).taken) == sum(each["looks"] for each in record["stops"])
    return records


def visited(path, spots):
    """The number of the region of each photograph."""
    taken = fly(path).taken
    return [next(at for at, spot in enumerate(spots) if metres(spot, each.location) < 0.1) for each in taken]


def test_travel_times_follow_the_earth_across_the_antimeridian(tmp_path):
    spots = [(-16.8, 179.999), (-16.801, -179.998), (-16.79, 179.99)]
    pipeline = Pipeline.load(site_file(tmp_path / "site.toml", spots))
    for first, second in ((0, 1), (1, 2)):
        expected = metres(spots[first], spots[second]) / 10
        assert pipeline.patrol.fleet.site.travel[first, second] == pytest.approx(expected, rel=0.006)
    east, north = pipeline.map_positions()[1]
    assert 310 < east < 330 and -115 < north < -105


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ("location = [1, 2, 3]\nposition = [0]", "location or a position, not both"),
        ('location = [1, 2, 3]\n[[region]]\nname = "b"\nlearn = 9\nposition = [0]', "positions or locations"),
        ("location = [91, 2, 3]", "latitude, longitude"),
        ("location = [1, 2]", "metres above the start"),
        ("learn = 9\nheading = 3", "needs a location"),
    ],
)
def test_mistakes_in_locations_are_named(tmp_path, keys, problem):
    (tmp_path / "site.toml").write_text(f'[[region]]\nname = "a"\n{keys}')
    with pytest.raises(SqdvisionError, match=problem):
        Pipeline.load(tmp_path / "site.toml")


def test_mavsdk_reads_the_mission(tmp_path):
    import mavsdk
    from mavsdk.plugins.mission_raw import MissionRaw

    site_file(tmp_path / "site.toml", RING[:2], HOME, "heading = -90\npitch = -35\nprocessing_time = 3")
    plan(tmp_path)
    # Its importer needs a vehicle. The two ends hand each other their bytes, so no socket is opened.
    with (
        mavsdk.Mavsdk(mavsdk.Configuration.create_with_component_type(mavsdk.ComponentType.GROUND_STATION)) as ground,
        mavsdk.Mavsdk(mavsdk.Configuration.create_with_component_type(mavsdk.ComponentType.AUTOPILOT)) as vehicle,
    ):
        for end in (ground, vehicle):
            end.add_any_connection("raw://")
        relay = vehicle.subscribe_raw_bytes_to_be_sent(ground.pass_received_raw_bytes)
        system = ground.first_autopilot(20)
        vehicle.unsubscribe_raw_bytes_to_be_sent(relay)
        items = MissionRaw(system).import_qgroundcontrol_mission(str(tmp_path / "next.plan")).mission_items
    assert [each.command for each in items] == [22, 178, *[205, 16, 16, *[2000, 16] * 4, 16] * 2, 20]
    points = [each for each in items if each.command == 16]
    assert {(each.frame, each.z, each.param1, each.param4) for each in points} == {(3, 40, 3, 270), (3, 50, 1, 270)}
    assert all(min(metres((each.x / 1e7, each.y / 1e7), at) for each in points) < 0.05 for at in RING[:2])
    assert (items[1].param2, items[2].param1, items[5].param3) == (10, -35, 1)


@pytest.mark.parametrize("partition", ["balanced", "none"])
def test_each_vehicle_gets_a_file_and_its_own_regions(tmp_path, partition):
    site_file(tmp_path / "site.toml", RING, f'{HOME}vehicles = 2\npartition = "{partition}"\n')
    plan(tmp_path, "--report", tmp_path / "next.html")
    first, second = (set(visited(tmp_path / name, RING)) for name in ("next.plan", "next-2.plan"))
    assert first and second and sorted([*first, *second]) == list(range(6))
    assert "Vehicle 2" in (tmp_path / "next.html").read_text()


def test_a_mission_keeps_to_the_edges(tmp_path):
    site_file(tmp_path / "site.toml", RING[:4], f'{HOME}edges = [["r0", "r1"], ["r0", "r2"], ["r0", "r3"]]\n')
    plan(tmp_path)
    order = visited(tmp_path / "next.plan", RING)
    assert set(order) == {0, 1, 2, 3} and all(0 in leg or leg[0] == leg[1] for leg in pairwise(order))


def test_endurance_bounds_a_flight_and_those_left_out_come_first(tmp_path):
    spots, seen, mission = [*RING, spot(9000)], set(), tmp_path / "next.plan"
    site_file(tmp_path / "site.toml", spots, HOME)
    flags = "--state", tmp_path / "state", "--endurance", "500s"
    for day in range(2):
        (record,) = plan(tmp_path, *flags)
        order, written = visited(mission, spots), mission.read_bytes()
        assert simulate(mission, ORIGIN).seconds <= record["seconds"] <= 400
        stops = list(dict.fromkeys(order))
        assert len(stops) in (3, 4) and record["out_of_reach"] == ["r6"]
        assert not seen & set(stops[: 6 - len(seen)])
        plan(tmp_path, *flags)
        assert mission.read_bytes() == written
        card = Card(tmp_path / f"card{day}", day)
        for at in stops:
            card.take(place(at), spots[at])
        ingest_card(tmp_path / "site.toml", str(card.folder), tmp_path / "state")
        seen |= set(stops)
    assert seen == set(range(6))
    needed = re.search(r"nearest takes \d+ s, or (\d+) s with", plan(tmp_path, "--endurance", "1m", status=1))[1]
    assert len(plan(tmp_path, "--endurance", needed)[0]["stops"]) == 1
    plan(tmp_path, "--endurance", int(needed) - 1, status=1)


@pytest.mark.parametrize("photographs", [1, 2])
def test_evidence_and_open_incidents_get_more_looks_beside_a_writer(tmp_path, model_file, photographs):
    site_file(tmp_path / "site.toml", RING[:3], HOME, f'model = "{model_file}"')
    card = Card(tmp_path / "card")
    card.take(PLACE, RING[0], shake=0)
    card.take(with_box(), RING[1], count=photographs, shake=0)
    flight = ingest_card(tmp_path / "site.toml", str(card.folder), tmp_path / "state")[1]
    assert len(flight["regions"]["r1"]["incidents"]) == photographs - 1
    for policy in ("dwell", "adaptive", "uniform"):
        with Store(tmp_path / "state"):
            plan(tmp_path, "--state", tmp_path / "state", "--policy", policy)
        looks = Counter(visited(tmp_path / "next.plan", RING))
        assert looks[0] == looks[2] == 2 and looks[1] >= 4


def test_a_site_with_no_locations_has_no_mission(tmp_path):
    site_file(tmp_path / "site.toml", [None])
    assert "a mission needs regions with a location" in plan(tmp_path, status=1)
    assert not (tmp_path / "next.plan").exists()


FLIERS = {
    "px4": ("next.plan", [], 2000),
    "px4, wired": ("next.plan", ["--shutter", "wired"], 203),
    "ardupilot": ("next.plan", ["--autopilot", "ardupilot"], 203),
    "ardupilot, mavlink": ("next.plan", ["--autopilot", "ardupilot", "--shutter", "mavlink"], 2000),
    "dji": ("next.kmz", [], "takePhoto"),
}
STOP = st.fixed_dictionaries(
    {"east": st.sampled_from([0, 0.2, 40, -300]), "height": st.sampled_from([3, 12.5, 120])},
    optional={
        "heading": st.integers(-360, 360),
        "pitch": st.integers(-90, 30),
        "processing_time": st.sampled_from([0.01, 1.5, 4]),
    },
)


@pytest.mark.parametrize("flier", FLIERS)
@settings(max_examples=15, deadline=None, derandomize=True, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(stops=st.lists(STOP, min_size=1, max_size=4))
def test_each_photograph_is_taken_at_rest_where_and_how_its_region_says(tmp_path, flier, stops):
    name, flags, command = FLIERS[flier]
    text = HOME
    for number, stop in enumerate(stops):
        text += f'[[region]]\nname = "<{number}&"\nlocation = {[*spot(stop["east"]), stop["height"]]}\n'
        text += "".join(f"{key} = {value}\n" for key, value in stop.items() if key not in ("east", "height"))
    (tmp_path / "site.toml").write_text(text)
    (record,) = plan(tmp_path, *flags, "--max-height", 130, name=name)
    flight = fly(tmp_path / name)
    order = [stops[int(each["region"][1])] for each in record["stops"]]
    for taken, stop in zip(flight.taken, [each for each in order for _ in range(4)], strict=True):
        assert metres(taken.location, spot(stop["east"])) < 0.3 and taken.location[2] == stop["height"]
        assert "heading" not in stop or taken.heading == stop["heading"] % 360
        assert (taken.by, taken.pitch) == (command, stop.get("pitch", taken.pitch))
    seconds = simulate(tmp_path / name, ORIGIN).seconds
    assert seconds <= record["seconds"] < 1.25 * seconds


def test_the_checkers_refuse_what_the_autopilots_do():
    start, shot, home = (22, 3, [0, 0, 0, None, 1, 1, 40]), (2000, 2, [0, 0, 1, 0, 0, 0, 0]), (20, 2, [0] * 7)
    point, brief = ((16, 3, [hold, 0, 0, 90, 1, 1, 40]) for hold in (1, 0.9))
    gimbal = (1000, 2, [-30, 0, None, None, 12, 0, 0])
    for autopilot, items, why in [
        (px4, [gimbal], "denied"),
        (ardupilot, [gimbal], "INVALID_PARAM"),
        (px4, [point, shot], "leaves during"),
        (ardupilot, [brief, brief, shot], "not come to rest"),
    ]:
        with pytest.raises(AssertionError, match=why):
            autopilot([start, *items, home])
    assert ardupilot([start, point, shot]).taken[0].heading is None


@pytest.mark.parametrize("name", ["next.plan", "next.kmz"])
@pytest.mark.parametrize("height", [0, 2.9, -10])
def test_any_stop_that_is_too_low_is_refused(tmp_path, name, height):
    path = site_file(tmp_path / "site.toml", RING[:3], HOME)
    path.write_text(path.read_text().replace(f"{RING[1][1]}, 40]", f"{RING[1][1]}, {height}]"))
    assert f"'r1' is {height} m above the start, and the least height of a stop is 3 m" in plan(
        tmp_path, name=name, status=1
    )
    assert not (tmp_path / name).exists()


def test_a_kmz_names_its_aircraft_and_keeps_to_its_limits(tmp_path):
    site_file(tmp_path / "site.toml", RING[:2], HOME, "pitch = 40")
    assert "Mavic 3E looks up by 35" in plan(tmp_path, name="next.kmz", status=1)
    plan(tmp_path, "--aircraft", "m30t", name="next.kmz")
    assert fly(tmp_path / "next.kmz").aircraft == [67, 1, 53]
    site_file(tmp_path / "site.toml", RING[:2], "[routing]\nspeed = 16\n")
    assert "up to 15 m/s" in plan(tmp_path, name="next.kmz", status=1)
    assert "is for DJI" in plan(tmp_path, "--autopilot", "px4", name="next.kmz", status=2)
    assert "is for DJI" in plan(tmp_path, "--aircraft", "m30", status=2)


def test_the_report_gives_heights_and_headings(tmp_path):
    site_file(tmp_path / "site.toml", RING[:3], HOME, "heading = 135")
    plan(tmp_path, "--report", tmp_path / "next.html")
    page = (tmp_path / "next.html").read_text()
    assert page.count(">40 m<") == page.count(">135<") == 3 and "Its heights" in page and "It is for PX4" in page
