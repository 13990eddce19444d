"""Groups of options that several commands take. A command names a group as one parameter, and gets its result."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Annotated, Any

from breathsync.dsp.kinds import KINDS
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.stream.settings.config import AnalysisTable
from breathsync.stream.settings.offered import type_of
from breathsync.stream.settings.pacer_sound import Sound as SoundTable
from breathsync.stream.settings.trigger_settings import TriggerSettings
from breathsync.tools.commands.shared import bedside, options

Settings = dict[str, Any]
"""By the names that Python and the config file use. None is not given."""
_NAMED = inspect.Parameter.KEYWORD_ONLY


@dataclass(frozen=True)
class _Group:
    """Options that are the parameters of `make`."""

    make: Callable[..., Any]

    def options(self) -> list[inspect.Parameter]:
        return list(inspect.signature(self.make).parameters.values())


@dataclass(frozen=True)
class _SettingGroup:
    """Options that follow from the model of the settings."""

    names: Callable[[], Iterable[str]]
    """It is called late, since a plug-in may add a kind of signal."""

    def options(self) -> list[inspect.Parameter]:
        return [inspect.Parameter(name, _NAMED, default=None, annotation=_annotation(name)) for name in self.names()]

    def make(self, **given: Any) -> Settings:
        return given | {"delays": options.parse_delays(given["delays"])} if "delays" in given else given


def _annotation(name: str) -> Any:
    return options.Delay if name == "delays" else Annotated[type_of(name) | None, options.option(name)]


@dataclass(frozen=True)
class _Page:
    port: options.Port = None
    host: options.Host = None
    headless: options.Headless = False
    no_browser: options.NoBrowser = False

    @property
    def browser(self) -> bool:
        return not (self.headless or self.no_browser)


Channels = Annotated[Settings, _SettingGroup(lambda: (*KINDS, "delays"))]
Signals = Annotated[Settings, _SettingGroup(ChannelSelection.options)]
Analysis = Annotated[Settings, _SettingGroup(AnalysisTable.options)]
Sound = Annotated[Settings, _SettingGroup(SoundTable.options)]
Triggers = Annotated[Settings, _SettingGroup(TriggerSettings.options)]
Limits = Annotated[Settings, _SettingGroup(lambda: ("limits",))]
Reading = Annotated[Settings, _SettingGroup(lambda: ("rate_hz", "encoding"))]
Schedule = Annotated[Settings, _SettingGroup(lambda: ("protocol", "protocol_start_s"))]
Stretch = Annotated[Settings, _SettingGroup(lambda: ("from_s", "to_s", "conditions", "edits"))]
Events = Annotated[Settings, _SettingGroup(lambda: ("events", "hypnogram"))]
Page = Annotated[_Page, _Group(_Page)]
Bed = Annotated[bedside.BedOptions | None, _Group(bedside.bed_options)]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Return the command as Typer must see it: with each group's options spelled out, and with --plugin."""
    own, groups = dict(inspect.signature(command).parameters), {}
    parameters = []
    for name, parameter in own.items():
        notes = getattr(parameter.annotation, "__metadata__", ())
        group = next((note for note in notes if isinstance(note, _Group | _SettingGroup)), None)
        parameters += group.options() if group else [parameter]
        if group:
            groups[name] = group
    if "plugin" not in own:
        parameters.append(inspect.Parameter("plugin", _NAMED, default=None, annotation=options.Plugin))

    def run(**given: Any) -> None:
        made = {
            name: group.make(**{key.name: given[key.name] for key in group.options()}) for name, group in groups.items()
        }
        command(**{name: made[name] if name in made else given[name] for name in own})

    signature = inspect.Signature([parameter.replace(kind=_NAMED) for parameter in parameters])
    run.__name__, run.__doc__, vars(run)["__signature__"] = command.__name__, command.__doc__, signature
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
