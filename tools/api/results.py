"""What an analysis returns, and how it shows in a notebook."""

import io
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from breathsync.dsp.blas import MapFunction
from breathsync.dsp.pairwise.pair_measures import PairInput, PairMeasures, PairOptions, measure_pair
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.findings import HRV_PAIR
from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.files.folder import (
    PAIR_RESULTS,
    REPORT,
    choose_folder,
    create_folder,
    save_result,
    tell_of_stale_figures,
)
from breathsync.stream.files.writing import refuse_existing
from breathsync.stream.outputs.pair_results import spells_table, write_pair_results
from breathsync.stream.outputs.summary import counted_predictions
from breathsync.stream.outputs.tables import Tables
from breathsync.stream.pairs.pairing import stranger_wave
from breathsync.stream.recording.channels import Trace
from breathsync.tools.api.keywords import FilePath

if TYPE_CHECKING:
    import pandas as pd

    from breathsync.dashboard.figures.paper import Drawing
    from breathsync.dashboard.report.session_report import SessionReport

_Value = TypeVar("_Value")
_PAPER = "svg", "pdf", "png"
_MOST_TESTED = 8000  # Points: about an hour. `pair` tests a longer stretch in full.
_TEXT_COLUMNS = ("source", "text", "name", "kind", "value")
_FIT_FRAME = (
    "const body = this.contentDocument.body; "
    "new ResizeObserver(() => { this.height = body.scrollHeight + 60 }).observe(body)"
)


class _OnDemand(Mapping[str, _Value]):
    """Makes each value when it is first asked for."""

    def __init__(self, makers: Mapping[str, Callable[[], _Value]]) -> None:
        self._makers, self._made = makers, dict[str, _Value]()

    def __getitem__(self, key: str) -> _Value:
        if key not in self._makers:
            raise KeyError(f"{key!r} is not among {list(self)}")
        if key not in self._made:
            self._made[key] = self._makers[key]()
        return self._made[key]

    def __contains__(self, key: object) -> bool:
        return key in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __repr__(self) -> str:
        return repr(list(self))


@dataclass(frozen=True)
class Page:
    """A report or a figure, as a web page that needs no network. As the last line of a notebook's cell, it is shown.

    Attributes
    ----------
    html : The whole page.
    panels : The names of a figure's parts.

    Examples
    --------
    >>> Page("<p>γ</p>")._repr_html_().startswith('<iframe srcdoc="&lt;p&gt;γ')
    True
    """

    html: str = field(repr=False)
    _drawings: Sequence["Drawing"] = field(default=(), repr=False, compare=False)

    @property
    def panels(self) -> list[str]:
        return [drawing.name for drawing in self._drawings]

    def save(self, path: FilePath, *, panel: str | None = None, overwrite: bool = False) -> Path:
        """Write it to a file, and return the path.

        Parameters
        ----------
        path : It ends in .html; or, for a figure, in .svg, .pdf or .png. Those are 85 mm wide, with real text.
        panel : One of `panels`, to draw it alone. By default they all stand one above another.
        overwrite : Without it, a file that exists is refused.
        """
        path, drawings = Path(path), [drawing for drawing in self._drawings if panel in (None, drawing.name)]
        if (suffix := path.suffix.lower().lstrip(".")) not in ("html", "htm", *(_PAPER if self._drawings else ())):
            ends = ".html, .svg, .pdf or .png" if self._drawings else ".html"
            raise InputError(f"This cannot be saved as {path.name}. End it with {ends}.")
        if panel is not None and not (drawings and suffix in _PAPER):
            raise InputError(f"`panel` is {panel!r}. It needs an .svg, .pdf or .png file, and one of {self.panels}.")
        if not overwrite:
            refuse_existing([path], f"Choose another name, or give {setting('overwrite', True)}.")
        create_folder(path.parent)
        if suffix in _PAPER:
            from breathsync.dashboard.figures.paper import paper_file

            save_result(path, paper_file(drawings, suffix))
        else:
            save_result(path, self.html)
        return path

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles and its copy of Bokeh apart from the notebook's.
        style = "width: 100%; border: 0; background: white"
        return f'<iframe srcdoc="{escape(self.html)}" height="700" style="{style}" onload="{_FIT_FRAME}"></iframe>'


def results_folder(out: Path | None, *, overwrite: bool, file_name: str | None = None) -> Path:
    """Earlier results of the file of this name may be replaced, as by the command. Others need `overwrite`."""
    return out if out and overwrite else choose_folder(out, "analysis", replaying=file_name, can_overwrite=True)


class Results:
    """What `analyze` returns, and what a `live` session leaves. In a notebook, it shows its findings.

    Attributes
    ----------
    summary : A dict, as in `summary.json`.
    tables : A DataFrame for each table that the command writes, by its file's stem, as in `tables["windows"]`.
        They hold what the files hold. An absent value is NaN.
    figures : Each group of the report's figures as a `Page`: one for each pair, by its name, and others where they
        apply. Print it to see which there are.

    Examples
    --------
    >>> import breathsync, numpy as np
    >>> results = breathsync.analyze({"Resp": np.sin(2 * np.pi * 0.25 * np.arange(1200) / 10)}, rate_hz=10)
    >>> results.summary["breathing_rate_per_min"], list(results.tables["breaths"])
    (15.0, ['time_s'])
    """

    def __init__(
        self,
        tables: Tables,
        *,
        phase: str = "hilbert",
        stranger: Trace | None = None,
        map_function: MapFunction = map,
        from_mne: Sequence[Callable[[Any], Any]] = (),
    ) -> None:
        self._from_mne = from_mne
        self._sink, self._phase, self._stranger, self._map = tables, phase, stranger, map_function
        self._outcome = tables.outcome
        self.summary: dict[str, Any] = json.loads(json.dumps(self._outcome.summary))

    @cached_property
    def tables(self) -> Mapping[str, "pd.DataFrame"]:
        texts: dict[str, Callable[[], str]] = {name: partial(self._sink.text, name) for name in self._sink.columns}
        if isinstance(self._outcome.whole.heart_and_breathing, PairInput):
            texts["spells"] = lambda: spells_table(self._stretches)
        return _OnDemand({name: partial(_frame, text) for name, text in texts.items()})

    @cached_property
    def figures(self) -> Mapping[str, Page]:
        return _OnDemand({name: partial(self._figure, name) for name in self._report.figure_names})

    def phase_at(self, times_s: ArrayLike) -> "pd.DataFrame":
        """Return `time_s`, `breathing_phase_deg` and `cardiac_phase_deg`, as `markers.csv` would give them.

        Parameters
        ----------
        times_s : Seconds from the recording's start, in any order. A phase that is not known there is NaN.
        """
        import pandas as pd

        times_s, phases = np.ravel(np.asarray(times_s, dtype=float)), self._outcome.markers.phases
        columns = {f"{name}_phase_deg": cycles.phase_deg(times_s) for name, cycles in vars(phases).items()}
        return pd.DataFrame({"time_s": times_s, **columns})

    def add_phases(self, epochs: Any) -> Any:
        """Add each event's two phases to the metadata of MNE `Epochs`, in place, and return them.

        Parameters
        ----------
        epochs : Made from the recording that was analysed. Either may have been cropped, and the epochs decimated.
        """
        # Events count samples at the Raw's own rate, for which MNE has no public name.
        times_s = epochs.events[:, 0] / epochs._raw_sfreq
        for step in self._from_mne:
            times_s = step(times_s)
        phases = self.phase_at(times_s).drop(columns="time_s")
        if epochs.metadata is not None:
            phases = epochs.metadata.assign(**{name: column.to_numpy() for name, column in phases.items()})
        epochs.metadata = phases
        return epochs

    def report(self, path: FilePath | None = None, *, overwrite: bool = False) -> Page:
        """Return the report, and write it to `path` if that is given."""
        page = Page(self._report.page())
        if path is not None:
            page.save(path, overwrite=overwrite)
        return page

    def save(
        self,
        out: FilePath | None = None,
        *,
        report: bool = True,
        figures: str | None = None,
        overwrite: bool = False,
        progress: Callable[[float, float], object] | None = None,
    ) -> Path:
        """Write all that the command writes, and return the folder.

        Parameters
        ----------
        out : The folder. By default the one that already has the tables, or else a new one in `sessions/`.
        report : False leaves out `report.html`, `pair.json` and `spells.csv`, which take some seconds.
        figures : "svg", "pdf" or "png" also writes each of the report's figures for a paper, into `figures/`.
        overwrite : Without it, a folder that holds results is refused.
        progress : Called with how many of the report's sections are done, and their total.
        """
        if figures not in (None, *_PAPER):
            raise InputError(f"{setting('figures')} is {figures!r}. Choose from {', '.join(_PAPER)}.")
        folder, asked = self._sink.folder, None if out is None else Path(out)
        if folder is None or (asked and asked.resolve() != folder.resolve()):
            folder = results_folder(asked, overwrite=overwrite)
            self._sink.copy_to(folder)
        if report:
            if self._stretches:
                write_pair_results(folder / PAIR_RESULTS, self._outcome.summary["recording"], self._stretches)
            save_result(folder / REPORT, self._report.page(progress))
        if figures:
            from breathsync.dashboard.report.figure_files import write_figures

            names = self._report.figure_names
            write_figures(
                folder, figures, ((name, drawing) for name in names for drawing in self._report.drawings(name))
            )
        tell_of_stale_figures(folder)
        return folder

    def __getstate__(self) -> dict[str, Any]:
        """A copy that is pickled makes its DataFrames and figures again."""
        return {name: value for name, value in vars(self).items() if name not in ("tables", "figures", "_report")}

    def __repr__(self) -> str:
        from breathsync.dashboard.words.summary_text import summary_lines

        notes = (f"Note: {text}" for text in self.summary["warnings"])
        return "\n".join([f"Results of {self.summary['recording']}", *summary_lines(self._outcome), *notes])

    def _repr_html_(self) -> str:
        from breathsync.dashboard.report.session_report import findings_markup

        return findings_markup(self._outcome, list(self.tables))

    def _figure(self, name: str) -> Page:
        return Page(self._report.figure_page(name), self._report.drawings(name))

    @cached_property
    def _heart(self) -> PairMeasures | Absent | None:
        """The pairwise measures of breathing and the heart, if both were recorded."""
        source = self._outcome.whole.heart_and_breathing
        if not isinstance(source, PairInput):
            return source
        # The report gives the direction twice, so the session's own windows serve here too.
        if counted := counted_predictions(self.summary["pairs"].get(HRV_PAIR, {})):
            source = replace(source, predictions=counted)
        source = replace(source, stranger=stranger_wave(self._stranger, source.rate_hz) if self._stranger else None)
        try:
            return measure_pair(source, PairOptions(phase=self._phase), _MOST_TESTED, self._map)
        except ValueError as error:
            return Absent(f"These signals do not suit them: {error}")

    @property
    def _stretches(self) -> dict[str, PairMeasures]:
        return {"whole": self._heart} if isinstance(self._heart, PairMeasures) else {}

    @cached_property
    def _report(self) -> "SessionReport":
        from breathsync.dashboard.report.session_report import SessionReport

        return SessionReport(self._outcome, self._heart)


def _frame(text: Callable[[], str]) -> "pd.DataFrame":
    import pandas as pd

    content = text()
    # People's own text stays text, even if it is "1" or "NA".
    types = dict.fromkeys(_TEXT_COLUMNS, str) if content.count("\n") > 1 else None
    return pd.read_csv(io.StringIO(content), dtype=types, keep_default_na=False, na_values=[""], low_memory=False)
