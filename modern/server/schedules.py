"""Making one schedule, which is done `apart` so that it can be given a time limit."""

from typing import Any

from modern.workflows.schedule import make_schedule


def answer(order: dict[str, Any]) -> dict[str, Any]:
    made = make_schedule(order.pop("size"), **order)
    rating = made.rating | {"record": made.record}
    return {"text": made.text, "rating": rating, "warnings": made.warnings}
