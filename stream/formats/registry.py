"""The file formats. Each imports its library only when a file is read, which keeps start-up short."""

from pathlib import Path

from breathsync.stream.formats import (
    bids,
    biopac,
    brainvision,
    edf,
    garmin,
    mne_files,
    movesense,
    physionet,
    spreadsheet,
    vital,
    wav,
)
from breathsync.stream.formats.file_format import Format, RateNeededError
from breathsync.stream.formats.matlab.mat_file import MATLAB
from breathsync.stream.formats.text import reading
from breathsync.stream.formats.xdf import own

__all__ = ["FORMATS", "Format", "RateNeededError", "format_of"]

FORMATS = [
    own.XDF,
    edf.EDF,
    physionet.WFDB,
    brainvision.VISION,
    biopac.BIOPAC,
    mne_files.FIF,
    mne_files.EEGLAB,
    MATLAB,
    spreadsheet.SPREADSHEET,
    wav.WAV,
    vital.VITAL,
    movesense.MOVESENSE,
    garmin.FIT,
    reading.TEXT,
    bids.BIDS,
]


def format_of(path: Path) -> Format | None:
    name = path.name.lower()
    by_length = {
        len(suffix): file_format
        for file_format in FORMATS
        for suffix in file_format.suffixes
        if name.endswith(suffix.lower())
    }
    return by_length[max(by_length)] if by_length else None
