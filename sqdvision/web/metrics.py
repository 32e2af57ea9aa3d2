"""Prometheus metrics, read from the site at each scrape."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sqdvision.web.service import Service

_GAUGES = {
    "statistic": ("statistic", "The region's statistic after its last picture."),
    "threshold": ("threshold", "The level at which it alarms."),
    "coverage": ("coverage", "The share of its watched area that its last picture let be judged."),
    "age": ("picture_age_seconds", "The time since its last picture."),
}
_RATES = {
    "asked": ("asked_rate", "The pictures a second that a live region should judge."),
    "achieved": ("achieved_rate", "The pictures a second that it has lately stored."),
    "overloaded": ("overloaded", "1 while it is behind for want of processor time."),
}
_OUTPUTS: dict[str, tuple[type[GaugeMetricFamily | CounterMetricFamily], str]] = {
    "up": (GaugeMetricFamily, "0 from a failed try until the next success."),
    "waiting": (GaugeMetricFamily, "Messages that wait for the output."),
    "set_aside": (GaugeMetricFamily, "Refused messages that wait for the operator."),
    "held_back": (GaugeMetricFamily, "Messages over the hourly limit that wait to be summed up."),
    "delivered": (CounterMetricFamily, "Messages delivered."),
    "without_picture": (CounterMetricFamily, "Messages that were taken only without their picture."),
    "failures": (CounterMetricFamily, "Failed tries to deliver a message."),
}


class SiteCollector(Collector):
    def __init__(self, service: Service) -> None:
        self.service = service

    def collect(self) -> Iterator[Metric]:
        site = self.service.site
        status = site.roster.status()
        pictures = CounterMetricFamily("sqdvision_observations", "Pictures stored.", labels=["region", "status"])
        alarms = CounterMetricFamily("sqdvision_alarms", "Pictures that raised an alarm.", labels=["region"])
        dropped = CounterMetricFamily("sqdvision_dropped_frames", "Live frames passed over.", labels=["region"])
        states = GaugeMetricFamily("sqdvision_region_state", "1 for the region's state.", labels=["region", "state"])
        shares = GaugeMetricFamily("sqdvision_routing_probability", "The probability of a look.", labels=["region"])
        incidents = GaugeMetricFamily("sqdvision_open_incidents", "Incidents that are open.", labels=["region"])
        gauges = {
            key: GaugeMetricFamily(f"sqdvision_{name}", text, labels=["region"])
            for key, (name, text) in (_GAUGES | _RATES).items()
        }
        for name, region in status["regions"].items():
            for kind in ("ok", "unreadable", "unregistered", "learning"):
                pictures.add_metric([name, kind], site.recorder.counts[name, kind])
            alarms.add_metric([name], site.recorder.counts[name, "alarm"])
            dropped.add_metric([name], region["dropped"])
            states.add_metric([name, region["state"]], 1)
            incidents.add_metric([name], len(region["incidents"]))
            shares.add_metric([name], status["routing"][name])
            values = region | (self.service.rate(name) or {})
            for key, gauge in gauges.items():
                if values.get(key) is not None:
                    gauge.add_metric([name], values[key])
        yield from (pictures, alarms, dropped, states, shares, incidents, *gauges.values())
        waiting = sum(site.store.outbox.waiting().values())
        yield GaugeMetricFamily("sqdvision_waiting_messages", "Messages not yet delivered.", waiting)
        outputs = [sender.health() for sender in site.roster.layout.senders]
        for key, (make, text) in _OUTPUTS.items():
            family = make(f"sqdvision_output_{key}", text, labels=["output"])
            for output in outputs:
                family.add_metric([output["name"]], output["state"] == "ok" if key == "up" else output[key])
            yield family
