"""From mask descriptions to the shortest commands that a given controller understands."""

from collections.abc import Iterable, Iterator

import numpy as np

from spcam.masks import AtomMasks, AtomRows, BitMasks, Geometry, Masks, WalshMasks
from spcam.protocol import bitcode, commands
from spcam.protocol.commands import Op, command
from spcam.protocol.replies import Description, Feature

# Masks sent as bits are expanded this many bits at a time: little enough not to hold up the line.
CHUNK_BITS = 2**19


class MaskEncoder:
    """Serves one session, because it remembers the geometry and the atoms that the controller holds."""

    def __init__(self, description: Description) -> None:
        self._description = description
        self._geometry: Geometry | None = None
        self._table: tuple[AtomRows, int] | None = None

    def encode(self, geometry: Geometry, parts: Iterable[Masks]) -> Iterator[bytes]:
        if geometry != self._geometry:
            self._geometry, self._table = geometry, None
            yield command(Op.GEOMETRY, *geometry.resolution, geometry.block, *geometry.offset)
        for masks in parts:
            if isinstance(masks, WalshMasks) and self._description.features & Feature.WALSH:
                yield from _walsh(masks)
            elif isinstance(masks, AtomMasks) and self._holds(masks):
                yield from self._atoms(masks)
            else:
                yield from _bits(masks, geometry)

    def _holds(self, masks: AtomMasks) -> bool:
        fits = commands.atom_memory(masks.order, len(masks.atoms)) <= self._description.memory_bytes
        return fits and bool(self._description.features & Feature.ATOMS)

    def _atoms(self, masks: AtomMasks) -> Iterator[bytes]:
        if len(masks) and self._table != (masks.atoms, masks.order):
            self._table = masks.atoms, masks.order
            yield command(Op.ATOMS, masks.order, len(masks.atoms), body=commands.pack_atoms(masks.atoms.atoms))
        numbers = (2 * masks.rows.astype(np.int64) + masks.invert).tolist()
        start = 0
        while start < len(numbers):
            step = 1 if numbers[start + 1 : start + 2] == [numbers[start] + 1] else 2
            end, limit = start + 1, min(start + commands.MAX_PALEY, len(numbers))
            while end < limit and numbers[end] == numbers[end - 1] + step:
                end += 1
            yield command(Op.PALEY, numbers[start], end - start, step)
            start = end


def _walsh(masks: WalshMasks) -> Iterator[bytes]:
    for start in range(0, len(masks), commands.MAX_WALSH):
        run = masks[start : start + commands.MAX_WALSH]
        yield command(Op.WALSH, len(run), body=commands.pack_walsh(run))


def _bits(masks: Masks, geometry: Geometry) -> Iterator[bytes]:
    """Any description can go as bits: one for each pixel, or for each mirror where the masks are that fine."""
    shape = masks.shape if isinstance(masks, BitMasks) else geometry.resolution
    bare = Geometry(geometry.resolution, geometry.resolution)
    step = max(1, CHUNK_BITS // (shape[0] * shape[1]))
    for start in range(0, len(masks), step):
        run = masks[start : start + step]
        for rows in run.packed_rows() if isinstance(run, BitMasks) else run.packed(bare):
            code = bitcode.compress(rows)
            yield command(Op.BITS, shape != geometry.resolution, len(code), body=code)
