"""What commands that can run as a bed share."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from breathsync.stream.core.errors import InputError
from breathsync.tools.commands.shared import options

if TYPE_CHECKING:
    from breathsync.stream.analysis.snapshot import Session
    from breathsync.stream.settings.alert_limits import AlertLimits
    from breathsync.stream.ward.bed.bed import Bed
    from breathsync.stream.ward.bed.bed_folder import BedFolder
    from breathsync.stream.ward.mqtt.broker import Broker
    from breathsync.stream.ward.mqtt.messages import Origin


class _Terminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)  # The progress line swaps sys.stderr.


@dataclass(frozen=True)
class BedOptions:
    """A bed's name and broker, as the command line gave them."""

    name: str
    broker: "Broker | None"

    def make(
        self, source: "Origin", limits: "AlertLimits", home: "BedFolder | None" = None, *, paced: bool = False
    ) -> "Bed":
        from breathsync.stream.ward.bed.bed import Bed

        bed = Bed(self.name, source, limits, broker=self.broker, home=home, paced=paced)
        bed.log.addHandler(_Terminal(logging.INFO))
        return bed


def checked_broker(url: str, ca_file: Path | None, password_file: Path | None) -> "Broker":
    from breathsync.stream.ward.mqtt.broker import find_broker

    if (broker := find_broker(url, ca_file, password_file)).exposes_password:
        print("Note: with mqtt://, the password crosses the network in the clear. Use mqtts://.", file=sys.stderr)
    return broker


def bed_options(
    bed: options.Bed = None,
    mqtt: options.Mqtt = None,
    mqtt_ca: options.MqttCa = None,
    mqtt_password_file: options.MqttPasswordFile = None,
) -> BedOptions | None:
    if mqtt is None and (mqtt_ca or mqtt_password_file):
        raise InputError("--mqtt-ca and --mqtt-password-file need a broker. Name it with --mqtt.")
    if bed is None:
        if mqtt is not None:
            raise InputError("--mqtt needs the bed's name, for its topics. Give it with --bed.")
        return None
    from breathsync.stream.ward.mqtt.messages import check_bed_name

    return BedOptions(check_bed_name(bed), None if mqtt is None else checked_broker(mqtt, mqtt_ca, mqtt_password_file))


def write_report(recording: Path, from_s: float, to_s: float, out: Path, /, **settings: Any) -> None:
    from breathsync.tools.api.analyzing import analyze

    settings |= {"from_s": max(from_s, settings.get("from_s") or 0) or None, "to_s": to_s}
    analyze(recording, out=out, two_cores=False, **settings).save()


def offer_the_past(bed: "Bed", folder: Path) -> None:
    """Let a live bed's page show the signals, and ask for reports, of the recordings in this folder."""
    from breathsync.stream.ward.bed.bed_folder import REPORTS
    from breathsync.stream.ward.bed.past_signals import PastSignals
    from breathsync.stream.ward.bed.reports import Reports, recordings_in

    bed.past_signals = PastSignals(folder)
    bed.reports = Reports(folder / REPORTS, partial(recordings_in, folder), write_report)


@contextmanager
def attended(session: "Session", bed: "Bed | None") -> Iterator["Session"]:
    """Yield what the pages should show."""
    if bed is None:
        yield session
    else:
        with bed.attending(session):
            yield bed
