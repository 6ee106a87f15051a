"""How a session can end."""

from spcam.errors import DeviceError
from spcam.protocol.packets import Reason

_MEANINGS = {
    Reason.UNSUPPORTED: "it does not support a command that it was sent",
    Reason.BAD_ARGUMENT: "it rejected a command's arguments",
    Reason.NO_MEMORY: "it has too little memory for the masks",
    Reason.BAD_SETTING: "it cannot take that exposure or gain",
    Reason.HARDWARE: "it reports a fault in its modulator or detector",
}


class ProtocolError(DeviceError):
    """The other end sent intact frames that make no sense. The message follows the name of the port."""


class SessionLost(DeviceError):
    """The controller no longer knows this session: it rebooted, or another host greeted it."""

    def __init__(self, rebooted: bool) -> None:
        super().__init__("the controller rebooted" if rebooted else "another program took over the controller")
        self.rebooted = rebooted


class Refusal(ProtocolError):
    """A command could not be carried out, which ends the session."""

    def __init__(self, reason: int) -> None:
        meaning = _MEANINGS[Reason(reason)] if reason in _MEANINGS else f"it gave the unknown reason {reason}"
        super().__init__(f"stopped: {meaning}")
        self.reason = reason
