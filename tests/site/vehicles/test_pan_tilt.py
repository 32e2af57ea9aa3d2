import threading

import pytest
from helpers import events, eventually, records

import sqdvision
from sqdvision.demo.simulated_head import SimulatedHead


@pytest.mark.slow
def test_a_head_is_calibrated_steered_and_missed_when_it_sticks(tmp_path, spawn):
    state = tmp_path / "state"
    with SimulatedHead(travel=0.3) as head:
        threading.Thread(target=head.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{head.server_port}"
        regions = "".join(
            f'[[region]]\nname = "p{at}"\ncamera = "mast"\npreset = {at}\nmodel = "p{at}.sqd"\n' for at in (1, 2)
        )
        (tmp_path / "site.toml").write_text(
            f'[[camera]]\nname = "mast"\nsource = "{address}/snapshot.jpg"\nsettle_within = 4\n'
            f'mover = {{ name = "http", url = "{address}/goto?preset={{preset}}" }}\n{regions}'
        )
        assert [each["pictures"] for each in records("calibrate-site", tmp_path / "site.toml", "--pictures", 9)] == [
            9,
            9,
        ]
        spawn("run", tmp_path / "site.toml", "--state", state)
        eventually(lambda: len(events(state)) >= 6)
        assert {(each["status"], each["alarm"]) for each in events(state)} == {("ok", False)}
        head.answer("/smoke", "2")
        alarm = eventually(lambda: events(state, alarms=True))[0]
        seen = events(state)
        assert [each["region"] for each in seen[seen.index(alarm) - 1 :][:2]] == ["p2", "p2"]
        head.stuck = True
        assert "did not move" in eventually(lambda: events(state, notices=True))[0]["reason"]
        head.shutdown()
    assert sqdvision.Model.load(tmp_path / "p1.sqd").left_out == ()
