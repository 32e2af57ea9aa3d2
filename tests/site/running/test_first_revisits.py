import cv2
import pytest
from helpers import quiet
from rough_visits import on_the_thing, visit
from running_sites import running, show


def posted(folder, learn, keys=""):
    (folder / "site.toml").write_text(f'[[region]]\nname = "gate"\nobjects = "none"\nlearn = {learn}\n{keys}')
    return folder / "site.toml"


@pytest.mark.slow
def test_one_picture_is_enough_and_is_kept_at_a_revisits_size(tmp_path, real_weights):
    with running(posted(tmp_path, 1)) as site:
        first, second = show(site, [cv2.resize(each, (640, 426)) for each in (visit(0), visit(1, thing=True))])
        assert (first["status"], second["status"]) == ("learning", "ok")
        assert second["alarm"] and on_the_thing([0.75 * each for each in second["box"]])
        assert site.regions["gate"].detector.fit.view.size == (512, 341)
        assert site.regions["gate"].learning is None


def test_without_weights_it_says_why_it_gathers_eight(tmp_path):
    with running(posted(tmp_path, 1)) as site:
        seen = show(site, quiet(3))
    with running(posted(tmp_path, 1)) as site:
        seen += show(site, quiet(6, 1))
    assert [each["status"] for each in seen] == ["learning"] * 8 + ["ok"]
    assert all("needs 8 pictures" in each["reason"] and "weights" in each["reason"] for each in seen[:8])
