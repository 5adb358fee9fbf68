"""The arithmetic that priors and misfits share."""

from abc import ABC, abstractmethod
from numbers import Real
from typing import Any

from fwi.errors import InputError


class Summand(ABC):
    """Something that adds to others of its kind, and that a number scales."""

    # With this, NumPy leaves `number * summand` to the summand.
    __array_ufunc__ = None

    @property
    def terms(self) -> tuple[tuple[float, Any], ...]:
        """The weights and the terms of which it is the sum."""
        return ((1.0, self),)

    @classmethod
    @abstractmethod
    def of(cls, given: Any) -> Any:
        """Make one of this kind from what a user gives."""

    @classmethod
    @abstractmethod
    def _sum(cls, terms: tuple[tuple[float, Any], ...]) -> Any:
        """Make the sum of these terms."""

    @classmethod
    def _check(cls, given: Any, kind: type, example: str) -> None:
        """Refuse what is neither of this kind nor a plain function."""
        name = kind.__name__.lower()
        if isinstance(given, type) or not callable(given):
            raise InputError(
                f"a {name} is an object such as {example}, or a function, not {given!r:.60}"
            )
        if isinstance(given, Summand) and not isinstance(given, kind):
            raise InputError(f"{type(given).__name__} is not a {name}")

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Real) and other == 0:  # as the built-in `sum` starts
            return self
        other = self.of(other)
        return self._sum((*self.terms, *other.terms))

    __radd__ = __add__

    def __mul__(self, factor: float) -> Any:
        if not isinstance(factor, Real):
            return NotImplemented
        if not 0 <= float(factor) < float("inf"):
            raise InputError(f"a weight must be finite and not negative, not {factor}")
        return self._sum(tuple((float(factor) * weight, term) for weight, term in self.terms))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Any:
        return self * (1 / divisor)
