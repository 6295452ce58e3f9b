"""Dictionaries that cannot change, for the settings."""

from typing import Any, NoReturn


class _FrozenDict(dict[str, Any]):
    """It is still a `dict`, for JSON and for programs that ask. Its copies can change."""

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise TypeError("a Config cannot change. Make another with dataclasses.replace.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return _FrozenDict({key: frozen(item) for key, item in value.items()})
    return value
