"""Choosing the fastest way to a model that fits in memory."""

from collections.abc import Sequence

from geoinv import cluster
from geoinv.api.surcharges import with_surcharges
from geoinv.forms import Form
from geoinv.messages import InputError
from geoinv.physics.plan import Plan, Route
from geoinv.resources import fits, shortage
from geoinv.settings import Conflict
from geoinv.solvers.method import Needs

PROGRAM_BYTES = 3e8
"""The memory that Python, the libraries and the compiled kernels take, whatever the job."""
_LONGEST_SECONDS = 86_400  # a route that would take over a day is taken only if the user names its operator


def choose(
    plan: Plan, form: Form, needs: Needs | None, operator: str | None, is_bounded: bool = False, norm: str = "smooth"
) -> Route:
    """The fastest of a plan's routes that poses this form, serves a method with these `needs`, and fits in memory.

    `needs` is None for the default method, which then follows from the route. `operator` is the user's choice.
    The route's time and memory include what bounds and the `norm` add.
    """
    _check_operator(plan.routes, form, needs, operator)
    on_workers = cluster.worker_memory() if cluster.worker_count() else 0.0

    def in_full(route: Route) -> Route:
        is_plain = norm == "smooth" and not is_bounded
        return route if is_plain else with_surcharges(route, plan.outline, is_bounded, norm)

    # As a factor, it serves for the routes on coarser meshes too, which are tried for the advice.
    growth = {(each.traits, each.operator): in_full(each).memory / each.memory for each in plan.routes if each.memory}

    def is_too_large_for_workers(route: Route) -> bool:
        return route.spreads > on_workers

    def bytes_here(route: Route) -> float:
        elsewhere = 0 if is_too_large_for_workers(route) else route.spreads
        return PROGRAM_BYTES + growth.get((route.traits, route.operator), 1) * route.memory - elsewhere

    def timely(routes: Sequence[Route]) -> list[Route]:
        serving = _serving(routes, form, needs, operator)
        return [route for route in serving if operator or route.seconds < _LONGEST_SECONDS]

    def fitting(routes: Sequence[Route]) -> list[Route]:
        return [route for route in timely(routes) if fits(bytes_here(route))]

    able = fitting(plan.routes)
    if able:
        best = min(able, key=lambda route: route.seconds)
        uses_cluster = best.uses_cluster and not is_too_large_for_workers(best)
        return in_full(best)._replace(memory=bytes_here(best), uses_cluster=uses_cluster)

    smallest = min(timely(plan.routes) or _serving(plan.routes, form, needs, operator), key=bytes_here)
    least = bytes_here(smallest)
    sentences = ["This would take more than a day." if fits(least) else shortage(least)]
    if cluster.worker_count() and is_too_large_for_workers(smallest):
        sentences.append(cluster.shortage(smallest.spreads))
    sentences.append(plan.way_out(lambda routes: bool(fitting(routes))))
    if needs not in (None, Needs.PRODUCTS) and len(_serving(plan.routes, form, None, None)) > 1:
        sentences.append("The default method needs no whole matrix.")
    raise InputError(" ".join(sentences))


def _serving(routes: Sequence[Route], form: Form, needs: Needs | None, operator: str | None) -> list[Route]:
    kept = [route for route in routes if route.traits.form is form]
    if needs is Needs.PRODUCTS:
        kept = [route for route in kept if not route.traits.is_factorized] or kept
    elif needs is not None:
        kept = kept[:1]
    return [route for route in kept if operator in (None, route.operator)]


def _check_operator(routes: Sequence[Route], form: Form, needs: Needs | None, operator: str | None) -> None:
    if _serving(routes, form, needs, operator):
        return
    able = ", ".join(dict.fromkeys(route.operator for route in _serving(routes, form, needs, None)))
    if not _serving(routes, form, None, operator):
        raise Conflict(f"Unknown operator '{operator}' for this model. Choose from: {able}.", "operator")
    if needs is Needs.PRODUCTS:
        message = f"This method takes only products, which --operator {operator} does not serve. Choose from: {able}."
    else:
        message = f"This method or rule needs the whole matrix, which --operator {operator} does not store."
    raise Conflict(message, "operator", "rule", "method")
