"""Figures in words, for the terminal and for reports alike."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sqdvision.model.model import Model

Table = list[list[object]]


def cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
    return "-" if value is None else str(value)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def model_lines(model: "Model") -> list[str]:
    rate = (
        f" ({cell(model.false_alarm_every / model.rate / 3600)} h at {model.rate:.3g} a second)" if model.rate else ""
    )
    lines = [
        f"Calibrated on {model.pictures:,} pictures by the {model.method} method; {len(model.left_out):,} left out.",
        f"The {model.statistic} threshold is {cell(model.threshold)}, set for one false alarm in "
        f"{model.false_alarm_every:,.0f} pictures{rate}.",
    ]
    if model.extrapolated:
        lines.append(f"That is an extrapolation: it goes far past what {counted(model.pictures, 'picture')} can show.")
    return lines


def plan_table(record: dict[str, Any]) -> Table:
    exact, lengths = record.get("exact_delay", {}), record.get("run_lengths", {})
    rows: Table = [["Region", "Vehicle", "Probability", "Threshold", "Delay (Wald)"]]
    rows[0] += ["Delay (exact)", "Quiet looks (Wald / exact)"] if exact else []
    for name, share in record["routing"].items():
        vehicles = ", ".join(vehicle for vehicle, own in record["vehicles"].items() if name in own["routing"])
        rows.append([name, vehicles, share, record["threshold"][name], record["wald_delay"][name]])
        if exact:
            rows[-1] += [exact[name], " / ".join(cell(lengths[name][kind]["quiet"]) for kind in ("wald", "exact"))]
    return rows


def plan_lines(record: dict[str, Any]) -> list[str]:
    lines = [f"Policy {record['policy']}: average delay {cell(record['wald_average_delay'])} by Wald's run lengths"]
    if "exact_average_delay" in record:
        lines[0] += f", {cell(record['exact_average_delay'])} by exact ones"
        lines.append(f"With CUSUM, a false alarm comes somewhere about every {cell(record['false_alarm_interval'])}.")
    lines[0] += f". No policy gets below {cell(record['lower_bound'])}."
    for name, vehicle in list(record["vehicles"].items())[:20]:
        if "tour" in vehicle:
            lines.append(
                f"Vehicle {name} tours {', '.join(vehicle['tour'][:30])}{', ...' * (len(vehicle['tour']) > 30)}."
            )
        elif "chain" in vehicle:
            lines.append(f"Vehicle {name} follows the {vehicle['chain']} chain, whose SLEM is {cell(vehicle['slem'])}.")
    return lines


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
    from sqdvision.calibration.evaluation import FACTORS

    rows = [[name, *curve[FACTORS.index(1.0)].values()] for name, curve in record["curves"].items()]
    return [["Statistic", "Threshold", "Found", "Median delay", "False alarms", "Told", "False incidents"], *rows]
