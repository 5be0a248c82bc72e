"""What each printed table, example and claim comes to."""

from ..study import Item

ITEMS = (
    Item(
        "Section 2, mill",
        "The paper gives no model or data. On a mill of ours, its procedure works as described.",
        figures=("Section 2",),
    ),
    Item(
        "Equations 4 and 5",
        "Arithmetic, not a fit. The denominators agree; gain, zero and the 1% are misprints.",
    ),
    Item(
        "Equations 6 to 10",
        "Limits, not a fit. They hold as the period shrinks.",
        figures=("Figure 2",),
    ),
    Item(
        "Section 4",
        "The paper prints no example. On ours, decimating without a filter costs what theory says.",
    ),
    Item(
        "Section 5, conditioning",
        "It holds once each regressor is scaled to unit length.",
        figures=("Section 5",),
    ),
    Item(
        "Table 1",
        "The exact column and the MIPZ fit agree to the printed digits, but for one rounding. "
        "SDRM and MIFZ are typical runs.",
        layout=r"(?P<column>exact DT|\w+) (?P<row>[αβ]\d).*",
    ),
    Item(
        "Example 5.1",
        "Derivative replacement finds half the gain however fast the sampling, and a prefilter "
        "cures that.",
    ),
    Item(
        "Lemma 1 and Remark 2",
        "The paper prints no example. On ours, a limited band needs the log term.",
    ),
    Item(
        "Section 6.1",
        "The paper prints no example. On ours, a limited band keeps a resonance out of the fit.",
    ),
    Item(
        "Section 6.2",
        "The paper prints no example. On ours the procedure leaves small errors, by limits that "
        "we set afterwards.",
    ),
    Item(
        "Lemma 4",
        "The paper prints no example. On ours the bound holds, and a rich noise model reaches it.",
    ),
    Item(
        "Theorem 6",
        "The paper prints no example. On ours, the closed loop gains the promised factor.",
    ),
    Item(
        "Table 2",
        "Arithmetic, not a fit. It agrees once θmin is 0.1, within the effect of a grid that we "
        "had to guess.",
        figures=("Figure 3",),
    ),
    Item(
        "Section 7.4",
        "The stated properties of the min-max input hold.",
    ),
    Item(
        "Equation 59",
        "It predicts the bias of a first-order fit. With a reference it is not causal, so no "
        "model follows it frequency by frequency.",
    ),
    Item(
        "Equation 73",
        "It predicts the bias at three virtual controllers and two reference powers.",
    ),
    Item(
        "Remark 13",
        "A strong reference makes the bias small.",
    ),
    Item(
        "Example 9.1.1",
        "The printed size of the noise is the variance of the disturbance.",
    ),
    Item(
        "Table 3",
        "Only the direct row reproduces. The indirect row is near. With the stated noise model "
        "the virtual loop is far off; it comes near the print with AR(4), which a search found.",
        layout=r"(?P<row>.+): (?P<column>[ab])",
    ),
    Item(
        "Section 10, caster",
        "The paper gives no model or data. On a caster of ours, the ETFE finds the controller "
        "without a test signal, and the plant at its lines.",
        figures=("Figure 5", "Figure 6"),
    ),
)
