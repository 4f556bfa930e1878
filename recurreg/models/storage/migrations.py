"""Bringing what an earlier release saved up to today's format."""

from typing import Any

VERSION = 2


def upgrade(version: int, model: str, options: dict[str, Any], state: dict[str, Any]) -> None:
    """Rewrite, in place, the decoded `options` and `state` of a file of some `version`."""
    if version < 2 and model not in ("VirtualAge", "AdditiveCompetingRisks"):
        state["results"]["support"] = None
