"""A command's results, as a table or as JSON."""

import json

from ..aliases import Loose


def print_summary(summary: dict[str, Loose], as_json: bool) -> None:
    if as_json:
        print(json.dumps(summary, indent=2, allow_nan=False))
        return
    blocks = (
        "\n".join(f"{key.replace('_', ' '):18} {_text(value)}" for key, value in each.items())
        for each in summary.get("frames", [summary])
    )
    print(*blocks, sep="\n\n")


def _text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value)) or "-"
    return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
