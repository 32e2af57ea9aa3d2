"""One vehicle patrols recordings that go on playing while it is away. docs/patrol-results.md gives the method."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np
from recorded_cases import WARM, Case

from sqdvision.patrol.routing.policies import Fixed
from sqdvision.patrol.simulation.estimates import estimate
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.pipeline.schema import PipelineTable
from sqdvision.site.vehicles.dispatch import Dispatcher

POLICIES = ("round-robin", "efficient", "adaptive", "dwell")
FALSE_ALARM_EVERY = 1000  # Picture times, anywhere on a site.
QUIET_TIME = (48, 256)  # Of one quiet patrol: the site's longest quiet stretch, within these limits.
BURST = 10  # A region's false alarms count once in so many picture times.
# Shares of each model's threshold. Below about 0.8, a single look can raise an alarm.
RAISED, LOWERED = (1.0, 1.25, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0), (0.8, 0.6, 0.45, 0.3, 0.2, 0.1)


class RoundRobin(Fixed):
    """One look at each region in turn."""

    def __init__(self, site):
        super().__init__(site, np.ones(len(site)))

    def steer(self, state, look, random):
        return state, (look.region + 1) % len(self.shares)


class RecordedSite:
    """A look takes one picture's time, and every move takes `hop` more."""

    def __init__(self, cases, hop, seed=0):
        self.cases, self.hop, self.seed, self.lap = cases, hop, seed, len(cases) * (hop + 1)
        self.pipeline = cache(self.pipeline)

    def pipeline(self, policy, share):
        regions = [
            {"name": case.name, "threshold": share * case.threshold, "model": str(case.model_path.resolve())}
            for case in self.cases
        ]
        routing = {
            "policy": "uniform" if policy == "round-robin" else policy,
            "travel": (self.hop * (1 - np.eye(len(regions)))).tolist(),
        }
        pipeline = Pipeline(PipelineTable.model_validate({"region": regions, "routing": routing}), Path("site.toml"))
        pipeline._models = {case.model_path.resolve(): case.model for case in self.cases}
        if policy == "round-robin":
            pipeline.patrol.fleet.routes[0].policy = RoundRobin(pipeline.patrol.fleet.site)
        return pipeline

    def alarms(self, policy, share, clips, run, until, only=None):
        """Yield each alarm's time, region, picture and box. `only` names the one region whose alarms matter."""
        fleet = self.pipeline(policy, share).patrol.fleet
        dispatcher, blind = Dispatcher(fleet, ["1"], 0), isinstance(fleet.routes[0].policy, Fixed)
        dispatcher.random = np.random.default_rng([self.seed, run])
        shown = [clip.pictures[:WARM] for clip in clips]
        values = np.array([case.see(each, share).value for case, each in zip(self.cases, shown, strict=True)])
        # The vehicle sets out before the clock starts, and so is at another point of its lap in each run.
        time, here = -self.lap - run % self.lap, dispatcher.next("1", values)
        while time < until:
            if time >= 0 and not (blind and only not in (None, here)):
                shown[here] += (clips[here].at(time),)
                seen = self.cases[here].see(shown[here], share)
                values[here] = seen.value
                dispatcher.saw(here, seen.score, seen.alarm)
                if seen.alarm and only in (None, here):
                    yield time, here, shown[here][-1], seen.box
            there = dispatcher.next("1", values)
            time, here = time + 1 + int(fleet.site.travel[here, there]), there

    def delay(self, policy, share, case, event, run):
        """In pictures, while the other regions are quiet. Infinite if the event ends unfound."""
        clips = [event if each is case else each.quiet for each in self.cases]
        for time, _, picture, box in self.alarms(policy, share, clips, run, len(event), self.cases.index(case)):
            if time >= event.onset and case.marked(picture, box) is not False:
                return time - event.onset
        return np.inf

    def false_alarms(self, policy, share, runs):
        """Their number in so many quiet patrols, and the time that those took."""
        clips, count = [case.quiet for case in self.cases], 0
        until = int(np.clip(max(map(len, clips)), *QUIET_TIME))
        for run in range(runs):
            last = np.full(len(clips), -BURST)
            for time, here, picture, box in self.alarms(policy, share, clips, run, until):
                if time - last[here] >= BURST and not self.cases[here].marked(picture, box):
                    count, last[here] = count + 1, time
        return count, runs * until


class Study:
    """The cases in order, so many to a site. The last site is filled up with the first cases, playing quiet."""

    def __init__(self, cases, regions=4, hop=3, runs=None):
        self.cases = cases
        self.sites = [
            RecordedSite([cases[(first + at) % len(cases)] for at in range(regions)], hop, first)
            for first in range(0, len(cases), regions)
        ]
        self.runs = runs or self.sites[0].lap
        self.events = [(self.sites[at // regions], case, each) for at, case in enumerate(cases) for each in case.events]
        self.lengths = np.array([len(event) - event.onset for _, _, event in self.events])

    def delays(self, policy, share):
        """(events, runs)"""
        runs = range(self.runs)
        return np.array([[site.delay(policy, share, *event, run) for run in runs] for site, *event in self.events])

    def means(self, delays):
        """Each event's mean delay. A miss counts as the event's length, which flatters a policy that misses."""
        return np.minimum(delays, self.lengths[:, None]).mean(axis=1)

    def false_alarms(self, policy, share):
        return np.sum([site.false_alarms(policy, share, self.runs) for site in self.sites], axis=0)

    def share_for(self, policy, *, lower):
        """The lowest share that keeps to FALSE_ALARM_EVERY, or else the highest that is tried."""

        def keeps(share):
            count, time = self.false_alarms(policy, share)
            return count * FALSE_ALARM_EVERY <= time

        best = next(filter(keeps, RAISED), RAISED[-1])
        for share in LOWERED if lower and best == 1 else ():
            if not keeps(share):
                break
            best = share
        return best

    def simulated(self, policy, share):
        """What `simulate` predicts for the regions of the events."""
        worlds = {site: site.pipeline(policy, share).patrol.world for site, _, _ in self.events}
        delays = {site: estimate(world, runs=250, false_alarms=False)["delay"] for site, world in worlds.items()}
        return np.mean([delays[site][case.name] for site, case, _ in self.events])

    def fixed_cameras(self):
        """(events, 1): the delays with a camera at every region, which misses no picture."""
        return np.array(
            [[RecordedSite([case], 0).delay("round-robin", 1.0, case, event, 0)] for _, case, event in self.events]
        )


def with_interval(values, over=None, digits=1):
    """The mean, or the ratio of two, with a 95% bootstrap interval over the events."""
    over = np.ones(len(values)) if over is None else over
    draws = np.random.default_rng(0).integers(len(values), size=(10_000, len(values)))
    low, high = np.percentile(values[draws].sum(axis=1) / over[draws].sum(axis=1), [2.5, 97.5])
    return f"{values.sum() / over.sum():.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def report(study, thresholds="raised", policies=POLICIES):
    def row(*cells):
        print("|", " | ".join(map(str, cells)), "|", flush=True)

    aside = np.array([case in study.cases[2::3] for _, case, _ in study.events])
    print(f"{len(aside)} events, {aside.sum()} of them in every third case; {study.runs} runs of each\n")
    row("Policy", "Threshold", "False alarms", "Found", "Delay", "Gain", "Gain, every third case", "`simulate`")
    row(*["---"] * 8)
    base = None
    for policy in policies:
        share = 1.0 if thresholds == "default" else study.share_for(policy, lower=thresholds == "free")
        delays = study.delays(policy, share)
        means = study.means(delays)
        base = means if base is None else base
        row(
            f"`{policy}`",
            f"{share:g}",
            "{} in {:,}".format(*study.false_alarms(policy, share)),
            f"{np.isfinite(delays).mean():.0%}",
            with_interval(means),
            with_interval(base, means, 2),
            f"{base[aside].sum() / means[aside].sum():.2f}" if aside.any() else "",
            f"{study.simulated(policy, share):.1f}",
        )
        for case in study.cases:
            case.save()
    delays = study.fixed_cameras()
    means = study.means(delays)
    found = f"{np.isfinite(delays).mean():.0%}"
    row("Fixed cameras", 1, "", found, with_interval(means), with_interval(base, means, 2), "", "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", type=Path, help="folders with calibrate/, watch/ and truth.csv")
    parser.add_argument("--regions", type=int, default=4, help="of one site (default: 4)")
    parser.add_argument("--hop", type=int, default=3, help="pictures that pass during a move (default: 3)")
    parser.add_argument("--runs", type=int, help="of each event (default: one for each phase of a lap)")
    parser.add_argument(
        "--thresholds",
        choices=("raised", "free", "default"),
        default="raised",
        help="raised until false alarms are rare enough, free to fall as well, or left as they are",
    )
    parser.add_argument("--policies", nargs="+", default=POLICIES, help="gains are over the first")
    parser.add_argument("--busy", action="store_true", help="also use events that follow closely on others")
    parser.add_argument("--cache", type=Path, help="keep models and judgements here; empty it if detection changes")
    options = parser.parse_args()
    if not 2 <= options.regions <= len(options.cases) or options.hop < 0 or (options.runs or 0) < 0:
        parser.error("give 2 or more regions, at least as many cases, and no negative hop or runs")
    if len({folder.name for folder in options.cases}) < len(options.cases):
        parser.error("two cases have one name; name each once")
    for folder in options.cases:
        if not (folder / "truth.csv").is_file():
            parser.error(f"{folder} has no truth.csv; name the folders of cases")
    cv2.setNumThreads(1)
    with TemporaryDirectory() as scratch:
        store = options.cache or Path(scratch)
        store.mkdir(parents=True, exist_ok=True)
        study = Study(
            [Case(folder, store, options.busy) for folder in options.cases], options.regions, options.hop, options.runs
        )
        if not study.events:
            parser.error("no event follows on enough quiet pictures; name a case with one")
        report(study, options.thresholds, options.policies)


if __name__ == "__main__":
    main()
