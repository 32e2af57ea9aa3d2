"""The files that `plan --mission` writes are read back and flown."""

import json
import random
import tomllib

import pytest
from autopilots import fly
from cards import ORIGIN, Card, metres, place, site_file, spot
from click.testing import CliRunner
from flight_simulator import simulate, travel

from sqdvision.cli import sqdvision
from sqdvision.flights.ingest import ingest_card

FLIERS = {"px4": ("next.plan",), "ardupilot": ("next.plan", "--autopilot", "ardupilot"), "dji": ("next.kmz",)}
every_flier = pytest.mark.parametrize("flier", FLIERS)


def site(folder, stops, routing="", keys="", speed=10):
    """Each stop is metres east, north and up."""
    text = f"[routing]\nspeed = {speed}\nhome = {list(ORIGIN)}\n{routing}\n"
    for number, (east, north, up) in enumerate(stops):
        own = keys if isinstance(keys, str) else keys[number]
        text += f'[[region]]\nname = "r{number}"\nlocation = {[*spot(east, north), up]}\n{own}\n'
    (folder / "site.toml").write_text(text)


def run(folder, flier, *flags):
    name, *own = FLIERS[flier]
    arguments = ["plan", folder / "site.toml", "--mission", folder / name, *own, *flags]
    return CliRunner().invoke(sqdvision, list(map(str, arguments)), catch_exceptions=False)


def flown(folder, flier, *flags):
    done = run(folder, flier, "--json", *flags)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout), simulate(folder / FLIERS[flier][0], ORIGIN)


def refusal(folder, flier, *flags):
    done = run(folder, flier, *flags)
    assert done.exit_code == 1 and not (folder / FLIERS[flier][0]).exists()
    return done.stderr


def test_the_simulator_agrees_with_sums_done_on_paper():
    assert travel(100, 10, 2) == pytest.approx(5 + 5 + 5, abs=0.2)
    assert travel(8, 10, 2) == pytest.approx(2 + 2, abs=0.2)


@every_flier
@pytest.mark.parametrize(
    ("highest", "routing", "expected"), [(5, "", 30), (47, "", 57), (5, "transit_height = 80", 80)]
)
def test_legs_and_the_return_are_at_the_transit_height(tmp_path, flier, highest, routing, expected):
    site(tmp_path, [(50, 0, 4), (495, 0, 4), (300, 200, highest)], routing)
    record, flight = flown(tmp_path, flier)
    assert flight.leg_heights(longer_than=0.01) == {expected} == {record["transit_height"]}
    assert {each.location[2] for each in fly(tmp_path / FLIERS[flier][0]).taken} == {4, highest}


def test_dji_returns_at_the_transit_height_when_the_link_is_lost_at_a_low_stop(tmp_path):
    site(tmp_path, [(400, 0, 5)])
    flown(tmp_path, "dji")
    assert fly(tmp_path / "next.kmz").return_height == 30


@every_flier
def test_there_is_no_climb_between_two_views_from_one_spot(tmp_path, flier):
    site(tmp_path, [(100, 0, 5), (100.3, 0, 5)], keys=["heading = 0", "heading = 180"])
    heights = [each[2] for each in flown(tmp_path, flier)[1].track]
    low = [at for at, height in enumerate(heights) if height == 5]
    assert low == list(range(low[0], low[-1] + 1))


@every_flier
def test_a_lone_stop_at_the_ceiling_is_flown_without_passing_it(tmp_path, flier):
    site(tmp_path, [(100, 0, 120)], "transit_height = 120")
    assert max(each[2] for each in flown(tmp_path, flier)[1].track) == 120


@every_flier
@pytest.mark.parametrize(
    ("height", "routing", "words"),
    [
        (400, "", "'r0' is 400 m above the start, over the limit of 120 m"),
        (115, "", "at 125 m, over the limit of 120 m. Set transit_height in [routing] to between 115 and 120"),
        (40, "transit_height = 121", "at 121 m, over the limit of 120 m"),
    ],
)
def test_over_120_m_is_refused_unless_asked(tmp_path, flier, height, routing, words):
    site(tmp_path, [(100, 0, height)], routing)
    message = refusal(tmp_path, flier)
    assert words in message
    asked = message.split("--max-height ")[1].split()[0]
    assert flown(tmp_path, flier, "--max-height", asked)[1].leg_heights() == {float(asked)}


def test_legs_below_a_stop_are_refused(tmp_path):
    site(tmp_path, [(100, 0, 10), (200, 0, 60)], "transit_height = 30")
    assert "below 'r1' at 60 m" in refusal(tmp_path, "px4")


@pytest.mark.parametrize(("flier", "top"), [("px4", 12), ("ardupilot", 10)])
def test_a_speed_over_the_aircrafts_is_refused_unless_asked(tmp_path, flier, top):
    site(tmp_path, [(100, 0, 10)], speed=top + 1)
    assert f"up to {top} m/s" in refusal(tmp_path, flier)
    record, _ = flown(tmp_path, flier, "--max-speed", top + 1)
    assert fly(tmp_path / "next.plan").speed == top + 1
    assert ("MPC_XY_VEL_MAX = 13" in record["parameters"].get("speed", "")) == (flier == "px4")


def test_djis_own_limits_cannot_be_lifted(tmp_path):
    site(tmp_path, [(100, 0, 10)], speed=16)
    assert "up to 15 m/s" in refusal(tmp_path, "dji", "--max-speed", 20)
    site(tmp_path, [(100, 0, 1495)])
    assert "DJI's limit of 1,500 m" in refusal(tmp_path, "dji", "--max-height", 2000)


@pytest.mark.parametrize("flag", ["--max-height", "--max-speed", "--max-items"])
@pytest.mark.parametrize("value", ["0", "-1", "nan", "inf"])
def test_a_limit_must_be_a_positive_number(tmp_path, flag, value):
    site(tmp_path, [(100, 0, 10)])
    done = run(tmp_path, "px4", flag, value)
    assert done.exit_code == 2 and f"Invalid value for {flag!r}" in done.stderr


def test_the_time_counts_px4s_slow_return_and_descent(tmp_path):
    site(tmp_path, [(1000, 0, 70)], speed=12)
    record, flight = flown(tmp_path, "px4")
    # Up, out, down to the stop, five holds, up, back, down and landing, with no time for speeding up.
    at_least = 80 / 1.5 + 1000 / 12 + 10 / 1.5 + 5 + 10 / 3 + 1000 / 5 + 70 / 1.5 + 10 / 0.7
    assert at_least < flight.seconds <= record["seconds"] < 1.1 * at_least


@every_flier
def test_a_fifth_of_the_endurance_is_kept(tmp_path, flier):
    site(tmp_path, [(500, 0, 20)])
    seconds = flown(tmp_path, flier)[1].seconds
    (tmp_path / FLIERS[flier][0]).unlink()
    assert "with the reserve" in refusal(tmp_path, flier, "--endurance", 1.2 * seconds)
    assert flown(tmp_path, flier, "--endurance", 600)[0]["reserve"] == 120


def test_a_travel_matrix_does_not_shorten_the_flight(tmp_path):
    site(tmp_path, [(100, 0, 20), (-100, 900, 20)], "travel = [[0, 1], [1, 0]]")
    record, flight = flown(tmp_path, "px4")
    assert flight.seconds <= record["seconds"]


@pytest.mark.parametrize(("flier", "most"), [("px4", 500), ("ardupilot", 649)])
def test_a_mission_fits_in_the_autopilot(tmp_path, flier, most):
    site(tmp_path, [(50 * (at % 10), 50 * (at // 10), 20) for at in range(60)], keys="heading = 90\npitch = -30")
    record, flight = flown(tmp_path, flier)
    assert most - 12 < flight.items <= most
    assert len(record["stops"]) + len(record["left_out"]) == 60 and not record["out_of_reach"]
    assert record["limited_by"] == ["items"] and f"holds {most} items" in run(tmp_path, flier).stdout
    assert len(flown(tmp_path, flier, "--max-items", 1000)[0]["stops"]) == 60
    (tmp_path / "next.plan").unlink()
    assert "Raise --max-items" in refusal(tmp_path, flier, "--max-items", 5)


def test_regions_that_the_autopilot_had_no_room_for_come_first_next_time(tmp_path):
    stops = [(100 * at, 0, 40) for at in range(1, 5)]
    site(tmp_path, stops)
    flags = "--state", tmp_path / "state", "--max-items", 25
    first = flown(tmp_path, "px4", *flags)[0]
    card = Card(tmp_path / "card")
    for each in first["stops"]:
        card.take(place(int(each["region"][1])), each["location"][:2])
    ingest_card(tmp_path / "site.toml", str(card.folder), tmp_path / "state")
    second = flown(tmp_path, "px4", *flags)[0]
    assert len(first["left_out"]) == 2 and {each["region"] for each in second["stops"]} == set(first["left_out"])


@pytest.mark.parametrize(
    ("flier", "flags", "names"),
    [
        ("px4", ["--shutter", "wired"], ["TRIG_MODE = 4", "TRIG_INTERFACE", "MNT_MODE_IN = 4", "RTL_RETURN_ALT = 50"]),
        ("px4", [], ["MAV_n_CONFIG", "MAV_n_MODE = 2", "TRIG_MODE", "MNT_MODE_IN = 4", "MNT_MODE_OUT"]),
        ("ardupilot", [], ["CAM1_TYPE", "MNT1_TYPE", "RTL_ALT = 5000"]),
    ],
)
def test_the_parameters_that_the_mission_needs_are_named(tmp_path, flier, flags, names):
    site(tmp_path, [(100, 0, 40)], keys="pitch = -30")
    printed = run(tmp_path, flier, *flags, "--report", tmp_path / "next.html").stdout
    assert all(name in printed and name in (tmp_path / "next.html").read_text() for name in names)
    site(tmp_path, [(100, 0, 40)])
    assert "MNT" not in run(tmp_path, flier, *flags).stdout


@every_flier
def test_each_mission_is_printed_with_its_take_off_spot(tmp_path, flier):
    site(tmp_path, [(100, 0, 40), (-100, 0, 40)], "vehicles = 2")
    assert run(tmp_path, flier).stdout.count("above the take-off spot at 47.397700, 8.545600") == 2
    site_file(tmp_path / "site.toml", [spot(0)])
    assert "is not known, and 47.397700, 8.545600 is assumed" in run(tmp_path, flier).stdout
    assert flown(tmp_path, flier)[0]["take_off"] is None


@pytest.mark.parametrize("file_exists", [False, True])
def test_the_first_card_records_the_take_off_spot(tmp_path, file_exists):
    path, state = tmp_path / "site.toml", tmp_path / "state"
    if file_exists:
        path.write_text("[routing]\nspeed = 5\n")
    card = Card(tmp_path / "card")
    card.take(place(0), ORIGIN, dji=(0.1, 90, 0))
    card.take(place(1), spot(300))
    ingest_card(path, str(card.folder), state)
    assert file_exists or metres(tomllib.loads(path.read_text())["routing"]["home"], ORIGIN) < 2
    record, _ = flown(tmp_path, "px4", "--state", state)
    assert metres(record["take_off"], ORIGIN) < 2 and record["home"] == record["take_off"]

    # Another home does not change what the heights were measured from.
    regions = "".join(path.read_text().partition("[[region]]")[1:])
    path.write_text(f"[routing]\nspeed = 5\nhome = {list(spot(0, 500))}\n{regions}")
    assert flown(tmp_path, "px4", "--state", state)[0]["take_off"] == record["take_off"]
    assert "m from there" in run(tmp_path, "px4", "--state", state).stdout


def test_a_low_photograph_in_mid_flight_is_no_take_off_spot(tmp_path, caplog):
    card = Card(tmp_path / "card")
    card.take(place(1), spot(300))
    card.take(place(0), spot(600), dji=(0.1, 90, 0))
    ingest_card(tmp_path / "site.toml", str(card.folder), tmp_path / "state")
    assert "take-off spot that its heights refer to is not known" in caplog.text
    assert flown(tmp_path, "px4", "--state", tmp_path / "state")[0]["take_off"] is None


def random_site(folder, chance):
    """Return its transit height and its speed. Some stops share a spot, and some sites have edges."""
    stops, keys = [], []
    for _ in range(chance.randint(1, 12)):
        east, north = chance.uniform(-400, 400), chance.uniform(-400, 400)
        if stops and chance.random() < 0.25:
            east, north = stops[-1][0] + chance.choice([0, 0.5, 3]), stops[-1][1]
        stops.append((east, north, round(chance.uniform(3, chance.choice([8, 40, 105])), 1)))
        own = {"heading": chance.randint(0, 359), "pitch": -45, "processing_time": chance.choice([0.2, 2.5, 9])}
        keys.append("".join(f"{key} = {value}\n" for key, value in own.items() if chance.random() < 0.6))
    highest = max(each[2] for each in stops)
    transit, routing = max(30, highest + 10), ""
    if chance.random() < 0.4:
        transit = round(highest + chance.choice([0, 0.5, 1, 15]), 1)
        routing += f"transit_height = {transit}\n"
    if len(stops) > 2 and chance.random() < 0.4:
        tree = [[f"r{at}", f"r{chance.randrange(max(0, at - 2), at)}"] for at in range(1, len(stops))]
        routing += f'chain = "metropolis"\nedges = {json.dumps(tree)}\n'
    speed = chance.choice([3, 5, 10])
    site(folder, stops, routing, keys, speed)
    return transit, speed


@every_flier
@pytest.mark.parametrize("seed", range(30))
def test_any_site_is_flown_high_enough_and_within_its_limits(tmp_path, flier, seed):
    chance = random.Random(seed)
    transit, speed = random_site(tmp_path, chance)
    endurance, items = chance.choice([900, 1200, 36_000]), chance.choice([40, 100, 500])
    record, flight = flown(tmp_path, flier, "--endurance", endurance, "--max-items", items)
    # An autopilot climbs to its own return height if that is higher.
    return_height = max(transit, {"px4": 30, "ardupilot": 15, "dji": 0}[flier])
    assert {round(each, 3) for each in flight.leg_heights()} == {round(transit, 3), round(return_height, 3)}
    assert max(each[2] for each in flight.track) == pytest.approx(return_height)
    assert flight.seconds <= record["seconds"] <= 0.8 * endurance
    assert flight.items <= items
    # The planner counts a slow mission's return at its own speed, and else must not be much too careful.
    assert speed < 10 or record["seconds"] < 1.25 * flight.seconds
    assert len(fly(tmp_path / FLIERS[flier][0]).taken) == sum(each["looks"] for each in record["stops"])
