import json
import math
from collections import Counter
from itertools import pairwise

import pytest
from cards import ORIGIN, Card, metres, place, site_file, spot, waypoints
from click.testing import CliRunner
from helpers import PLACE, with_box

from sqdvision.cli import sqdvision
from sqdvision.errors import SqdvisionError
from sqdvision.flights.ingest import ingest_card
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.storage.store import Store

HOME = f"[routing]\nspeed = 10\nhome = {list(ORIGIN)}\n"
RING = [spot(300 * math.sin(turn * math.pi / 3), 300 * math.cos(turn * math.pi / 3)) for turn in range(6)]


def plan(folder, *flags, status=0):
    arguments = ["plan", folder / "site.toml", "--mission", folder / "next.plan", "--json", *flags]
    done = CliRunner().invoke(sqdvision, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.stderr if status else [json.loads(line) for line in done.stdout.splitlines()]


def visited(path, spots):
    """The number of the region at each waypoint."""
    return [next(at for at, each in enumerate(spots) if metres(each, point[4:]) < 0.1) for point in waypoints(path)]


def test_travel_times_follow_the_earth_across_the_antimeridian(tmp_path):
    spots = [(-16.8, 179.999), (-16.801, -179.998), (-16.79, 179.99)]
    pipeline = Pipeline.load(site_file(tmp_path / "site.toml", spots))
    for first, second in ((0, 1), (1, 2)):
        expected = metres(spots[first], spots[second]) / 10
        assert pipeline.fleet.site.travel[first, second] == pytest.approx(expected, rel=0.006)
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
    assert [each.command for each in items] == [22, 178, *[1000, *[16, 2000] * 4] * 2, 20]
    points = [each for each in items if each.command == 16]
    assert {(each.frame, each.z, each.param1, each.param4) for each in points} == {(3, 40, 3, 270)}
    assert all(min(metres((each.x / 1e7, each.y / 1e7), at) for each in points) < 0.05 for at in RING[:2])
    assert (items[1].param2, items[2].param1, items[4].param3) == (10, -35, 1)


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
    flags = "--state", tmp_path / "state", "--endurance", "200s"
    for day in range(2):
        (record,) = plan(tmp_path, *flags)
        order, written = visited(mission, spots), mission.read_bytes()
        way = sum(metres(*leg) for leg in pairwise([ORIGIN, *(spots[at] for at in order), ORIGIN]))
        seconds = way / 10 + len(order) + 2 * 40 / 3
        assert record["seconds"] == pytest.approx(seconds, rel=0.005) and record["seconds"] <= 200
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
    assert "the nearest takes 89 s" in plan(tmp_path, "--endurance", "1m", status=1)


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
