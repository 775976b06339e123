"""A command's results, as a table or as JSON."""

import json

from ..support.types import Loose

_LISTED = 24  # JSON has all.


def print_summary(summary: dict[str, Loose], as_json: bool) -> None:
    if as_json:
        print(json.dumps(summary, indent=2, allow_nan=False))
        return
    blocks = (
        "\n".join(f"{key.replace('_', ' '):18} {_text(value)}" for key, value in each.items())
        for each in summary.get("frames", [summary])
    )
    print(*blocks, sep="\n\n")


def print_table(rows: list[dict[str, Loose]]) -> None:
    for cells in ([key.replace("_", " ") for key in rows[0]], *(row.values() for row in rows)):
        print("".join(f"{_text(cell):15}" for cell in cells).rstrip())


def _text(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_text(each)}" for name, each in value.items()) or "-"
    if isinstance(value, list):
        items = [f"({_text(each)})" if isinstance(each, list) else _text(each) for each in value]
        return ", ".join(items[:_LISTED] + ["..."] * (len(items) > _LISTED)) or "-"
    return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
