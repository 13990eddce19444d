"""Python's keywords, as the config that the rest of breathsync takes."""

import inspect
import math
import os
import textwrap
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

from breathsync.dsp.kinds import KINDS
from breathsync.stream.config.config_file import load_config
from breathsync.stream.core.errors import InputError, setting, unknown_key
from breathsync.stream.settings.config import Config
from breathsync.stream.settings.offered import help_of

FilePath = str | os.PathLike[str]
Band = tuple[float, float]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def with_keywords(names: Sequence[str]) -> Callable[[_Function], _Function]:
    """Spell out the settings that a function takes through `**settings`, in its signature and its docstring."""

    def spell_out(function: _Function) -> _Function:
        signature = inspect.signature(function)
        *own, others = signature.parameters.values()
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None)
            for name in names
            if name not in signature.parameters
        ]
        vars(function)["__signature__"] = signature.replace(parameters=[*own, *added, others])
        lines = [textwrap.fill(f"{name} : {help_of(name)}", 116, subsequent_indent="    ") for name in names]
        listed = "\n".join([*lines, "**settings :"])
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("**settings :", listed)
        return function

    return spell_out


def check_keywords(given: Mapping[str, Any], known: Sequence[str]) -> None:
    """Refuse a keyword that is neither known nor a kind of signal."""
    for key in given.keys() - {*known, *KINDS}:
        raise InputError(unknown_key(key, sorted({*KINDS, *known, "duration_s"})).replace("key", "setting"))


def configured(config: FilePath | None, /, **settings: Any) -> Config:
    """Return the config file's settings with the keywords over them."""
    if not isinstance(config, str | os.PathLike | None):
        raise InputError("`config` should be the path of a config file. Give single settings as keywords.")
    return load_config(Path(config) if config else None).with_settings(**settings)


def check_positive(name: str, value: Any) -> None:
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise InputError(f"{setting(name)} is {value!r:.40}, but it should be a number above zero.")
