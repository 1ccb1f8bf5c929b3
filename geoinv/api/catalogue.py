"""The methods, as a user is told of them."""

from typing import Any

from geoinv.messages import check_choice
from geoinv.solvers.methods import ALIASES, GROUPS, Method

FAMILIES = ("gravity", "interface", "crosshole", "spect", "mt", "fdem", "matrix", "function")


def catalogue(family: str | None = None) -> list[dict[str, Any]]:
    """The facts of each method, or of those that suit one family of problems."""
    if family is not None:
        check_choice("kind", family, FAMILIES)
    return [
        {
            "name": name,
            "group": group,
            "about": method.about,
            "suits": list(method.suits),
            "rules": list(method.rules),
            "needs": _needs(method),
            "settings": [*filter(None, [method.fixed_by]), *method.settings, *["bounds"] * method.keeps_bounds],
            "aliases": [alias for alias, target in ALIASES.items() if target == name],
        }
        for group, methods in GROUPS.items()
        for name, method in methods.items()
        if family is None or family in method.suits
    ]


def _needs(method: Method) -> list[str]:
    """What a method needs beyond the data. None of it need be given."""
    needs = ["noise level"] if method.rules[:1] == ("discrepancy",) else []
    if "function" in method.suits:
        needs.append("Jacobian")
    elif "matrix" in method.suits and "spect" not in method.suits:
        needs.append("whole matrix")
    if method.suits == ("function",) and not method.rules:
        needs.append("exact data")
    return needs
