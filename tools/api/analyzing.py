"""The whole analysis of one recording."""

import copy
import math
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from breathsync.dsp.kinds import KINDS
from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.recording.edits_file import with_edits
from breathsync.stream.recording.recording import Recording
from breathsync.tools.api.file_request import SETTINGS, FileRequest
from breathsync.tools.api.keywords import FilePath, with_keywords

if TYPE_CHECKING:
    from breathsync.dsp.stages.measure import MeasureType
    from breathsync.tools.api.results import Results

_PHASES = ("hilbert", "wavelet", "synchrosqueezed", "emd")


@with_keywords([*KINDS, *SETTINGS])
def analyze(
    source: Any,
    rate_hz: float | None = None,
    window_s: int | None = None,
    *,
    measures: Iterable["MeasureType"] = (),
    phase: str = "hilbert",
    control: FilePath | None = None,
    duration_s: float | None = None,
    config: FilePath | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: Callable[[float, float], object] | None = None,
    two_cores: bool = True,
    **settings: Any,
) -> "Results":
    """Analyse a whole recording, as the command `breathsync analyze` does. Nothing is written unless `out` is given.

    A setting that is left as None is taken from `config`, else from the recording, else it has its default.
    Channels that are not named are guessed from their labels. Several may be given as a list, a band as (low, high),
    and `delays` as a dict.

    Parameters
    ----------
    source : A file's path, an MNE `Raw`, a DataFrame with a column for each channel, or a dict of label → array.
        An array with its own rate is a pair, as in `{"ECG": (ecg, 500), "Resp": (belt, 25)}`.
    measures : Your own subclasses of `Measure`.
    phase : How the report's synchrogram and phase model get phases: "hilbert", "wavelet", "synchrosqueezed" or "emd".
    control : Another person's recording, whose breathing is a control for the synchrogram.
    duration_s : Analyse only so much, from the start or from `from_s`.
    config : A config file, of which [signals], [analysis] and [alerts] are used.
    out : A folder that takes the tables as they come, so that a long recording's are not held in memory.
        `results.tables` reads them from there, and `results.save()` adds the report.
    overwrite : Replace any results in `out`. Without it, only those from a file of the same name are.
    progress : Called now and then with the seconds done and their total. If it returns True, the analysis stops there.
    two_cores : False keeps to one thread, for running many analyses side by side.
    **settings : The channels for any kind of signal that you have registered, by its name.

    Returns
    -------
    `Results`, with the tables, the summary, the figures and the report.

    Raises
    ------
    InputError : If the source or a setting cannot be used. The message gives the cause and the cure.

    Examples
    --------
    An electrode that breathing leaks into:

    >>> import numpy as np
    >>> time_s = np.arange(3000) / 10
    >>> breathing = np.sin(1.5 * time_s + 4 * np.sin(0.05 * time_s))
    >>> eeg = breathing + np.random.default_rng(0).normal(size=3000)
    >>> results = analyze({"Resp": breathing, "Cz": eeg}, rate_hz=10, window_s=60)
    >>> results.summary["pairs"]["resp~eeg:Cz"]["median_gamma"] > 0.9
    True
    >>> int(results.tables["windows"]["time_s"].max())
    300
    """
    request = FileRequest(config, duration_s, {"rate_hz": rate_hz, "window_s": window_s, **settings})
    if phase not in _PHASES:
        raise InputError(f"{setting('phase')} is {phase!r}. Choose from {', '.join(_PHASES)}.")
    if isinstance(loaded := getattr(source, "_recording", None), Recording):  # It came from `load`.
        recording = copy.copy(loaded)
        recording.streams = dict(loaded.streams)
        from breathsync.stream.formats.channel_check import assign_checked_roles

        assign_checked_roles(recording, request.setup.signals)
    else:
        recording = request.open(source)
    from_mne = recording.from_mne
    recording = request.prepare(with_edits(recording, request.file.edits))

    # These take a moment to import, and a file that cannot be opened is refused before that.
    from breathsync.stream.analysis.cores import on_two_cores
    from breathsync.stream.outputs.tables import Tables
    from breathsync.stream.pairs.pairing import read_stranger
    from breathsync.stream.session.replay_session import Replay
    from breathsync.tools.api.extending import with_measures
    from breathsync.tools.api.results import Results, results_folder

    stranger = read_stranger(Path(control), rate_hz, request.file.encoding) if control else None
    # Only a file's name tells that earlier results are of the same recording.
    file_name = recording.name if isinstance(source, str | os.PathLike) else None
    tables = Tables(results_folder(Path(out), overwrite=overwrite, file_name=file_name) if out else None)
    map_function = on_two_cores if two_cores else map
    Replay(
        recording,
        [tables],
        analysis=request.setup.analysis,
        measures=with_measures(measures),
        duration_s=request.until_s or math.inf,
        whole=True,
        has_viewers=False,
        map_function=map_function,
    ).run(progress=progress)
    return Results(tables, phase=phase, stranger=stranger, map_function=map_function, from_mne=from_mne)
