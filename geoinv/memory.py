"""Refusing a job before it runs out of memory."""

import psutil

from geoinv.messages import InputError


def check_memory(needed: float, way_out: str) -> None:
    """Refuse a job that needs more bytes than are free."""
    free = psutil.virtual_memory().available
    if needed > free:
        raise InputError(
            f"This needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {way_out}"
        )
