"""What the command line and Python tell users of each setting."""

from typing import Any, get_args

from breathsync.dsp.settings import AnalysisSettings, Option
from breathsync.stream.settings.config import AnalysisTable, Config
from breathsync.stream.settings.file_settings import FileSettings
from breathsync.stream.settings.settings_table import Table


def _table(name: str) -> type[Table]:
    tables: list[type[Table]] = [FileSettings, *Config.tables().values()]
    return next(table for table in tables if name in table.options())


def option_of(name: str) -> Option:
    return _table(name).options()[name]


def type_of(name: str) -> Any:
    """Return the type of what is typed on the command line: a number, a switch, a choice, or else text."""
    field = _table(name).model_fields.get(name)
    kinds = (option_of(name).typed, field and field.annotation, *get_args(field and field.annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, int | float | str)), str)


def help_of(name: str) -> str:
    """Return the setting's help, with its limits and its default."""
    table, text = _table(name), option_of(name).help
    if (field := table.model_fields.get(name)) is None:
        return text
    limits = [getattr(note, end) for end in ("ge", "le") for note in field.metadata if hasattr(note, end)]
    if len(limits) == 2:
        text += f" From {limits[0]:g} to {limits[1]:g}."
    match getattr(AnalysisSettings(), name) if table is AnalysisTable else field.default:
        case None | bool() | ():
            return text
        case (low, high):
            return f"{text} By default {low:g},{high:g}."
        case default:
            return f"{text} By default {str(default).removesuffix('.0')}."
