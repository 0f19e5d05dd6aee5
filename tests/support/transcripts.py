"""Exchanges recorded from real firmware, and ways to replay either side."""

from collections import deque
from dataclasses import dataclass, field

from mamove.drivers.serial_link import SerialLink


@dataclass
class Exchange:
    sent: str | None
    """None for what the device said unasked, after a note."""
    replies: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Those that follow it."""

    @property
    def data(self):
        text = self.sent.encode().decode("unicode_escape").encode("latin-1")
        is_byte = self.sent in ("?", "!", "~") or self.sent.startswith("\\x")
        return text if is_byte or text.endswith(b"\n") else text + b"\n"


def read_transcript(shared, name):
    (path,) = (shared / "hardware" / "transcripts").glob(f"{name}*.txt" if name[-1].isdigit() else f"{name}.txt")
    exchanges = [Exchange(None)]
    for line in path.read_text().splitlines():
        if line.startswith(">"):
            exchanges.append(Exchange(line[2:]))
        elif line.startswith("<"):
            exchanges[-1].replies.append(line[2:])
        elif line.startswith("# hardware reset"):
            exchanges.append(Exchange(None, notes=["reboot"]))
        else:
            exchanges[-1].notes.append(line[2:])
    return exchanges


def replies_to(exchanges, sent, occurrence=0):
    return [exchange.replies for exchange in exchanges if exchange.sent == sent][occurrence]


class Terminal:
    """Talks straight to an emulator, with no wire."""

    def __init__(self, device, scheduler):
        self.device, self.scheduler, self.lines = device, scheduler, []
        device.send = lambda data: self.lines.append(data.decode().rstrip("\r\n"))

    def wait(self, seconds):
        self.scheduler.run_until(self.scheduler.now + seconds)
        lines, self.lines = self.lines, []
        return lines

    def ask(self, data, seconds=0.01):
        self.device.receive(data if isinstance(data, bytes) else f"{data}\n".encode())
        return self.wait(seconds)

    def collect(self, count, timeout=120):
        """Let time pass until `count` lines have come."""
        deadline = self.scheduler.now + timeout
        self.scheduler.run_until(self.scheduler.now)
        while len(self.lines) < count and self.scheduler.next_time() <= deadline:
            self.scheduler.run_until(self.scheduler.next_time())
        return self.wait(0)


class StepClock:
    time = 0.0

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.time += max(seconds, 0)


def mock_link(mocker, answer):
    """A link whose device is `answer(bytes) -> lines`, and its clock."""
    link, clock, lines = mocker.create_autospec(SerialLink, instance=True), StepClock(), deque()
    link.port, link.baud = "COM7", 115200

    def read_line(timeout):
        clock.sleep(0.005 if lines else timeout)
        return lines.popleft() if lines else None

    link.write.side_effect = lambda data: lines.extend(answer(data))
    link.read_line.side_effect = read_line
    link.take_partial.return_value = b""
    return link, clock
