"""New records against stored ones."""

from collections import Counter
from pathlib import Path
from typing import Any

from loglrtr.experiments.lab import read_record


def _scores(folder: Path, experiment: str) -> dict[str, tuple[str, float]]:
    """Return the name and the PSNR of each scored trial, by its labels.

    Labels still match where a search has chosen other options. A search's own trials share
    their labels, and go by their names.
    """
    path = folder / f"{experiment}.json"
    rows = read_record(path)["rows"] if path.exists() else []
    labels = [str([row[key] for key in sorted(row) if key not in ("run", "stop")]) for row in rows]
    counts, found = Counter(labels), {}
    for label, row in zip(labels, rows, strict=True):
        record = read_record(folder / "runs" / f"{row['run']}.json") if row["run"] else {}
        if (psnr := record.get("scores", {}).get("psnr")) is not None:
            found[label if counts[label] == 1 else row["run"]] = row["run"], psnr
    return found


def compare(new: Path, stored: Path, experiments: list[str]) -> list[dict[str, Any]]:
    """Return a row for each experiment, and one for all, with the PSNR that differs most."""
    rows: list[dict[str, Any]] = []
    for experiment in experiments:
        ours, theirs = _scores(new, experiment), _scores(stored, experiment)
        both = [(*ours[key], theirs[key][1]) for key in ours if key in theirs]
        if ours or theirs:
            row: dict[str, Any] = {"Experiment": experiment, "Compared": len(both)}
            row["Unmatched"] = len(ours.keys() ^ theirs.keys())
            if both:
                trial, now, then = max(both, key=lambda each: abs(each[1] - each[2]))
                row |= {"Trial": trial, "New": now, "Stored": then, "Difference": now - then}
            rows.append(row)
    largest = max(rows, key=lambda row: abs(row.get("Difference", 0)), default={})
    totals = {key: sum(row[key] for row in rows) for key in ("Compared", "Unmatched")}
    return [*rows, largest | {"Experiment": "all"} | totals]


def changed_verdicts(new: Path, stored: Path) -> list[str]:
    """Return the numbers of the claims and questions that are now judged otherwise."""
    verdicts: list[set[tuple[str, ...]]] = []
    for folder in new, stored:
        paths = (folder / "tables" / f"{name}.json" for name in ("claims", "questions"))
        rows = [row for path in paths if path.exists() for row in read_record(path)["rows"]]
        verdicts.append({tuple(row[:-1]) for row in rows})  # The last cell has the figures.
    return sorted(row[0] for row in verdicts[0] - verdicts[1])
