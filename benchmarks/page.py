"""The measurements as Markdown tables and a plot."""

from pathlib import Path

_WRONG_BY = 1e-3  # of a plan's exact loss: a bound so far above it is no matter of tolerances
_CONTENDERS = {
    "tiepoint": ("Tiepoint", "#1f6fb2", "o"),
    "cones": ("Tiepoint's cone model in SCIP", "#c77c00", "s"),
    "textbook": ("Textbook model in SCIP", "#555555", "^"),
    "cplex": ("Textbook model in CPLEX", "#2e8b57", "v"),
}


def tables(results: dict) -> str:
    """One section for each kind of measurement that was made."""
    sections = [results["machine"]]
    for key, title in (("switching", "Switching"), ("dg", "DG"), ("reach", "Reach")):
        if rows := [_solve_row(row) for row in results.get(key, ())]:
            header = list(max(rows, key=len))
            cells = [[row.get(name, "not run") for name in header] for row in rows]
            sections += [f"### {title}", _table(header, cells)]
    if "outages" in results:
        sections += ["### Outages", _table(["On Oberrhein", "Wall clock"], results["outages"])]
    if "hosting" in results:
        sections += ["### Hosting", _table(["On Oberrhein", "Wall clock"], results["hosting"])]
    if "scale" in results:
        header = ["CPU time", "300 buses", "30,000 buses", "Ratio", "Once, on 30,000"]
        sections += ["### Many feeders", _table(header, results["scale"])]
    if "flow" in results:
        header = ["Buses", "Sweep", "Per bus", "pandapower ÷ sweep", "power-grid-model ÷ sweep"]
        sections += ["### Load flow", _table(header, [_flow_row(row) for row in results["flow"]])]
    if "year" in results:
        sections += ["### A year's load flow", *_year(results["year"])]
        sections += ["### A year's plan", _year_solves(results["year"]["solves"])]
    if "commands" in results:
        sections += ["### Whole commands", _table(["Command", "Wall clock"], results["commands"])]
    return "\n\n".join(sections) + "\n"


def plot(rows: list[dict], path: Path) -> None:
    """Time against size. A hollow mark is a run that reached its limit without a proof."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    axes = figure.subplots()
    for key, (name, colour, marker) in _CONTENDERS.items():
        axes.scatter([], [], marker=marker, color=colour, label=name)
        for row in (
            row for row in rows if "seconds" in row.get(key, ()) and "`" not in row["name"]
        ):
            face = colour if row[key]["proved"] else "none"
            point = row["tiepoint"]["buses"], row[key]["seconds"]
            axes.scatter(*point, marker=marker, edgecolors=colour, facecolors=face, s=42)
    axes.scatter([], [], edgecolors="black", facecolors="none", label="Hollow: stopped, no proof")
    axes.set(xscale="log", yscale="log", xlabel="Buses", ylabel="Seconds to prove a gap of 0.01%")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=130)


def _table(header: list[str], rows: list) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _solve_row(row: dict) -> dict[str, str]:
    """The cells, by their headings."""
    ours, known = row["tiepoint"], row["best_known"]
    cells = {"Problem": row["name"], "Buses": str(ours["buses"])}
    if known is None:
        cells["Loss, kW"] = "no plan" if ours["value"] is None else f"{ours['value']:.3f}"
    else:
        cells["Value"] = "no plan" if ours["value"] is None else f"{ours['value']:.6g}"
        cells |= {"Best known": f"{known:.6g}", "Gap asked": f"{100 * ours['gap_asked']:g}%"}
    runs = {key: row[key] for key in _CONTENDERS if key in row}
    values = [run["value"] for run in runs.values() if run.get("value") is not None]
    best = min(values, default=None)  # only Tiepoint solves the objectives that are maximised
    for key, run in runs.items():
        if key != "tiepoint" and best and (run.get("bound") or 0) > (1 + _WRONG_BY) * best:
            runs[key] = {"skipped": "wrong bound"}
        cells[_CONTENDERS[key][0]] = _cell(runs[key], best)
    for key, solver in (("textbook", "SCIP"), ("cplex", "CPLEX")):
        if key in runs:
            cells[f"{solver} ÷ Tiepoint"] = _ratio(runs[key], ours)
    return cells


def _ratio(peer: dict, ours: dict) -> str:
    if "skipped" in peer or not ours["proved"]:
        return "-"
    times = peer["seconds"] / ours["seconds"]
    if peer["proved"]:
        return f"{times:,.0f}" if times >= 10 else f"{times:.2g}"
    return f"> {int(times):,}" if times > 1 else "-"


def _cell(run: dict, best: float | None) -> str:
    """An open gap is measured against the best plan found, which favours a poorer plan."""
    if "skipped" in run:
        return run["skipped"]
    rounded_s = float(format(run["seconds"], ".2g"))
    seconds, memory = f"{rounded_s:g} s", f"{run['peak_mb']:.0f} MB"
    if run["proved"]:
        return f"{seconds}, {memory}"
    if not best:
        return f"no plan at {seconds}, {memory}"
    return f"{abs(1 - max(0, run['bound'] or 0) / best):.1%} gap at {seconds}, {memory}"


def _year(year: dict) -> list[str]:
    """A sentence and a table. Every time is also given for one step, as the steps differ."""
    first = year["tiepoint"][0]
    ours_s = first["flow_seconds"] / first["steps"]

    def row(
        name: str, steps: int, seconds: float, memory: str = "", differs: str = ""
    ) -> list[str]:
        each_s = seconds / steps
        times = f"{seconds:.3g} s", f"{1e6 * each_s:,.1f} µs", f"{each_s / ours_s:,.2f}"
        return [name, f"{steps:,}", *times, memory, differs]

    rows = [
        row(name, run["steps"], run[key], f"{run['peak_mb']:.0f} MB" * (key == "flow_seconds"))
        for key, name in (
            ("flow_seconds", "`flow`"),
            ("judge_seconds", "judging a plan in `solve`"),
        )
        for run in year["tiepoint"]
    ]
    for key, name in (
        ("pgm", "power-grid-model, batch"),
        ("pandapower", "pandapower, time series"),
    ):
        peer = year[key]
        rows.append(row(name, peer["steps"], peer["seconds"], "", f"{peer['difference']:.0e}"))
    header = ["", "Steps", "Time", "Per step", "÷ `flow`", "Memory", "Differs by"]
    lead = f"SimBench {year['grid']}, {year['buses']} buses, loses {year['loss_mwh']:.3f} MWh."
    lead += " Each step's loss is compared with power-grid-model's, and its lowest voltage with"
    lead += " pandapower's, which solves an even sample of the steps."
    return [lead, _table(header, rows)]


def _year_solves(runs: list[dict]) -> str:
    rows = [
        [
            run["grid"],
            "its own" if run["own_limits"] else "0.90 to 1.10 pu",
            *(f"{run[key]:.3f}" for key in ("before_loss_mwh", "loss_mwh")),
            *("-" if seconds is None else f"{seconds:.3g} s" for seconds in run["seconds_to_gaps"]),
            f"{run['gap']:.3%} at {run['seconds']:.3g} s",
            f"{run['peak_mb']:.0f} MB",
            f"{run['difference']:.0e}",
        ]
        for run in runs
    ]
    header = ["Grid", "Voltage limits", "Today, MWh", "Plan, MWh", "Gap of 1%", "Of 0.1%", "End"]
    return _table([*header, "Memory", "power-grid-model differs by"], rows)


def _flow_row(row: dict) -> list[str]:
    sweep_s = row["sweep"]
    return [
        f"{row['buses']:,}",
        f"{1e3 * sweep_s:.3g} ms",
        f"{1e9 * sweep_s / row['buses']:.0f} ns",
        f"{row['pandapower'] / sweep_s:.0f}",
        f"{row['pgm'] / sweep_s:.1f}",
    ]
