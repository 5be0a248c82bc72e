"""The study of Goodwin et al., with one module for each group of the paper's sections."""

from ..study import Study


class Goodwin(Study):
    """Sampling, experiment design and closed-loop identification."""

    kind = "goodwin"
    citation = (
        "Goodwin, Agüero, Welsh, Adams, Yuz and Rojas, "
        '"Robust identification of process models from plant data"'
    )
    parts = ()
