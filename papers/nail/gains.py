"""Section 7 and Table 2: the block controllable form, the solvents and the six gains."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array
from ...core.maths.block_forms import balanced_rank, block_companion, controllable_transform
from ...core.maths.criteria import relative_error
from ...design.solvents import block_vandermonde, gain_norms, pole_error, solvent_gain
from ..study import Cell, Verdict, claim, compared
from . import printed
from .printed import DESIGNS, last_digits, numbers
from .setting import POLES, SEARCHED, TUSTIN, Continuous, continuous, gain, unrounded

_FORM, _SOLVENTS, _GAINS = "Section 7, block form", "Section 7, solvents", "Section 7.3, gains"
_OUR_LIMIT = "the limit of 1% is ours"
_MENDED = {
    "diagonal": "with -0.7 in S4",
    "controllable": "with -0.4875 in S3",
    "observable": "with -0.4875 in S3, and on the left the transposed controllable solvents",
}


def _blocks(system: Continuous) -> Array:
    """Ac and Cc, laid out as they are printed."""
    transform, polynomial = controllable_transform(*system[:2])
    outputs = np.hsplit(system[2] @ np.linalg.inv(transform), 5)[::-1]
    return np.array([-polynomial[1:], outputs]).reshape(2, 5, 4)


def block_form() -> list[Cell]:
    ours, scatter = _blocks(continuous()), np.std([*map(_blocks, unrounded(200))], axis=0)
    tables = [
        ("Ac", printed.AC, Verdict.CORRECTED, f"{TUSTIN}; the print includes the minus sign"),
        ("Cc", printed.CC, Verdict.REPRODUCED, TUSTIN),
    ]
    cells = []
    for (name, table, verdict, note), values, sd in zip(tables, ours, scatter, strict=True):
        error = relative_error(values, numbers(table))
        cell, limited = f"relative error of {name}", f"{note}; {_OUR_LIMIT}"
        cells.append(compared(_FORM, cell, 0, error, 0.01, verdict, limited))
        tolerances = 3 * sd + last_digits(table) / 2
        for (block, at), value in np.ndenumerate(numbers(table)):
            cell = f"{name}{block + 1}[{at // 2 + 1},{at % 2 + 1}]"
            cells.append(
                compared(
                    _FORM, cell, value, values[block, at], tolerances[block, at], verdict, note
                )
            )
    a, b, *_ = continuous()
    rank = balanced_rank(np.hstack([np.linalg.matrix_power(a, power) @ b for power in range(5)]))
    note = "the first block is printed as A, and has to be B"
    return [compared(_FORM, "rank of Wc", 10, rank, 0, Verdict.CORRECTED, note), *cells]


def _printed_solvents(form: str) -> Array:
    return numbers(printed.SOLVENTS[form]).reshape(5, 2, 2)


def _printed_gain(design: int, values: Array | None = None) -> Array:
    table = numbers(printed.GAINS) if values is None else values
    return np.hsplit(table, 5)[max(design - 1, 0)].T


def misprints() -> list[Cell]:
    """Each mended entry is computed from what the paper prints in another place."""
    diagonal, controllable, observable = map(_printed_solvents, printed.SOLVENTS)
    pole, product = np.linalg.eigvals(controllable[3]).real.min(), -np.linalg.det(diagonal[2])
    rank = balanced_rank(block_vandermonde(observable, "left"))
    negated = np.array([np.eye(2), *numbers(printed.AC).reshape(5, 2, 2)])
    worst = np.linalg.eigvals(block_companion(negated)).real.max()
    return [
        compared(_SOLVENTS, "diagonal S4[1,1]", diagonal[3, 0, 0], pole, 5e-5,
                 Verdict.CORRECTED, "the other forms of S4 have the pole -0.7", corrected=-0.7),
        *(
            compared(_SOLVENTS, f"{form} S3[1,2]", solvents[2, 0, 1], product, 5e-5,
                     Verdict.CORRECTED, "cut short; it is -0.75 × 0.65", corrected=-0.4875)
            for form, solvents in (("controllable", controllable), ("observable", observable))
        ),
        claim(_SOLVENTS, "rank of the left Vandermonde matrix, observable form", "10", rank,
              rank == 10, Verdict.DIFFERS, "singular, so these solvents give no left gain"),
        claim(_FORM, "largest real part with -Ac in the last block row", "< 0", worst, worst < 0,
              Verdict.DIFFERS, "the printed Ac carry the minus sign already"),
    ]  # fmt: skip


def gains() -> list[Cell]:
    cells = [cell for design in range(len(DESIGNS)) for cell in _gain_cells(design)]
    searched = "observable left: relative error"
    return [c.in_hindsight(SEARCHED) if c.cell.startswith(searched) else c for c in cells]


def _gain_cells(design: int) -> Iterator[Cell]:
    (form, side), theirs = DESIGNS[design], _printed_gain(design)
    a, b, *_ = system = continuous()
    ours, name = gain(system, form, side), f"{form} {side}"
    yield compared(
        _GAINS, f"{name}: relative error of K", 0, relative_error(ours, theirs), 0.01,
        Verdict.CORRECTED, f"in the Frobenius norm, {TUSTIN}, {_MENDED[form]}; {_OUR_LIMIT}",
    )  # fmt: skip
    if (form, side) != ("observable", "left"):
        error = relative_error(solvent_gain(a, b, _printed_solvents(form), side), theirs)
        verdict = Verdict.REPRODUCED if name == "controllable right" else Verdict.DIFFERS
        yield compared(
            _GAINS, f"{name}: the same with the solvents as printed", 0, error, 0.01, verdict,
            _OUR_LIMIT,
        )  # fmt: skip
    yield compared(
        _GAINS, f"{name}: pole error with our K", 0, pole_error(a - b @ ours, POLES), 1e-6,
        note="a test of our design, and of no printed number", by_construction=True,
    )  # fmt: skip
    yield compared(
        _GAINS, f"{name}: largest real part with the printed K", max(POLES),
        np.linalg.eigvals(a - b @ theirs).real.max(), 0.005, Verdict.DIFFERS,
        "four decimals of A and B are too few for a gain this large; above 0 is unstable",
    )  # fmt: skip


def table2() -> Iterator[Cell]:
    table, digits = numbers(printed.TABLE2), last_digits(printed.TABLE2)
    # The entries with three decimals were cut to fit the page, and not rounded.
    slack = np.where(last_digits(printed.GAINS) > 5e-4, 1e-3, 5e-5)
    wrong = {
        2: "no norm of any printed gain has this value",
        4: "impossible: it is below the 2-norm",
    }
    for design, (form, side) in enumerate(DESIGNS):
        bounds = gain_norms(_printed_gain(design, slack))
        for column, (norm, value) in enumerate(gain_norms(_printed_gain(design)).items()):
            differs = norm == "fro" and design in wrong
            yield compared(
                "Table 2", f"{form} {side}: norm {norm}", table[design, column], value,
                bounds[norm] + digits[design, column] / 2,
                Verdict.DIFFERS if differs else Verdict.REPRODUCED,
                wrong[design] if differs else "of the printed K",
            )  # fmt: skip
