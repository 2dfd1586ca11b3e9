"""What the name of a column suggests about its role."""

import re

from gpuad.io.files import plain_name

DATE = {"date", "day", "datum", "fecha", "jour", "dato", "дата", "日付", "日期"}
TIME = DATE | {
    *("time", "timestamp", "datetime", "ts", "epoch", "step", "clock", "dt", "ds", "unixtime"),
    *("timeutc", "utc", "epochtime", "dateandtime", "zeit", "zeitstempel", "uhrzeit", "heure"),
    *("horodatage", "hora", "tijd", "время", "時刻", "时间"),
}
HOUR = {"hour", "hr", "h", "hourofday", "stunde", "heure", "hora"}
MINUTE = {"minute", "min"}
SOURCE = {"source", "src", "origin", "from"}
TARGET = {"target", "dst", "dest", "destination", "to"}
# These name series whatever they hold.
SERIES = {"link", "linkid", "series", "flow", "name", "id", "interface", "ifname", "ifindex"}
SERIES |= SOURCE | TARGET
# These do if they hold words, or numbers that tell rows apart.
KEY = SERIES | {
    *(
        "iface",
        "port",
        "slot",
        "vlan",
        "device",
        "host",
        "hostname",
        "node",
        "router",
        "switch",
        "site",
    ),
    *("sensor", "channel", "queue", "unit", "key", "asn", "as", "cell", "cpu", "core", "zone"),
    *("metric", "instance", "item", "ip", "address", "index", "circuit", "direction", "square"),
}
ROW_NUMBER = {"", "id", "index", "idx", "row", "rowid", "no", "nr", "n", "num", "seq", "unnamed0"}
REMARK = {"remark", "remarks", "note", "notes", "comment", "comments"}
UNIT = {"unit", "units", "uom"}
STATES = {
    *("up", "down", "ok", "error", "fail", "failed", "warning", "critical", "unknown", "good"),
    *("bad", "true", "false", "yes", "no", "online", "offline", "active", "inactive", "timeout"),
}
_STATUS = re.compile(r"(if)?(oper|admin|link|port|poll)?(status|state)")
_DESCRIPTION = re.compile(r"(if)?(descr?|description|alias)")
_TIME_WORD = re.compile(r".*(time|timestamp|date|epoch|start|stop|end)(utc|local|s|ms|ns|raw)?")
_IDENTIFIER = re.compile(r".*([ _.-](id|ID|Id)|[a-z](Id|ID))|(item|host|port)id")


def heading(name: str) -> str:
    """The name without case, punctuation, or what it has in brackets."""
    return plain_name(re.sub(r"[(\[][^(\[]*[)\]]", "", name[:200]))


def suggests_time(name: str) -> bool:
    return heading(name) in TIME or bool(_TIME_WORD.fullmatch(heading(name)))


def suggests_key(name: str) -> bool:
    return heading(name) in KEY or suggests_identifier(name)


def suggests_identifier(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(name[:200]))


def suggests_status(name: str) -> bool:
    return bool(_STATUS.fullmatch(heading(name)))


def suggests_description(name: str) -> bool:
    return bool(_DESCRIPTION.fullmatch(heading(name)))
