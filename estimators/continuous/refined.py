"""The simplified refined instrumental-variable iteration."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.maths.regression import least_squares
from .filters import FilteredEquation
from .output_error import OutputError
from .partial_moments import projected


@dataclass(frozen=True)
class Refinement:
    equation: FilteredEquation
    explained: Array
    """The regressors as far as the instruments explain them."""
    iterations: int
    converged: bool


def refine(equation: FilteredEquation, max_iterations: int, through_loop: bool) -> Refinement:
    """Filter by 1/A, solve with instruments from the model, and repeat until nothing moves.

    An iteration that does not settle gives the iterate with the least output error.
    """
    problem = equation.problem
    inputs: list[Array] = []
    outputs: list[Array] = []
    best = None
    for iteration in range(max_iterations + 1):
        if through_loop:
            responses = OutputError(problem).responses(equation.theta)
            # A model that loses the loop leaves the instruments as they were.
            if not outputs or all(np.abs(each.y).max() < 1e3 for each in responses):
                pairs = zip(problem.runs, responses, strict=True)
                inputs = [run.delayed(each.u) for run, each in pairs]
                outputs = [each.y for each in responses]
        else:
            outputs = equation.simulated()
        explained = projected(equation.regressors, equation.instruments(outputs, inputs))
        step = least_squares(explained, equation.errors)
        moved = step @ explained
        if moved @ moved <= 1e-9 * equation.loss + 1e-24 * problem.samples:
            return Refinement(equation, explained, iteration, True)
        if best is None or equation.loss < best.equation.loss:
            best = Refinement(equation, explained, iteration, False)
        equation = FilteredEquation(problem, problem.tamed(equation.theta + step))
    assert best is not None
    return replace(best, iterations=max_iterations)
