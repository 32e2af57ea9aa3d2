"""A flight's table says quiet by the same rule as the page."""

from cards import Card
from helpers import PLACE, picture_site

from sqdvision.flights.ingest import ingest_card
from sqdvision.report.flights import flight_table
from sqdvision.site.running.regions.freshness import Freshness


def standing(site, day, *scenes):
    card = Card(site.with_name(f"card-{day}"), day)
    for scene in scenes:
        card.take(scene)
    _, flight = ingest_card(site, str(card.folder), site.with_name("state"))
    assert flight["regions"]["gate"]["judged"] == len(scenes)
    return flight["regions"]["gate"]["state"], *flight_table(flight)[1][2:4]


def test_a_spot_that_was_partly_hidden_is_not_quiet(tmp_path, model_file):
    hidden = PLACE.copy()
    hidden[:, :70] = 0
    site = picture_site(tmp_path, model_file, {"gate": None})
    assert standing(site, 0, PLACE, hidden)[:2] == ("partial", "partly seen")
    assert standing(site, 1, PLACE) == ("quiet", "unchanged", "quiet")


def test_the_time_that_a_card_takes_to_judge_plays_no_part(tmp_path, model_file, monkeypatch):
    monkeypatch.setattr(Freshness, "limit", lambda *_: 0.0)
    assert standing(picture_site(tmp_path, model_file, {"gate": None}), 0, PLACE) == ("quiet", "unchanged", "quiet")
