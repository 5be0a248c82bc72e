"""What each printed table, example and claim comes to."""

from ..study import Item

ITEMS = (
    Item(
        "Section II-A",
        "The paper's data are private, so its claims are tried on our emulator. There the "
        "control is in anti-phase with the local temperature.",
    ),
    Item(
        "Section II-B",
        "The firing gain has mean 1 by construction.",
    ),
    Item(
        "Equation 4",
        "At a constant set point, Kb is mostly its prior.",
    ),
    Item(
        "Equation 6",
        "Equal means hold by construction. The lower variance holds for our tuning, and not for "
        "a tighter one.",
    ),
    Item(
        "Section III-B",
        "The count of parameters adds up, and the solution is not unique.",
    ),
    Item(
        "Figure 4",
        "The welds are recovered, with their shape assumed or not.",
    ),
    Item(
        "Figure 5",
        "The model follows the local temperature down to the noise. The global one is not in "
        "anti-phase here, which is our emulator's lag.",
    ),
    Item(
        "Priors",
        "Stages and priors buy robustness to a poor start, and little from a good one. The "
        "closed-loop stage is not more accurate than the one before it.",
    ),
)
