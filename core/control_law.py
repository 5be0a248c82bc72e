"""The nominal controller of one loop, as an engineer would know it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, frozen
from .errors import InputError
from .maths.polynomials import add, evaluate, multiply, pad


@dataclass(frozen=True, eq=False, init=False)
class ControlLaw:
    """u = clip(num/den (r - y), limits), with polynomials in ascending powers of q^-1.

    `den` is made monic. In full, with v the output before the limits,

        den u = reference_num r - num y - observer (v - u).

    Parameters
    ----------
    num, den : array of shape (terms,)
        From the error, in the units of y, to u.
    limits : (low, high), optional
        In the units of u.
    anti_windup : bool
        Whether the recursion remembers the clipped output, instead of the unclipped one.
    reference_num : array of shape (terms,), optional
        For set-point weights; `num` if left out.
    observer : array of shape (terms,), optional
        Monic. It says how fast the anti-windup forgets what was cut off; at once if left out.
    """

    num: Array
    den: Array
    limits: tuple[float, float] | None
    anti_windup: bool
    reference_num: Array | None
    observer: Array | None

    def __init__(
        self,
        num: ArrayLike,
        den: ArrayLike = (1.0,),
        limits: tuple[float, float] | None = None,
        anti_windup: bool = False,
        reference_num: ArrayLike | None = None,
        observer: ArrayLike | None = None,
    ) -> None:
        num, den = frozen(num, "num"), frozen(den, "den")
        if not den.size or den[0] == 0:
            raise InputError("the controller is improper: den starts with 0, so u needs future y")
        if reference_num is not None:
            reference_num = frozen(frozen(reference_num, "reference_num") / den[0])
        if observer is not None:
            observer = frozen(observer, "observer")
            if not (anti_windup and observer.size and observer[0] == 1):
                raise InputError("observer: needs anti_windup, and a first coefficient of 1")
        vars(self).update(
            num=frozen(num / den[0]),
            den=frozen(den / den[0]),
            limits=limits,
            anti_windup=anti_windup,
            reference_num=reference_num,
            observer=observer,
        )

    @property
    def on_reference(self) -> Array:
        """The numerator that acts on r."""
        return self.num if self.reference_num is None else self.reference_num

    def terms(self) -> Array:
        """The polynomials on u, r, y and v - u in the full equation, as rows of one length."""
        observer = np.ones(1) if self.observer is None else self.observer
        rows = [self.den, self.on_reference, self.num, observer if self.anti_windup else self.den]
        return np.array([pad(row, max(map(len, rows))) for row in rows])

    def in_units(self, u_gain: float = 1, u_shift: float = 0, y_gain: float = 1) -> "ControlLaw":
        """For the signals ``u_gain u + u_shift`` and ``y_gain y``, up to a constant.

        Parameters
        ----------
        u_gain, y_gain : float
            New units for each old one.
        u_shift : float
            In the new units of u.
        """
        low, high = (u_gain * end + u_shift for end in self.limits or (0, 0))
        ratio, weighted = u_gain / y_gain, self.reference_num
        return replace(
            self,
            num=ratio * self.num,
            reference_num=None if weighted is None else ratio * weighted,
            limits=self.limits and (low, high),
        )

    def characteristic(self, b: Array, a: Array) -> Array:
        """The polynomial of the loop's poles with the plant b/a.

        Parameters
        ----------
        b, a : array of shape (terms,)
            In ascending powers of q^-1.
        """
        return add(multiply(a, self.den), multiply(b, self.num))

    def response(self, angle: Array) -> Array:
        """num/den at frequencies in radians a sample.

        Parameters
        ----------
        angle : array of shape (frequencies,)
            rad/s times the sampling period.
        """
        back = np.exp(-1j * angle)
        return np.asarray(evaluate(self.num, back) / evaluate(self.den, back))
