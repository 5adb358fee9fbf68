"""The summary of a stack, and the report's sections on slices, reflection and calibration."""

from html import escape
from typing import Any

from fwi.app.report.page import table
from fwi.app.report.scores import compare
from fwi.calibration.findings import Findings, sentences
from fwi.core.medium import Medium

_OF_FIRST = "calibration", "levels", "rays", "reflection"
_OF_EACH = "finished", "seconds", "warnings", "fit", "rmse"


def summary(
    stack: dict[str, Any],
    slices: dict[int, dict[str, Any]],
    image: Medium | None,
    truth: Medium | None,
) -> dict[str, Any]:
    """From the stack's checkpoint, and the summaries of the slices that have begun."""
    first, where, seconds = (
        slices.get(stack["first"], {}),
        dict[str, list[int]](),
        dict[str, float](),
    )
    for index, one in slices.items():
        for warning in one.get("warnings", []):
            where.setdefault(warning, []).append(index)
        seconds |= {stage: seconds.get(stage, 0) + time for stage, time in one["seconds"].items()}
    found = {key: first[key] for key in _OF_FIRST if key in first}
    # Slices that ran side by side share their wall time.
    share = stack["seconds"] / (sum(seconds.values()) or 1)
    found["seconds"] = {stage: share * time for stage, time in seconds.items()}
    found["warnings"] = stack["warnings"] + [
        f"Slice{'s' * (len(indices) > 1)} {', '.join(map(str, indices))}: {warning}"
        for warning, indices in where.items()
    ]
    found["slices"] = [
        {"height": float(height), "finished": False}
        | {key: value for key, value in slices.get(index, {}).items() if key in _OF_EACH}
        for index, height in enumerate(stack["heights"])
    ]
    is_finished = stack["finished"] and all(one["finished"] for one in found["slices"])
    found |= {"first_slice": stack["first"], "finished": is_finished}
    if image and truth and is_finished:
        found["rmse"] = compare(image, truth)
    return found


def details(summary: dict[str, Any]) -> list[str]:
    parts = []
    if "slices" in summary:
        parts += ["<h2>Slices</h2>", _slices(summary["slices"])]
        parts.append(
            f"<p>What follows is of slice {summary['first_slice']}, which went first. For the same "
            "of another, run <code>fwi report</code> on its folder in <code>slices</code>.</p>"
        )
    if "reflection" in summary:
        parts += ["<h2>Reflection</h2>", f"<p>{_reflection(summary['reflection'])}</p>"]
    if found := summary.get("calibration"):
        items = (f"<li>{escape(sentence)}</li>" for sentence in sentences(Findings(**found)))
        parts += ["<h2>Calibration</h2>", f"<ul>{''.join(items)}</ul>"]
    return parts


def _slices(slices: list[dict[str, Any]]) -> str:
    columns = {
        "height (mm)": [round(1e3 * one["height"], 2) for one in slices],
        "data left unexplained (%)": [
            round(100 * one["fit"]["residual"], 1) if "fit" in one else "" for one in slices
        ],
        "RMSE (m/s)": [
            round(one["rmse"]["sound_speed"], 2) if "rmse" in one else "" for one in slices
        ],
        "warnings": [
            len(one.get("warnings", [])) if one["finished"] else "not finished" for one in slices
        ],
        "seconds": [round(sum(one.get("seconds", {}).values())) for one in slices],
    }
    shown = {title: values for title, values in columns.items() if set(values) != {""}}
    return table([[*row] for row in zip(range(len(slices)), *shown.values())], ["slice", *shown])


def _reflection(facts: dict[str, Any]) -> str:
    low, high = (end / 1e6 for end in facts["band"])
    through = f"water at {facts['water_speed']:.0f} m/s" if facts["through_water"] else "the image"
    late = " The pulse is not known, so its own delay is in the depths." * (
        not facts["pulse_known"]
    )
    return (
        f"The echoes of {facts['traces']} traces, from {low:.2g} to {high:.2g} MHz, were focused "
        f"through {through}, in {facts['views']} view(s). The angle between an emitter and a "
        f"receiver is up to {facts['angle']:.0f} degrees.{late}"
    )
