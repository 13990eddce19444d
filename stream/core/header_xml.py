"""Stream headers as the XML that LSL and XDF share."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from breathsync.stream.core.events import Channel, Header, Roles, plain
from breathsync.stream.core.limits import check_signal, check_size

SAMPLE_TYPES = {
    "float32": "<f4",
    "double64": "<f8",
    "int8": "i1",
    "int16": "<i2",
    "int32": "<i4",
    "int64": "<i8",
    "string": "O",
}


def parse_xml(xml: str) -> Element:
    check_size("A stream or file", "a header", len(xml))
    try:
        if "<!ENTITY" in xml:
            raise ValueError("a header defines entities, which could unfold without end")
        return ElementTree.fromstring(xml)
    except (ElementTree.ParseError, LookupError) as error:
        raise ValueError(f"a header is not XML ({error})") from None


def parse_header(xml: str) -> tuple[Header, Roles]:
    """Return a header, and the roles that the recorder noted in it. Raise ValueError or InputError if it is unfit."""
    info = parse_xml(xml)

    def text(node: Element, *tags: str) -> str:
        return next((found for tag in tags if (found := plain(node.findtext(tag) or ""))), "")

    count, rate_hz = int(text(info, "channel_count")), float(text(info, "nominal_srate") or 0)
    sample_format = text(info, "channel_format")
    check_signal(f'The stream "{text(info, "name")[:80]}"', count, rate_hz)
    if sample_format not in SAMPLE_TYPES:
        raise ValueError(f'a stream claims samples of the type "{sample_format[:40]}"')
    nodes = info.findall("desc/channels/channel")[:count]
    nodes += [Element("channel")] * (count - len(nodes))

    def high_pass_hz(node: Element) -> float:
        """XDF's usual place is for the whole stream. Ours is for each channel."""
        stated = text(node, "highpass") or text(info, "desc/filtering/highpass/upper", "desc/filtering/highpass/lower")
        return float(stated) if re.fullmatch(r"\d{1,3}(\.\d+)?", stated) else 0.0

    header = Header(
        name=text(info, "name"),
        kind=text(info, "type"),
        rate_hz=rate_hz,
        channels=tuple(
            Channel(
                text(node, "label", "name") or str(number), text(node, "type"), text(node, "unit"), high_pass_hz(node)
            )
            for number, node in enumerate(nodes, 1)
        ),
        sample_format=sample_format,
        host=text(info, "hostname"),
        uid=text(info, "uid"),
        xml=xml,
    )
    roles = {int(node.get("channel", "")): plain(node.text or "") for node in info.findall("breathsync/role")}
    return header, {index: role for index, role in roles.items() if 0 <= index < count}


def add_texts(parent: Element, **texts: object) -> Element:
    for tag, text in texts.items():
        SubElement(parent, tag).text = str(text)
    return parent


def channel_texts(channel: Channel) -> dict[str, str]:
    high_pass = {"highpass": f"{channel.high_pass_hz:f}"} if channel.high_pass_hz else {}
    return {"label": channel.label, "type": channel.kind, "unit": channel.unit, **high_pass}


def to_bytes(root: Element) -> bytes:
    return b'<?xml version="1.0"?>' + ElementTree.tostring(root, encoding="unicode").encode()


def format_header(header: Header, roles: Roles) -> bytes:
    if header.xml:
        info = ElementTree.fromstring(header.xml)
    else:
        info = add_texts(
            Element("info"),
            name=header.name,
            type=header.kind,
            channel_count=len(header.channels),
            nominal_srate=header.rate_hz,
            channel_format=header.sample_format,
        )
        listed = SubElement(SubElement(info, "desc"), "channels")
        for channel in header.channels:
            add_texts(SubElement(listed, "channel"), **channel_texts(channel))
    for stale in info.findall("breathsync"):
        info.remove(stale)
    if roles:
        noted = SubElement(info, "breathsync")
        for index, role in roles.items():
            SubElement(noted, "role", channel=str(index)).text = role
    return to_bytes(info)
