"""What each printed table, example and claim comes to."""

from ..study import Item

ITEMS = (
    Item(
        "Example 2.1, the ARMA model",
        "As printed it is unstable. With the sign of its last coefficient changed, it is a "
        "typical fit.",
    ),
    Item(
        "Example 2.1, the innovations",
        "The estimated noise is white, of the printed variance, and close to the true noise.",
        figures=("Figure 1", "Figure 2"),
    ),
    Item(
        "Example 2.1, off-line ELS",
        "The printed model is a typical run of 500 samples, a length that the paper does not give.",
        figures=("Figure 3",),
    ),
    Item(
        "Example 2.1, recursive ELS",
        "The printed model is a typical run, though a poor one.",
    ),
    Item(
        "Example 2.1, least squares",
        "The printed model is a typical run, if the signals keep their means.",
        figures=("Figure 4",),
    ),
    Item(
        "Example 2.1, the ranking",
        "Off-line ELS beats least squares. It does not measurably beat recursive ELS.",
    ),
    Item(
        "Proposition 3.1",
        "It does not hold. Its standard deviations are about a tenth of the real ones, and "
        "below the Cramér-Rao bound: the proof takes the noise's error for independent of the "
        "regressors.",
    ),
    Item(
        "Example 4.1, off-line ELS",
        "The printed delay and model are a typical run. A third of the runs find a delay of 5.",
        figures=("Figure 5", "The loss"),
    ),
    Item(
        "Example 4.1, first order plus delay",
        "The printed delay and model are a typical run.",
        figures=("Figure 6",),
    ),
    Item(
        "Example 4.1, recursive ELS",
        "The printed failure is a typical run. It comes from u[k] among the regressors.",
    ),
    Item(
        "Example 4.1, other ways to the delay",
        "Variable regression gives the printed wrong answer. That classic methods need a test "
        "signal does not hold: four find the delay without.",
    ),
)
