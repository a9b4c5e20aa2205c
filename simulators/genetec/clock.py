"""The server's clock, which need not agree with its clients'."""

from datetime import UTC, datetime, timedelta

from simulators.genetec.switches import GenetecSwitches


def server_time(switches: GenetecSwitches) -> datetime:
    now = datetime.now(UTC)
    return now + timedelta(seconds=switches.clock_offset_seconds) if switches.clock_offset_seconds else now
