"""A property that is worked out once."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class lazy(Generic[T]):  # noqa: N801
    """Before Python 3.12, `functools.cached_property` has one lock for all instances. A thread at work on a large
    payload would then stop the event loop as soon as it came to a small one."""

    def __init__(self, work_out: Callable[[Any], T]) -> None:
        self._work_out = work_out
        self.__doc__ = work_out.__doc__

    def __get__(self, instance: object, owner: type) -> T:
        value = instance.__dict__[self._work_out.__name__] = self._work_out(instance)
        return value
