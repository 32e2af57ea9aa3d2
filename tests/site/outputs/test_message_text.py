import pytest
from labelled import DOG, HOSTILE, PERSON, UNKNOWN
from sending import ended, opened

from sqdvision.site.outputs.message_text import worded


def with_fields(message, fields):
    return message | {"incident": message["incident"] | fields}


@pytest.mark.parametrize(
    ("fields", "title", "start", "end"),
    [
        (UNKNOWN, "Incident at gate", "Something has changed at gate (", "The change at gate from"),
        (PERSON, "Person at gate", "A person was seen at gate (", "The person at gate from"),
        (DOG, "Animal at gate", "An animal (dog) was seen at gate (", "The animal (dog) at gate from"),
        (PERSON | {"kind": "many"}, "Person at gate", "Much has changed, and a person was seen at", "The person at"),
    ],
)
def test_a_message_says_what_came(fields, title, start, end):
    first, last = (worded(with_fields(each(1), fields)) for each in (opened, ended))
    assert (first[0], last[0]) == (title, "Incident ended at gate")
    assert first[1].startswith(start) and last[1].startswith(end)


def test_a_plugin_s_name_stays_out_of_the_title_and_mentions_nobody():
    title, body = worded(with_fields(opened(1), HOSTILE | {"name": HOSTILE["name"] * 100}))
    assert title == "Vehicle at gate"
    assert len(body) < 200 and not any(each in body for each in ("\n", "\x1b", "@all"))
