"""The report's sections on the slices of a stack, the reflection image and the calibration."""

from html import escape
from typing import Any

from fwi.app.report.page import table
from fwi.calibration.summary import CalibrationSummary, sentences


def details(summary: dict[str, Any]) -> list[str]:
    """Return those of the three sections that apply to a run, in HTML."""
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
        items = (f"<li>{escape(text)}</li>" for text in sentences(CalibrationSummary(**found)))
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
    late = ""
    if not facts["pulse_known"]:
        late = " The pulse is not known, so its own delay is in the depths."
    return (
        f"The echoes of {facts['traces']} traces, from {low:.2g} to {high:.2g} MHz, were focused "
        f"through {through}, in {facts['views']} view(s). The angle between an emitter and a "
        f"receiver is up to {facts['angle']:.0f} degrees.{late}"
    )
