"""What the pages' scripts are told, as JSON. Text is ready to show, and a script branches only on flags and kinds."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NotRequired, TypedDict

Grade = Literal["good", "bad", "none"]
Envelope = list[int | None]
"""A trace, as each column's two extreme values in turn, from 0 to 99. None is a gap."""


class RateCard(TypedDict):
    """A heart rate, a breathing rate, or the number of a kind of signal."""

    value: str
    detail: str
    priority: NotRequired[str]


class StreamRow(TypedDict):
    """How one kind of signal is doing."""

    name: str
    health: str
    good: bool
    detail: str


class PairRow(TypedDict, total=False):
    """Whether one rhythm is in step with breathing."""

    pair: str
    label: str
    title: str
    kind: str
    """`yes`, `maybe`, `no` or `none`: whether it is in step."""
    in_step: str
    sentence: str
    gamma: str
    added: str
    """The values of any added measures."""
    test: str
    direction: str
    verdict: str
    """These three are the answers above the evidence."""


class Graded(TypedDict):
    """A few words, and whether they are good news."""

    kind: Grade
    text: str


class FindingLine(TypedDict):
    """A finding, as the page lists it."""

    lead: str
    text: str
    colour: str
    """A verdict's colour on the scalp map. Other findings have none."""


class Found(TypedDict):
    """The card of what has been found."""

    by: str
    headline: str
    lines: list[FindingLine]


class Outlook(TypedDict):
    """When more will be known."""

    text: str
    progress: NotRequired[float]


class Dial(TypedDict):
    """Angles are in cycles."""

    beats: list[tuple[float, float]]
    """Each beat's place in its breath, and its heart rate as a share of the radius."""
    gaps: list[float]
    gamma: float
    forming: str
    """The right dial's caption."""


class Hands(TypedDict):
    """Where breathing and the heart are now in their cycles."""

    breath_deg: float | None
    heart_deg: float | None
    is_sure: bool
    words: str
    """These two are of breathing's phase."""


class TriggerCircle(TypedDict):
    """Where the triggers of one kind fell. Angles are in cycles."""

    name: str
    aim: float | None
    fell: list[float]
    lines: list[str]


class TriggerCard(TypedDict):
    """A session's triggers."""

    detail: str
    kinds: list[TriggerCircle]
    is_paused: bool | None
    """None unless it is a live session that has triggers to pause."""


class PacerCard(TypedDict):
    """What the pacer is playing."""

    cue: str
    detail: str
    progress: float
    pacing: NotRequired[str]
    volume: NotRequired[int]


class FollowingCard(TypedDict):
    """How well the subject follows the cues."""

    kind: Grade
    state: str
    lag: str
    rate: str
    detail: str


class PacedSection(TypedDict):
    """The protocol's results so far."""

    text: str
    key: str
    blocks: list[list[str]]


class PracticeCard(TypedDict):
    """A practice's true score, and at its end the subject's sessions."""

    is_blind: bool
    headline: str
    detail: str
    rows: list[list[str]]


class MonitorStatus(TypedDict, total=False):
    """All the text of the dashboard."""

    title: str
    ended: bool
    finished: bool
    """Whether a live session has ended. A replay's end is only one of its moments."""
    stage: str | None
    report: bool
    run: str
    """The name of a live recording."""
    late_notes: int
    reported_notes: int
    """How many notes were added after the run, and how many of those are in its report."""
    biofeedback: bool
    practice: PracticeCard | None
    offer: str
    """The words on the button that goes on to practise."""
    simulated: bool
    banner: str
    notes: list[str]
    time_s: int
    time: str
    window: str
    pacer: PacerCard | None
    replayed: bool
    heart: RateCard | None
    breathing: RateCard | None
    tiles: dict[str, RateCard | None]
    streams: list[StreamRow]
    following: FollowingCard | None
    paced: PacedSection | None
    markers: list[str]
    pairs: list[PairRow]
    electrodes: list[PairRow]
    electrode: str | None
    rhythms: dict[str, str]
    """The titles of the slow wave (`eeg`) and of each band, of which `rhythm` is shown."""
    rhythm: str
    pair: PairRow | None
    scalp: str
    """The only markup. It escapes its own text."""
    soundness: Graded
    found: Found
    outlook: Outlook
    dial: Dial | None
    triggers: TriggerCard | None
    panels: dict[str, bool]


class NoteAnswer(TypedDict):
    """The proof that a note was taken."""

    time_s: float
    is_recorded: bool
    """False while the note waits for the recording to begin."""
    late_notes: int


class ClockAnswer(TypedDict):
    """The server's clock."""

    now: float
    """In Unix time."""


class Plan(TypedDict):
    """The cues that the subject's page is to show and play."""

    key: str
    steps: list[tuple[float, str, float]]
    notes: list[list[float]]
    count_in_s: int


class Feedback(TypedDict):
    """What the subject is shown of their breathing and their heart. Rows are a time and a value."""

    origin: float
    """The server's clock at the rows' time zero."""
    breathing: list[tuple[float, float]]
    """From 0, breathed out, to 1."""
    heart: list[tuple[float, float]]
    scale_bpm: NotRequired[tuple[int, int]]
    heart_bpm: NotRequired[int]
    score: int | None
    words: str


class ScoreBar(TypedDict):
    """One session's score."""

    label: str
    score: int | None


class SubjectResult(TypedDict):
    """How a practice went, beside the earlier ones."""

    score: int | None
    words: str
    bars: list[ScoreBar]


class SubjectStatus(TypedDict, total=False):
    """All that the subject's page is told."""

    now: float
    pacing: str
    ended: bool
    testing: bool
    zero_at: float | None
    from_s: float
    duration_s: float
    gain: float
    on_speaker: bool
    plan: Plan | None
    feedback: Feedback
    result: SubjectResult


class SignalCheck(TypedDict):
    """The set-up's judgement of one kind of signal."""

    kind: Grade
    text: str
    trace: NotRequired[Envelope]
    blocks: NotRequired[bool]
    """Whether no run can start until it is settled."""


class StreamChoice(TypedDict):
    """A stream in the set-up, with its channels' roles."""

    uid: str
    name: str
    detail: str
    channels: list[tuple[str, str]]


class PracticeSetup(TypedDict):
    """What the next practice is to be."""

    rate: float | None
    usual_rate: float
    """It holds while no `rate` is typed."""
    known: str
    outline: str
    has_arms: bool
    arm: str
    problem: str


class SetupStatus(TypedDict, total=False):
    """All that the set-up page is told."""

    stage: str | None
    roles: dict[str, str]
    streams: list[StreamChoice]
    silent: list[str]
    traces: dict[int, Envelope]
    falls: bool
    """Whether the breathing signal is being turned over."""
    has_bands: bool
    checks: dict[str, SignalCheck]
    config: dict[str, Any]
    codes: dict[str, str]
    protocols: list[str]
    devices: list[str]
    sound_problem: str | None
    testing: bool
    saved: str
    failure: str | None
    rehearsal: bool
    page_sounds: bool
    page_problem: str
    outline: str
    picture: str
    protocol_problem: str
    practice: PracticeSetup
    usual_session: str
    """It holds while no session is typed."""
    folder: str
    code_problem: str | None


class AlertRow(TypedDict):
    """An alert that is active."""

    alert: str
    group: str
    priority: str
    text: str
    acknowledged: bool
    since: float
    since_s: NotRequired[float]
    """In a replay: from the recording's start."""


class Offer(TypedDict):
    """A stream that a bed could use."""

    uid: str
    text: str
    question: str


class Devices(TypedDict):
    """A bed's own devices, and the other suitable streams."""

    own: str
    offers: list[Offer]
    wanting: bool
    """Whether one of those gives what the bed lacks."""


class BedStatus(TypedDict):
    """All that the bedside page shows of the present."""

    heart: RateCard
    breathing: RateCard
    oxygen: RateCard | None
    stay: str
    patient: str
    is_changing: bool
    """Whether this stay is being closed for a new patient."""
    report: "ReportStatus"
    source: str
    position: str
    ended: bool
    held: bool
    """Whether it is a replay that is paused."""
    alerts: list[AlertRow]
    sounding: int
    paused: str
    pause: str
    limits: dict[str, str]
    window: str
    streams: list[StreamRow]
    pairs: list[PairRow]
    notes: list[str]
    failure: str
    traces: dict[str, Envelope]
    control: bool
    """Whether this viewer may give commands."""


class Strip(TypedDict):
    """One trend. Each row is a time, and the lowest, mean and highest value around it."""

    title: str
    colour: str
    rows: list[list[float]]
    scale: tuple[float, float]
    limits: Sequence[float]
    chance: list[list[float]]


class BedTrends(TypedDict):
    """A bed's trends and breathing events, over one span."""

    end: float
    now: float
    span_s: float
    step_s: float
    zero: float | None
    strips: list[Strip]
    events: list[tuple[float, float, str]]


class LogLine(TypedDict):
    """An alert from its start to its end, a note, or a time with no monitor."""

    look: str
    """`pause` in breathing, a rate or oxygen past its `limit`, `technical`, `died`, `stopped`, `note` or `minor`."""
    start: float
    raised: float
    """It is later than `start` for a pause."""
    end: float | None
    text: str
    more: str
    """Its length, and what became of it."""
    priority: str
    kind: str


class BedLog(TypedDict):
    """The whole stay's log."""

    version: str
    lines: list[LogLine] | None


class BedSummary(TypedDict):
    """What a span held."""

    start: float
    end: float
    facts: list[tuple[str, str, float | None]]
    """Each a name, its text, and any moment that it tells of."""
    caution: str


class ReportStatus(TypedDict):
    """How the last report that was asked for is doing."""

    is_working: bool
    problem: str
    made: list[tuple[float, float, str]]
    """Each one's span and name."""


class MomentLane(TypedDict):
    """One signal, as it was recorded."""

    title: str
    label: str
    colour: str
    rows: list[list[float | None]]


class BedMoment(TypedDict):
    """The signals and breathing events around a moment."""

    lanes: list[MomentLane]
    events: list[tuple[float, float, str]]
    day_shift_s: float | None
    """Added to these times, it gives the time of day, if that is known."""


class EndedAlert(TypedDict):
    """A bed's last alert that has ended."""

    text: str
    state: str
    time: float


class Tile(TypedDict):
    """One bed on the ward's page."""

    key: str
    name: str
    title: str
    link: str
    notice: str
    source: str
    sent: float | None
    heart: RateCard
    breathing: RateCard
    oxygen: RateCard | None
    page: str | None
    stay: float | None
    alive_at: float | None
    """When a silent bed was last alive."""
    pair: PairRow
    priority: str
    rank: int
    alerts: list[AlertRow]
    ended: EndedAlert | None
    paused: bool
    sounding: int


class WardStatus(TypedDict):
    """All that the ward's page shows of the present."""

    tiles: list[Tile]
    problem: str
    count: str
    refused: str
    may_sleep: str
    sounding: int


class WardTrends(TypedDict):
    """Each bed's recent rates."""

    span_s: int
    step_s: int
    beds: Mapping[str, Mapping[str, list[list[Any]]]]
