"""Plans as methods that keep their signatures, for type checkers and for help()."""

import functools
import inspect
from collections.abc import Callable, Coroutine
from typing import Any, Concatenate, ParamSpec, TypeVar, get_args

from hingeprox_client._plan import Plan

P = ParamSpec("P")
T = TypeVar("T")


def blocking(call: Callable[P, Plan[T]]) -> Callable[Concatenate[Any, P], T]:
    def method(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> T:
        result: T = self._run(call(*args, **kwargs))
        return result

    _describe(method, call)
    return method


def awaitable(call: Callable[P, Plan[T]]) -> Callable[Concatenate[Any, P], Coroutine[Any, Any, T]]:
    async def method(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> T:
        result: T = await self._run(call(*args, **kwargs))
        return result

    _describe(method, call)
    return method


def _describe(method: Any, call: Callable[..., Any]) -> None:
    functools.update_wrapper(method, call)
    signature = inspect.signature(call)
    method.__signature__ = signature.replace(
        parameters=[inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY), *signature.parameters.values()],
        return_annotation=get_args(signature.return_annotation)[-1],
    )
