"""A property that is computed once."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class lazy(Generic[T]):  # noqa: N801
    """Like `functools.cached_property`, but with no lock.

    Before Python 3.12, `cached_property` has one lock for all instances. A thread at work on a large payload would
    then stop the event loop as soon as the loop came to a small payload.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: object, owner: type) -> T:
        value = self._compute(instance)
        instance.__dict__[self._compute.__name__] = value  # later reads find this, and skip `__get__`
        return value
