"""Filling a web page from its template. Every value is escaped, so that text from a user's file stays text."""

from pathlib import Path
from typing import Any

import jinja2

from geoinv.files import PathLike, replacing


def write(template: str, path: PathLike, **values: Any) -> Path:
    """Write the page whole, or not at all."""
    loader = jinja2.PackageLoader("geoinv.views")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    with replacing(path) as temporary:
        temporary.write_text(environment.get_template(template).render(**values), encoding="utf-8", errors="replace")
    return Path(path)
