"""Choosing the fastest way to a model that fits in memory."""

from collections.abc import Sequence

from geoinv import cluster
from geoinv.messages import InputError, check_choice
from geoinv.physics.plan import Plan, Route
from geoinv.resources import fits, shortage

PROGRAM_BYTES = 3e8
_LONGEST = 86_400  # seconds


def choose(plan: Plan, needs_matrix: bool | None, operator: str | None) -> Route:
    """`needs_matrix` is None for the default method, which the route then names."""
    if operator is not None:
        check_choice("operator", operator, list(dict.fromkeys(route.operator for route in plan.routes)))
    on_workers = cluster.worker_memory() if cluster.worker_count() else 0.0

    def serving(routes: Sequence[Route]) -> list[Route]:
        kept = routes[:1] if needs_matrix else routes
        kept = [route for route in kept if needs_matrix is not False or route.method != "tikhonov"]
        return [route for route in kept if operator in (None, route.operator)]

    def needed(route: Route) -> float:
        return PROGRAM_BYTES + route.memory - (route.spreads if route.spreads <= on_workers else 0)

    def fitting(routes: Sequence[Route]) -> list[Route]:
        return [route for route in serving(routes) if fits(needed(route)) and (operator or route.seconds < _LONGEST)]

    if not (routes := serving(plan.routes)):
        raise InputError(f"This method or rule needs the whole matrix, which --operator {operator} does not store.")
    if not (able := fitting(plan.routes)):
        least = min(
            needed(route) for route in [each for each in routes if operator or each.seconds < _LONGEST] or routes
        )
        cause = "This would take more than a day." if fits(least) else shortage(least)
        other = " The default method needs no whole matrix." * bool(needs_matrix and len(plan.routes) > 1)
        raise InputError(f"{cause} {plan.way_out(lambda routes: bool(fitting(routes)))}{other}")
    best = min(able, key=lambda route: route.seconds)
    return best._replace(memory=needed(best))
