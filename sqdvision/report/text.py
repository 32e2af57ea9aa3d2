"""Figures in words, for the terminal and for reports alike."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sqdvision.durations import DEFAULT_INTERVAL

if TYPE_CHECKING:
    from sqdvision.detector.model.model import Model

Table = list[list[object]]


def cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
    return "-" if value is None else str(value)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def label_text(label: str | None, name: str | None, confidence: float | None) -> str | None:
    """Such as "animal (dog, 93%)", on one line whatever a plugin's `name` holds."""
    if label is None:
        return None
    details = [" ".join(name.split())] if name and name != label else []
    details += [] if confidence is None else [f"{confidence:.0%}"]
    return f"{label} ({', '.join(details)})" if details else label


def labels_of(incidents: Sequence[dict[str, Any]]) -> str | None:
    """The distinct labels among an observation's `incidents`."""
    return ", ".join(dict.fromkeys(each["label"] for each in incidents if each["label"])) or None


def with_labels(table: Sequence[Sequence[object]], labels: Sequence[str | None]) -> Table:
    """With a last column of `labels`, if any row has one."""
    if not any(labels):
        return [list(row) for row in table]
    return [[*row, label] for row, label in zip(table, ["Label", *labels], strict=True)]


def false_alarm_note(model: "Model", interval: float) -> str:
    """A rate is given only for the kind of model, and the setting, at which real pictures have borne it out."""
    from sqdvision.detector.model.model import fit_of

    if model.method == "global":
        return "The global method's rate of false alarms has not been measured on cameras, and may be far higher."
    if interval == DEFAULT_INTERVAL and fit_of(model).view.rough:
        return "At this setting, 1 in 10 to 20 real revisits in which nothing had changed gave a false alarm."
    if interval == DEFAULT_INTERVAL:
        return f"At this setting, the cameras tried gave two or three false alarms in {interval:,.0f} pictures."
    side = "stricter" if interval > DEFAULT_INTERVAL else "keener"
    return f"This setting is {side} than the default, and its rate of false alarms has not been measured on cameras."


def model_lines(model: "Model") -> list[str]:
    from sqdvision.detector.model.model import fit_of

    pictures, note = counted(model.pictures, "picture"), false_alarm_note(model, model.false_alarm_every)
    lines = [
        f"Calibrated on {pictures} by the {model.method} method; {len(model.left_out):,} left out.",
        f"The {model.statistic} threshold is {cell(model.threshold)}. {note}",
    ]
    if fit_of(model).view.rough:
        lines[1:1] = _revisit_lines(model.pictures)
    if (share := fit_of(model).watched_share) < 1:
        lines.append(f"Under its mask, {share:.0%} of the picture is watched.")
    return lines


def _revisit_lines(pictures: int) -> list[str]:
    from sqdvision.detector.calibration.calibrator import FEWEST_PICTURES

    why = "" if pictures < FEWEST_PICTURES else "They align only roughly. "
    return [
        f"{why}Later pictures are judged as revisits: plain changes are found, and nothing faint, such as thin smoke. "
        f"That takes {FEWEST_PICTURES} or more pictures that align exactly.",
        "How much a quiet revisit differs is assumed, not measured here. Each quiet visit that is learnt adds to what "
        "counts as normal.",
    ]


def plan_table(record: dict[str, Any]) -> Table:
    exact, lengths = record.get("exact_delay", {}), record.get("run_lengths", {})
    others = set(record["statistic"].values()) != {"cusum"}
    rows: Table = [["Region", "Vehicle", "Probability", "Threshold"]]
    if others and exact:
        rows[0] += ["Statistic", "Run lengths", "Delay", *(["Quiet looks"] if lengths else [])]
    else:
        rows[0] += ["Delay (Wald, for CUSUM)" if others else "Delay (Wald)"]
        rows[0] += ["Delay (exact)", "Quiet looks (Wald / exact)"] if exact else []
    for name, share in record["routing"].items():
        vehicles = ", ".join(vehicle for vehicle, own in record["vehicles"].items() if name in own["routing"])
        rows.append([name, vehicles, share, record["threshold"][name]])
        if others and exact:
            rows[-1] += [record["statistic"][name], record["method"][name], exact[name]]
            if lengths:
                rows[-1] += ["over " * (name in record["quiet_at_least"]) + cell(lengths[name]["exact"]["quiet"])]
            continue
        rows[-1] += [record["wald_delay"][name]]
        if exact:
            rows[-1] += [exact[name], " / ".join(cell(lengths[name][kind]["quiet"]) for kind in ("wald", "exact"))]
    return rows


def _statistics(record: dict[str, Any]) -> str:
    return " and ".join(dict.fromkeys(record["statistic"].values()))


def _delay_lines(record: dict[str, Any]) -> list[str]:
    statistics = _statistics(record)
    exact = record.get("exact_average_delay")
    head = f"Policy {record['policy']}: average delay"
    if statistics != "cusum" and exact is not None:
        methods = " and ".join(sorted(set(record["method"].values())))
        lines = [f"{head} {cell(exact)} with {statistics}, by {methods} run lengths."]
    else:
        lines = [f"{head} {cell(record['wald_average_delay'])} by Wald's run lengths"]
        lines[0] += " for CUSUM" if exact is None else f", {cell(exact)} by exact ones"
        lines[0] += f". No policy gets below {cell(record['lower_bound'])}."
        lines += [f"These figures do not hold for {statistics}."] * (statistics != "cusum")
    if "false_alarm_interval" in record:
        often = "at most once in" if record["quiet_at_least"] else "about every"
        lines.append(
            f"With {'CUSUM' if statistics == 'cusum' else statistics}, a false alarm comes somewhere {often} "
            f"{cell(record['false_alarm_interval'])}, if looks follow the Gaussians. Real pictures may give far more."
        )
    return [*lines, *record["notes"]]


def plan_lines(record: dict[str, Any]) -> list[str]:
    lines = _delay_lines(record)
    for name, vehicle in list(record["vehicles"].items())[:20]:
        if "tour" in vehicle:
            lines.append(
                f"Vehicle {name} tours {', '.join(vehicle['tour'][:30])}{', ...' * (len(vehicle['tour']) > 30)}."
            )
        elif "chain" in vehicle:
            lines.append(f"Vehicle {name} follows the {vehicle['chain']} chain, whose SLEM is {cell(vehicle['slem'])}.")
    return lines


def _between(limits: list[float] | None) -> str:
    return " to ".join(map(cell, limits)) if limits else "-"


def simulation_table(record: dict[str, Any]) -> Table:
    rows = [[name, delay, _between(record["delay_ci"][name])] for name, delay in record["delay"].items()]
    average = ["(average)", record["average_delay"], _between(record["average_delay_ci"])]
    return [["Region", "Delay", "95% interval"], *rows, average]


def simulation_lines(record: dict[str, Any]) -> list[str]:
    interval, limits = record["false_alarm_interval"], record["false_alarm_interval_ci"]
    return [
        f"Policy {record['policy']} with {_statistics(record)}: {counted(record['runs'], 'run')}, "
        f"seed {record['seed']}.",
        f"False alarms were too rare to measure: they are over {cell(limits[0])} apart."
        if interval is None
        else f"In the simulation, a false alarm comes every {cell(interval)} ({_between(limits)}).",
    ]


def sweep_table(records: Sequence[dict[str, Any]]) -> Table:
    rows: Table = [
        ["Policy", "Statistic", "Set for", "Threshold", "False-alarm interval", "95% interval", "Delay", "95% interval"]
    ]
    for each in records:
        rows.append([each["policy"], each["statistic"], each["false_alarm_every"]])
        if each["skipped"]:
            rows[-1] += [None, "skipped", None, None, None]
            continue
        thresholds = sorted(each["threshold"].values())
        limits = each["false_alarm_interval_ci"]
        rows[-1] += [" to ".join(dict.fromkeys(map(cell, (thresholds[0], thresholds[-1]))))]
        rare = each["false_alarm_interval"] is None
        rows[-1] += [f"over {cell(limits[0])}", None] if rare else [each["false_alarm_interval"], _between(limits)]
        rows[-1] += [each["average_delay"], _between(each["average_delay_ci"])]
    return rows


def sweep_lines(records: Sequence[dict[str, Any]]) -> list[str]:
    done = [each for each in records if not each["skipped"]]
    return [
        *(
            f"Each point has {counted(each['runs'], 'run')} for each region, at seed {each['seed']}."
            for each in done[:1]
        ),
        *(
            f"Skipped {each['policy']} with {each['statistic']} at {cell(each['false_alarm_every'])}. {each['skipped']}"
            for each in records
            if each["skipped"]
        ),
    ]


def claim_verdict(claim: dict[str, Any]) -> str:
    return "skipped" if claim["skipped"] else "held" if claim["held"] else "DID NOT HOLD"


def evaluation_lines(record: dict[str, Any]) -> list[str]:
    what = "painted stains" if "painted" in record else "events"
    lines = [
        f"With {record['statistic']}: {counted(record['false_alarms'], 'false alarm')} in "
        f"{counted(record['quiet'], 'quiet picture')}; {record['found']} of {record['events']} {what} found.",
        f"People would have been told of {record['told']} of them, and of "
        f"{counted(record['false_incidents'], 'false incident')}.",
    ]
    for key in ("smallest", "faintest") if "painted" in record else ():
        best = record[key]
        found = f"{best['width']} px wide and {best['contrast']:.0%} darker" if best else "none"
        lines.append(f"The {key} stain found in most tries: {found}.")
    if "painted" not in record and record["events"]:
        delays = ", ".join("missed" if delay is None else str(delay) for delay in record["delays"][:50])
        lines.append(f"Delays in pictures: {delays}. Median: {cell(record['median_delay'])}.")
    lines += [f"{counted(record[key], 'picture')} went {key}." for key in ("unjudged", "unlabelled") if record[key]]
    return lines


def evaluation_table(record: dict[str, Any]) -> Table:
    from sqdvision.detector.evaluation.evaluation import FACTORS

    rows = [[name, *curve[FACTORS.index(1.0)].values()] for name, curve in record["curves"].items()]
    return [["Statistic", "Threshold", "Found", "Median delay", "False alarms", "Told", "False incidents"], *rows]
