"""The measurements as Markdown tables and a plot."""

from pathlib import Path

_CONTENDERS = {
    "tiepoint": ("Tiepoint", "#1f6fb2", "o"),
    "cones": ("Tiepoint's cone model in SCIP", "#c77c00", "s"),
    "textbook": ("Textbook model in SCIP", "#555555", "^"),
}


def tables(results: dict) -> str:
    """One section for each kind of measurement that was made."""
    sections = [results["machine"]]
    for key, title in (("switching", "Switching"), ("dg", "DG")):
        if key in results:
            header = [
                "Problem",
                "Buses",
                "Loss, kW",
                *(name for name, _, _ in _CONTENDERS.values()),
            ]
            rows = [_solve_row(row) for row in results[key]]
            sections += [f"### {title}", _table([*header, "Textbook ÷ Tiepoint"], rows)]
    if "flow" in results:
        header = ["Buses", "Sweep", "Per bus", "pandapower ÷ sweep", "power-grid-model ÷ sweep"]
        sections += ["### Load flow", _table(header, [_flow_row(row) for row in results["flow"]])]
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
        for row in (row for row in rows if key in row):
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


def _solve_row(row: dict) -> list[str]:
    ours, textbook, ratio = row["tiepoint"], row.get("textbook"), "-"
    if textbook and ours["proved"]:
        times = textbook["seconds"] / ours["seconds"]
        ratio = f"{times:,.0f}" if textbook["proved"] else f"> {int(times):,}" if times > 1 else "-"
    loss = "no plan" if ours["value"] is None else f"{ours['value']:.3f}"
    cells = [_cell(row.get(key), ours["value"]) for key in _CONTENDERS]
    return [row["name"], str(ours["buses"]), loss, *cells, ratio]


def _cell(run: dict | None, best_kw: float) -> str:
    """An open gap is measured against the best plan known, which favours a poorer plan."""
    if run is None:
        return "not run"
    rounded_s = float(format(run["seconds"], ".2g"))
    seconds, memory = f"{rounded_s:g} s", f"{run['peak_mb']:.0f} MB"
    if run["proved"]:
        return f"{seconds}, {memory}"
    gap = 1 - max(0, run["bound"] or 0) / min(best_kw, run["value"] or best_kw)
    return f"{gap:.1%} gap at {seconds}, {memory}"


def _flow_row(row: dict) -> list[str]:
    sweep_s = row["sweep"]
    return [
        f"{row['buses']:,}",
        f"{1e3 * sweep_s:.3g} ms",
        f"{1e9 * sweep_s / row['buses']:.0f} ns",
        f"{row['pandapower'] / sweep_s:.0f}",
        f"{row['pgm'] / sweep_s:.1f}",
    ]
