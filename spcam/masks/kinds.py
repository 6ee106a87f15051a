"""The kinds of group that a capture file can hold."""

from spcam.masks.groups import AtomGroup, BitGroup, Group, WalshGroup
from spcam.masks.imported import ImportedGroup

GROUP_KINDS: dict[str, type[Group]] = {kind.kind: kind for kind in (WalshGroup, AtomGroup, BitGroup, ImportedGroup)}
