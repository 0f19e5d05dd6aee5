"""What every emulated device has in common."""

from collections.abc import Callable


class Device:
    """One end of a wire protocol. It never blocks: it asks the scheduler to call it back."""

    def __init__(self) -> None:
        self.send: Callable[[bytes], None] = lambda data: None
        """Puts one reply, or one line of it, on the wire. Whoever plugs the device in sets this."""

    def opened(self) -> None:
        """The host has opened the port, or connected."""

    def receive(self, data: bytes) -> None:
        raise NotImplementedError

    def closed(self) -> None:
        """The host has gone, or the cable is out."""

    def owes_reply(self) -> bool:
        """A VISA client is blocked on a query, so virtual time must run on until it is answered."""
        return False


class StageDevice(Device):
    """A motion controller, with the faults that only its firmware can act out."""

    def reboot(self) -> None:
        """The power dips."""
        raise NotImplementedError

    def trip_limit(self, axis: str) -> None:
        """A limit switch closes for an instant, wherever the carriage is."""
        raise NotImplementedError

    def stall(self, axis: str) -> None:
        """The motor stalls. Only a controller with feedback can tell."""
        raise NotImplementedError
