"""Positions from the ASDF files of the Abacus test box Mini_N64_L32, with NumPy and blosc alone.

For any other Abacus run, use the package abacusutils.
"""

import re
import struct

import blosc
import numpy as np

BOX = 32_000.0  # kpc/h
CELLS = 15


def array(path, name, dtype):
    """One array of a file. A YAML text gives its block and shape; a block is Blosc frames."""
    content = path.read_bytes()
    entry = rb"\b%b: .*\n\s+source: (\d+)\n(?:.*\n)+?\s+shape: \[(.*)\]" % name.encode()
    number, shape = re.search(entry, content).groups()
    start = content.index(b"\xd3BLK")
    for _ in range(int(number) + 1):
        header, allocated, used = struct.unpack_from(">H8xQQ", content, start + 4)
        body = content[start + 6 + header :][:used]
        start += 6 + header + allocated
    frames = []
    while body:
        size = int.from_bytes(body[:4], "big")
        frames.append(blosc.decompress(body[4 : 4 + size]))
        body = body[4 + size :]
    shape = [int(side) for side in shape.split(b",")]
    return np.frombuffer(b"".join(frames), dtype, np.prod(shape)).reshape(shape)


def particles(folder):
    """Every particle's position, in kpc/h."""
    parts = []
    for path in sorted(folder.glob("slices/z0.000/*/*.asdf")):
        # Nine bytes hold six numbers of 12 bits. A row that begins with 255 opens a cell.
        p, q, t = array(path, "pack9", np.uint8).reshape(-1, 3, 3).astype(int).transpose(2, 0, 1)
        s = np.stack([16 * p + q % 16, 256 * (q // 16) + t], axis=2).reshape(-1, 6) - 2048
        opens_cell = p[:, 0] == 255
        cell = s[opens_cell, 3:][opens_cell.cumsum() - 1] + 2000
        parts.append(((cell + 0.5 + s[:, :3] / 2000) * BOX / CELLS - BOX / 2)[~opens_cell])
    return np.concatenate(parts)


def centres(folder):
    """The centres of the CompaSO haloes (Hadzhiyska et al. 2022), in kpc/h."""
    files = sorted(folder.glob("halos/z0.000/halo_info/*.asdf"))
    return BOX * np.concatenate([array(path, "x_L2com", "<f4") for path in files]).astype(float)
