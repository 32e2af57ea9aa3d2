"""A region that makes its model from its own pictures: its first, or its next while the old one goes on watching."""

import logging
import secrets
import threading
from contextlib import suppress
from dataclasses import asdict, replace

from sqdvision.detector.calibration.calibrator import FEWEST_PICTURES
from sqdvision.detector.calibration.gathered_pictures import Gathered, Learning
from sqdvision.detector.calibration.kept_masks import KeptMask, pose_in
from sqdvision.detector.calibration.revisited_places import visit_size
from sqdvision.detector.model.doubts import blankness
from sqdvision.detector.model.model import Model, fit_of
from sqdvision.detector.watching.observation import Observation
from sqdvision.detector.watching.outcomes import Checkpoint, Outcome
from sqdvision.durations import DEFAULT_INTERVAL
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features import weights
from sqdvision.imaging.features.block_means import BLOCK
from sqdvision.imaging.features.extractors import DEFAULT_EXTRACTOR
from sqdvision.imaging.feeds.addresses import is_address
from sqdvision.imaging.feeds.recorded.backlog import Item
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.view import working_size
from sqdvision.site.pipeline.edits import edited_table, own_model
from sqdvision.site.pipeline.schema import RegionTable
from sqdvision.site.running.configuration import Configuration
from sqdvision.site.running.notifier import Notifier
from sqdvision.site.running.recorder import Recorder
from sqdvision.site.running.regions.calibration_job import Calibration, mask_path
from sqdvision.site.running.regions.drawn_masks import carried_mask, reference_of, remember_view
from sqdvision.site.running.regions.recovery import restart
from sqdvision.site.running.regions.region import LearningRegion, Member, RegionUnavailable, RunningRegion, plugins_of
from sqdvision.site.running.regions.region_state import UNJUDGED_RUN, Standing
from sqdvision.site.running.roster import Roster
from sqdvision.site.storage.checkpoints import fingerprint, revised
from sqdvision.site.storage.database import Record, StoreError, Unwritable, explained
from sqdvision.site.storage.store import Store

_one_at_a_time = threading.Lock()  # A calibration takes a core and some hundred MB.
_log = logging.getLogger(__name__)


class SelfCalibration:
    def __init__(
        self, roster: Roster, store: Store, notifier: Notifier, recorder: Recorder, configuration: Configuration
    ) -> None:
        self._roster = roster
        self._store = store
        self._notifier = notifier
        self._recorder = recorder
        self._configuration = configuration

    def learn_from(self, region: LearningRegion, shot: Shot, item: Item | None, key: str | None) -> Record:
        """Store a picture of a region that has no model yet. The caller holds its lock, as for all that follows."""
        name = region.table.name
        before = region.learning
        assert before
        learning = self._added(region, shot) if shot.picture else before
        reason = f"It is learning the place: {int(100 * learning.share)}% done."
        if learning.fewest > 1:
            reason += f" {_why_more_are_needed(region)}"
        observation = Observation(
            region=name,
            source=shot.source,
            index=region.index,
            time=shot.time,
            statistic=0.0,
            threshold=0.0,
            coverage=0.0,
            status="learning" if shot.picture else "unreadable",
            reason=reason if shot.picture else shot.problem,
        )
        region.picture = shot.picture or region.picture
        record = self._recorder.commit([Outcome(observation, 0.0, item=item)], {}, key, {name: learning})[0]
        region.index += 1
        learning.thin(self._store.folder, before)
        return record

    def calibrate_if_due(self, member: Member) -> Member:
        """Give a region its first model if it has gathered enough. Return the region as it then is."""
        self._ask_for_enough(member)
        if isinstance(member, LearningRegion) and member.learning and member.learning.complete:
            try:
                self._install(member, self._calibrated(member, member.learning))
            except (StoreError, RegionUnavailable):
                raise
            except SqdvisionError as error:
                self._begin_anew(member, str(error))
        return self._roster.member(member.table.name)

    def watch_meanwhile(self, member: Member) -> None:
        """Give a region that is still gathering a provisional model, of its newest picture alone."""
        learning = member.learning
        if not learning or not learning.taken or _why_more_are_needed(member):
            return
        if learning.taken > FEWEST_PICTURES and learning.taken % FEWEST_PICTURES:  # Each try runs the network.
            return
        try:
            self._install(member, self._calibrated(member, learning, provisional=True), provisional=True)
        except (StoreError, RegionUnavailable):
            raise
        except SqdvisionError as error:  # Such as a black picture. A later one may do, and none is lost.
            _log.warning("%s: this picture is not enough to watch by. %s", member.table.name, error)

    def learn_on_from(self, region: RunningRegion, shot: Shot) -> None:
        """Keep a picture of a region with a provisional model, and give it its full one once there are enough."""
        self._keep(region, shot)
        learning = region.learning
        assert learning
        if region.checkpoint.memory.tracks.open:  # A new model would end these incidents, with their causes unseen.
            return
        if learning.complete:
            self._take_full_model(region, learning)
        elif shot.picture and region.standing.unjudged == learning.taken - 1 == UNJUDGED_RUN:
            self.watch_meanwhile(region)  # Nothing fits its first picture, so that was the bad one.

    def _take_full_model(self, region: RunningRegion, learning: Learning) -> None:
        region.calibrating = learning
        try:
            self._install(region, self._calibrated(region, learning))
        except (StoreError, RegionUnavailable):
            raise
        except SqdvisionError as error:
            self._begin_anew(region, str(error))
        finally:
            region.calibrating = None

    def _keep(self, region: RunningRegion, shot: Shot) -> None:
        before = region.learning
        assert before
        if shot.picture and not before.complete:
            learning = self._added(region, shot)
            self.set_learning(region, learning)
            learning.thin(self._store.folder, before)

    def learn_again_from(self, region: RunningRegion, shot: Shot) -> None:
        """Keep a picture for the next model, and start on that once there are enough."""
        self._keep(region, shot)
        if region.learning and region.learning.complete and region.calibrating is not region.learning:
            region.calibrating = region.learning
            threading.Thread(target=self._replace_model, args=(region, region.learning), daemon=True).start()

    def set_learning(self, member: Member, learning: Learning | None) -> None:
        before = member.learning
        with self._store.transaction():
            self._store.regions.set_learning(member.table.name, asdict(learning) if learning else None)
        member.learning = learning
        if before and before.folder != (learning and learning.folder):
            before.discard(self._store.folder)

    def _ask_for_enough(self, member: Member) -> None:
        """A region that cannot be judged as a revisit gathers on, until it has enough for block means."""
        if not (learning := member.learning):
            return
        why = _why_more_are_needed(member) if learning.few_wanted else None
        if (fewest := FEWEST_PICTURES if why else 1) != learning.fewest:
            self.set_learning(member, replace(learning, fewest=fewest))
            if why:
                self._notifier.notice(member.table.name, "learning", why)

    def _added(self, member: Member, shot: Shot) -> Learning:
        table = member.table
        assert member.learning
        live = bool(table.camera) or is_address(table.source or "")
        with explained(self._store.folder):
            return member.learning.added(
                shot, self._store.folder, rate=table.rate, live=live, smallest=_smallest(member)
            )

    def _calibrated(self, member: Member, learning: Learning, *, provisional: bool = False) -> Model:
        def progress(*_: object) -> None:
            if self._configuration.closing.is_set() or member.learning is not learning:
                raise RegionUnavailable("The calibration was called off.")

        pipeline = self._roster.pipeline
        table = member.table
        detector = None if learning.provisional else pipeline.detectors.get(table.name)
        pictures = Gathered(learning, self._store.folder, newest=provisional)
        job = Calibration.of(pipeline, table, pictures, detector.model if detector else None)
        # The pipeline's interval applies when the model is used. Left out of it, it can be taken back.
        settings = job.settings | {"false_alarm_every": None, "smallest": _smallest(member)}
        if provisional:
            settings["anomalous"] = []  # Examples serve block means only.
        if detector:
            old = detector.model
            # An interval that was asked for goes with its rate. Otherwise the new pictures tell the rate.
            old_rate = None if old.false_alarm_every == DEFAULT_INTERVAL else old.rate
            if table.mask and not self._mask_file_applies(table, old, learning):
                job = replace(job, kept_mask=KeptMask.of(fit_of(old)))
                settings["mask"] = None
            settings |= {
                "method": old.method,
                "statistic": old.statistic,
                "settle_after": old.settle_after,
                "extractor": table.extractor or dict(plugins_of(detector)).get("extractor", "none"),
                "false_alarm_every": old.false_alarm_every,
                "rate": table.known_rate or old_rate,
            }
        with _one_at_a_time:
            model = replace(job, settings=settings)(progress)
        if blank := blankness(fit_of(model)):  # Nobody reads a warning here, and dawn or the operator may mend it.
            raise SqdvisionError(blank)
        return model

    def _mask_file_applies(self, table: RegionTable, old: Model, learning: Learning) -> bool:
        """A file from before the old model may have been drawn for any earlier view, and that model knows better."""
        pipeline = self._roster.pipeline
        path = mask_path(pipeline, table)
        assert path
        with suppress(OSError):  # Calibration says what is wrong with the file.
            if path.stat().st_mtime <= pipeline.regions[table.name].model_path.stat().st_mtime:
                return False
        first = next((shot.picture for shot in Gathered(learning, self._store.folder).read() if shot.picture), None)
        return first is not None and pose_in(fit_of(old).view, first) is not None

    def _replace_model(self, region: RunningRegion, learning: Learning) -> None:
        def wanted() -> bool:
            return region.learning is learning and self._roster.members.get(region.table.name) is region

        try:
            model = self._calibrated(region, learning)
            with region.lock:
                if wanted():
                    self._install(region, model)
        except Unwritable:  # The next picture that is stored starts it again.
            region.calibrating = None
        except Exception as error:  # The old model goes on, whatever went wrong here.
            with region.lock, suppress(StoreError):
                if wanted() and not self._configuration.closing.is_set():
                    self._begin_anew(region, str(error))

    def _begin_anew(self, member: Member, problem: str) -> None:
        """A region with no model is not being watched, so the outputs hear of its first failure."""
        before = member.learning
        assert before
        anew = Learning(before.wanted, problem=problem, fewest=before.fewest, provisional=before.provisional)
        self.set_learning(member, anew)
        kind = "unjudged" if isinstance(member, LearningRegion) and not before.problem else "learning"
        self._notifier.notice(member.table.name, kind, f"No model could be made, so it learns anew. {problem}")

    def _install(self, member: Member, model: Model, *, provisional: bool = False) -> None:
        """With a `provisional` model, the gathering goes on."""
        name = member.table.name
        store = self._store
        learning = member.learning
        assert learning
        old = member if isinstance(member, RunningRegion) else None
        kept = KeptMask.of(old.detector.fit) if old else None
        mask = carried_mask(kept, fit_of(model)) if old and None in store.regions.revisions(name) else None
        goes_on = replace(learning, provisional=True) if provisional else None
        learnt = _what_was_learnt(model, provisional=provisional)
        if kept and kept.on(reference_of(fit_of(model))) is None:
            learnt += " The view is a new one, so the old mask was dropped. Draw another, and check any zones."
        notices: list[Record] = []
        with self._configuration.lock:
            edits = self._configuration.edits
            file = f"models/learnt-{secrets.token_hex(6)}.sqd"
            with explained(store.folder):
                model.save(store.folder / file)
            self._recorder.save_memory(name)
            given = next(each for each in edited_table(self._configuration.given, edits).region if each.name == name)
            edit = replace(edits.of(name), model=file, replaces=own_model(self._configuration.given, given))
            layout = self._configuration.lay_out(edits.with_region(name, edit))
            region, detector = layout.pipeline.regions[name], layout.pipeline.detectors[name]
            detector = region.detector(revised(detector.model, {None: mask})) if mask else detector
            before = (
                member.checkpoint.memory
                if isinstance(member, RunningRegion)
                else replace(detector.start(), index=member.index)
            )
            checkpoint = Checkpoint(detector.start(after=before))
            standing = Standing()
            if old:
                standing = replace(old.standing, rising=0, incidents=False, overlap=1.0, aside=0, partial=False)
            running = old or RunningRegion(
                **member.presence(), detector=detector, checkpoint=checkpoint, standing=standing
            )

            def write() -> None:
                store.regions.set_fingerprint(name, fingerprint(region))
                for incident in restart(store, detector, before, new_model=True):
                    self._notifier.queue_message("incident_ended", incident)
                if goes_on:
                    store.regions.set_learning(name, asdict(goes_on))
                store.regions.set_revision(name, None, mask)
                remember_view(store, name, detector.fit)
                store.regions.set_progress(name, asdict(standing), checkpoint.recent)
                if learning.problem and not old:
                    notices.append(self._notifier.store_notice(name, "judged", "Pictures can be judged again."))
                notices.append(self._notifier.store_notice(name, "watching", learnt))

            def apply() -> None:
                running.detector = detector
                running.checkpoint = checkpoint
                running.standing = standing
                running.learning = goes_on
                running.sights = {}
                running.heard = None
                running.saved = None
                running.last = running.last and running.last | {"statistic": 0.0, "box": None, "incidents": []}

            self._configuration.adopt(layout, write, apply, {name: running})
        if not goes_on:
            learning.discard(store.folder)
        with self._roster.lock:
            for notice in notices:
                self._notifier.publish(notice)


def _what_was_learnt(model: Model, *, provisional: bool) -> str:
    if provisional:
        return "It watches for plain changes from one picture, and goes on gathering for its full model."
    learnt = f"It has learnt the place from {model.pictures} picture{'s' * (model.pictures != 1)}."
    return f"{learnt} It judges revisits, and so finds plain changes only." if fit_of(model).view.rough else learnt


def _why_more_are_needed(member: Member) -> str | None:
    """None if one picture can make its next model."""
    extractor, method = member.table.extractor or DEFAULT_EXTRACTOR, "local"
    if isinstance(member, RunningRegion):
        extractor, method = member.table.extractor or member.detector.fit.scene.extractor, member.detector.model.method
    needs = f"It needs {FEWEST_PICTURES} pictures, since fewer can be judged only"
    if (extractor, method) != (DEFAULT_EXTRACTOR, "local"):
        return f"{needs} by the local method with the extractor {DEFAULT_EXTRACTOR}."
    if not weights.available(weights.DINOV2):
        return f"{needs} with the network's weights. {weights.remedy(weights.DINOV2)}"
    return None


def _smallest(member: Member) -> float | None:
    """The region's own key, or what its old model must have been given."""
    if member.table.smallest or isinstance(member, LearningRegion):
        return member.table.smallest
    view = member.detector.fit.view
    usual = visit_size(view.given_size) if view.rough else working_size(view.given_size)
    fine = view.crop or max(view.size) > max(usual)
    return max(BLOCK, BLOCK * max(view.given_size) / max(view.size)) if fine else None
