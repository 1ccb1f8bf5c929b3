"""Bounds on the model of a linear problem, and the weight that goes with them.

The cells that press against a bound form the active set. The objective is minimized within the bounds, and the rule
then chooses the weight again over the cells that stayed free.
"""

import dataclasses

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.messages import Progress, hold_warnings, warn
from geoinv.settings.rules import RULES_THAT_FIND_THE_NOISE
from geoinv.solvers.limits import CONTRADICTED, GREATEST_FALL
from geoinv.solvers.linalg.weighted import Weighted
from geoinv.solvers.linear.admm import Admm, Minimum
from geoinv.solvers.linear.projected_newton import ProjectedNewton
from geoinv.solvers.parameter_choice.spectrum import largest_eigenvalue
from geoinv.solvers.problem import LinearProblem
from geoinv.solvers.regularization.tensor_mesh import Regularization
from geoinv.solvers.request import Request, Solve
from geoinv.solvers.solution import Solution

# These are our own choices.
_MOST_CHOICES = 2  # of the weight over the free cells. Each costs about as much as the model without bounds
_SAME_WEIGHT = 1.5  # two weights within this factor give much the same model
# A weight that took many steps to choose is not chosen again if the bounds hardly bind: if they hold only cells that
# the prior kept nearly still, and change the misfit by less than Lanczos steps resolve it.
_COSTLY_STEPS = 40
_SLIGHT_VARIANCE = 0.05  # the held cells' share of the prior variance
_SLIGHT_MISFIT = 0.005  # its relative rise
_GREATEST_RISE = 10  # of the weight under bounds that contradict the data, whose misfit would pass for noise

# The share of the penalty term by which the objective may stay above its minimum. The model is then within a per
# cent or two of the minimizer. A draft only sets the weights of the next round.
_TOLERANCE = 2e-4
_TOLERANCE_OF_DRAFT = 1e-2


def is_within(problem: LinearProblem, model: Floats) -> bool:
    """Whether a model keeps the problem's bounds, if it has any, in all the cells that can move."""
    low, high = problem.bounds or (-np.inf, np.inf)
    return bool(((low <= model) & (model <= high))[problem.regularization.scale.ravel() > 0].all())


def solve_within(
    solver: Solve, problem: LinearProblem, unbounded: Solution, request: Request, progress: Progress
) -> Solution:
    """Alternate between minimizing at a weight, and choosing the weight with the active set held at its bounds.

    `unbounded` is the solution of `solver`, which ignores the bounds. Its `warnings` have not been given yet, and are
    dropped if the weight is chosen again. A draft keeps the weight of `unbounded`.
    """
    search = _Search(problem, unbounded, _TOLERANCE_OF_DRAFT if request.is_draft else _TOLERANCE, progress)
    choice = unbounded
    iterations = unbounded.iterations
    for _ in range(0 if request.is_draft else _MOST_CHOICES):
        if search.holds_every_cell:
            break
        if choice is unbounded and _keeps_its_weight(unbounded, search.weighted, search.model, search.active_set):
            break
        over_free_cells = _with_cells_fixed(problem, search.model, search.active_set)
        choice = _choose_again(solver, over_free_cells, unbounded, request, progress)
        iterations += choice.iterations
        assert choice.beta is not None
        if 1 / _SAME_WEIGHT < choice.beta / search.beta < _SAME_WEIGHT:
            break
        search.minimize(choice.beta)
        if choice.noise > CONTRADICTED * unbounded.noise:
            break

    if search.holds_every_cell:
        warnings = ["Every cell is at a bound. Widen --bounds, or check their unit."]
        choice = dataclasses.replace(choice, degrees_of_freedom=0, warnings=warnings)
    for warning in choice.warnings:
        warn(warning)
    if not search.is_settled:
        warn("The search within the bounds stopped before it had settled.")

    predicted, coefficients = search.weighted.fit(search.model)
    noise = choice.noise
    if request.rule in RULES_THAT_FIND_THE_NOISE:
        misfit = np.sum(((problem.data - predicted) / problem.relative_errors) ** 2)
        noise = float(np.sqrt(misfit / (predicted.size - (choice.degrees_of_freedom or 0))))
    return dataclasses.replace(
        choice,
        model=search.model,
        predicted=predicted,
        coefficients=coefficients,
        noise=noise,
        beta=search.beta,
        eigenpairs=unbounded.eigenpairs,
        iterations=iterations + search.steps,
        converged=choice.converged and search.is_settled,
        reason=choice.reason if search.is_settled else "the search within the bounds did not settle",
        warnings=[],
        noise_rise=noise / unbounded.noise if unbounded.noise else 1.0,
        is_draft=request.is_draft,
    )


class _Search:
    """The model within the bounds, at first for the weight of the `unbounded` solution.

    The minimization is in the penalty's own unknowns u, where the model is the reference plus scale times u.
    """

    def __init__(self, problem: LinearProblem, unbounded: Solution, tolerance: float, progress: Progress) -> None:
        assert problem.bounds is not None and unbounded.beta is not None
        self.weighted = Weighted(problem)
        self.steps = 0
        self._bounds = problem.bounds
        self._tolerance = tolerance
        self._progress = progress
        self._movable = self.weighted.scale > 0
        low, high = (problem.regularization.unknowns(bound - problem.reference) for bound in problem.bounds)
        self._lowest = np.where(self._movable, low, -np.inf)
        self._highest = np.where(self._movable, high, np.inf)
        self._unknowns = problem.regularization.unknowns(unbounded.model - problem.reference)
        self._largest_eigenvalue = largest_eigenvalue(unbounded.curve["beta"])
        self.minimize(unbounded.beta)

    def minimize(self, beta: float) -> None:
        """Move to the minimum at this weight."""
        self.beta = beta
        self._unknowns, self.is_settled, steps = self._minimum()
        self.steps += steps
        self.active_set = (self._unknowns <= self._lowest) | (self._unknowns >= self._highest)
        self.holds_every_cell = bool(self.active_set[self._movable].all())
        reference = self.weighted.problem.reference
        within = np.clip(reference + self.weighted.scale * self._unknowns, *self._bounds)
        self.model = np.where(self._movable, within, reference)

    def _minimum(self) -> Minimum:
        """By ADMM on a mesh whose data see few directions; by projected Newton steps otherwise, and to finish."""
        problem = self.weighted.problem
        task = (self.weighted, self.beta, self._lowest, self._highest)
        first = Minimum(self._unknowns, is_settled=False, steps=0)
        if isinstance(problem.regularization, Regularization) and not problem.is_mildly_ill_posed:
            condition = self._largest_eigenvalue / self.beta
            first = Admm(*task).minimize(self._unknowns, condition, self._tolerance, self._progress)
        if first.is_settled:
            return first
        second = ProjectedNewton(*task).minimize(first.unknowns, self._progress)
        return second._replace(steps=first.steps + second.steps)


def _choose_again(
    solver: Solve, problem: LinearProblem, unbounded: Solution, request: Request, progress: Progress
) -> Solution:
    """The rule's choice for the `problem` of the free cells, with its warnings kept in it and not yet given.

    The rule does not even look at weights too small to be taken, which would cost the most to resolve.
    """
    assert unbounded.beta is not None
    of_gcv = float(unbounded.curve["beta"][np.argmin(unbounded.curve["gcv"])])  # which gives any other rule its noise
    least, greatest = unbounded.beta / GREATEST_FALL, unbounded.beta * _GREATEST_RISE
    with hold_warnings() as held:
        choice = solver(problem, dataclasses.replace(request, least_weights=(least, of_gcv / GREATEST_FALL)), progress)
    assert choice.beta is not None
    if choice.noise > CONTRADICTED * unbounded.noise and not unbounded.beta <= choice.beta <= greatest:
        return _kept_near(unbounded, choice, float(np.clip(choice.beta, unbounded.beta, greatest)))
    reason = choice.reason
    if choice.beta <= least:
        reason = "so few cells are free that the weight was kept from falling further"
    return dataclasses.replace(choice, reason=reason, warnings=list(held))


def _kept_near(unbounded: Solution, choice: Solution, beta: float) -> Solution:
    """The `choice` moved to `beta`, since under bounds that contradict the data the rule has only misfit to judge by.

    A smaller weight would fill the free cells with false bodies, and a far larger one would leave them empty.
    """
    curve = choice.curve
    residual_dofs = curve["misfit"] / curve["noise"] ** 2
    residual_dof = float(np.interp(-np.log(beta), -np.log(curve["beta"]), residual_dofs))
    return dataclasses.replace(
        choice,
        beta=beta,
        degrees_of_freedom=max(choice.predicted.size - residual_dof, 0),
        converged=unbounded.converged,
        reason="the bounds contradict the data, so the weight was kept near that of a free model",
        warnings=unbounded.warnings,
    )


def _keeps_its_weight(unbounded: Solution, weighted: Weighted, model: Floats, active_set: Mask) -> bool:
    """Whether the bounded `model` differs too little from the unbounded one to repay a second choice of the weight."""
    variances = weighted.scale**2
    # A second choice has no preconditioner, so the few steps of one that had say nothing of its cost.
    is_costly = unbounded.iterations >= _COSTLY_STEPS or weighted.problem.stationary is not None
    if not is_costly or variances[active_set].sum() > _SLIGHT_VARIANCE * variances.sum():
        return False
    before, after = (
        np.sum(((weighted.problem.data - predicted) / weighted.errors) ** 2)
        for predicted in (unbounded.predicted, weighted.fit(model)[0])
    )
    return bool(after <= (1 + _SLIGHT_MISFIT) * before)


def _with_cells_fixed(problem: LinearProblem, model: Floats, fixed: Mask) -> LinearProblem:
    """The problem in which these cells keep the model's values, as cells of scale zero keep the reference's."""
    regularization = problem.regularization.rescaled(np.where(fixed, 0, problem.regularization.scale.ravel()))
    reference = np.where(fixed, model, problem.reference)
    return dataclasses.replace(problem, regularization=regularization, reference=reference)
