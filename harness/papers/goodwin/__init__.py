"""The study of Goodwin et al., with one module for each group of the paper's sections."""

from ..study import Study
from . import bias, equal_power, inputs, table3


class Goodwin(Study):
    """Sampling, experiment design and closed-loop identification."""

    kind = "goodwin"
    citation = (
        "Goodwin, Agüero, Welsh, Adams, Yuz and Rojas, "
        '"Robust identification of process models from plant data"'
    )
    parts = (
        equal_power.theorem_6,
        inputs.table_2,
        bias.equation_59,
        bias.equation_73,
        table3.direct_and_indirect,
        table3.virtual_closed_loop,
    )
