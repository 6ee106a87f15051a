"""The errors spcam raises on purpose. The command line prints them without a traceback."""


class SpcamError(Exception):
    """Something the user can put right; the message says what."""


class InputError(SpcamError, ValueError):
    """An argument, or the content of an input file, is unusable."""


class DeviceError(SpcamError):
    """A device cannot be opened, has stopped answering, or gave an impossible answer."""


class FileError(SpcamError, OSError):
    """A file cannot be read or written, or is not what it should be."""
