"""pgPointCloud's dimensional compression, compiled.

A dimension of a patch is one byte for its method, four for its length, and then its values:
plain; in runs (a count byte and a value); deflated; or as significant bits (a word for their number,
a word for the bits that all values share, then the rest packed from the top of each word).
Words are little-endian and as wide as a value, so byte k of the packed bits lies at k ^ (width - 1).
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Words = NDArray[np.uint32]

PLAIN, RUNS, BITS, DEFLATED = 0, 1, 2, 3
READ_ONLY_BYTES = "Array(uint8, 1, 'C', readonly=True)"

_inlined = njit(cache=True, nogil=True, forceinline=True, _nrt=False)


@_inlined
def _put(data: Bytes, at: int, value: int, width: int) -> None:
    for k in range(width):
        data[at + k] = (value >> 8 * k) & 255


@_inlined
def _get(data: Bytes, at: int, width: int) -> int:
    value = 0
    for k in range(width):
        value |= np.int64(data[at + k]) << 8 * k  # type: ignore[assignment]
    return value


@_inlined
def _pack_bits(values: Ints, bits: int, words: Words) -> None:
    """The low bits of each value, from the top of each 32-bit word, and then zeros."""
    high = max(bits - 32, 0)
    low, k, held, count = bits - high, 0, 0, 0
    # Narrow values go several at a time.
    group = 8 if low <= 4 else 4 if low <= 8 else 2 if low <= 16 else 1
    grouped = 0 if high or group == 1 else len(values) // group * group
    for first in range(0, grouped, group):
        for i in range(first, first + group):
            held = held << low | values[np.uint64(i)] & ((1 << low) - 1)
        count += low * group
        words[np.uint64(k)] = held >> (count & 31)
        k, count = k + (count >> 5), count & 31
    for value in values[grouped:]:
        if high:
            held, count = held << high | (value >> 32) & ((1 << high) - 1), count + high
            words[np.uint64(k)] = held >> (count & 31)
            k, count = k + (count >> 5), count & 31
        # A word is written until it is full, which is quicker than asking if it is.
        held, count = held << low | value & ((1 << low) - 1), count + low
        words[np.uint64(k)] = held >> (count & 31)
        k, count = k + (count >> 5), count & 31
    words[k], words[k + 1], words[k + 2] = held << (32 - count), 0, 0


@_inlined
def _pack_runs(values: Ints, width: int, out: Bytes) -> int:
    at = start = 0
    while start < len(values):
        end, limit = start + 1, min(start + 255, len(values))
        while end < limit and values[end] == values[start]:
            end += 1
        out[at] = end - start
        _put(out, at + 1, values[start], width)
        at, start = at + 1 + width, end
    return at


@njit(cache=True, nogil=True)
def _pack_patch(values: Ints, width: int, words: Words, out: Bytes) -> int:
    varying, changes, later = 0, 0, values[1:]
    for i in range(len(later)):
        varying |= later[i] ^ values[i]
        changes += later[i] != values[i]
    bits = 0
    while bits < 64 and varying >> bits:
        bits += 1
    # pgPointCloud reads one word past the last value.
    packed, plain = (3 + bits * len(values) // (8 * width)) * width, len(values) * width
    body = out[5:]
    if (changes + 1 + len(values) // 255) * (1 + width) < min(packed, plain):
        out[0], size = RUNS, _pack_runs(values, width, body)
    elif packed < plain:
        out[0], size = BITS, packed
        _put(body, 0, bits, width)
        _put(body, width, values[0] >> bits << bits, width)
        _pack_bits(values if bits else values[:0], bits, words)
        stream, body = words.view(np.uint8), body[2 * width :]
        if width == 4:
            for k in range(size - 8):
                body[k] = stream[k]
        else:
            for k in range(size - 2 * width):
                body[k] = stream[np.uint64(k ^ (width - 1) ^ 3)]
    else:
        out[0], size = PLAIN, plain
        for i in range(len(values)):
            _put(body, i * width, values[i], width)
    _put(out, 1, size, 4)
    return 5 + size


@_inlined
def _gather(values: NDArray[np.unsignedinteger], members: Ints, out: Ints) -> None:
    for i in range(len(members)):
        out[i] = values[np.uint64(members[i])]


@njit(
    f"int64[::1]({READ_ONLY_BYTES}, int64[::1], int64[::1], int64, uint8[::1])",
    cache=True,
    nogil=True,
)
def pack(data: Bytes, order: Ints, bounds: Ints, width: int, out: Bytes) -> Ints:
    """Writes one dimension of many patches, each by the smallest of plain, runs and bits.

    `order[bounds]` numbers each patch's values in `data`. `out` has room for them plain, and for
    five bytes a patch. It gives their bounds in `out`.
    """
    most = 0
    for patch in range(len(bounds) - 1):
        most = max(most, bounds[patch + 1] - bounds[patch])
    edges, values = np.zeros(len(bounds), np.int64), np.empty(most, np.int64)
    words = np.empty(2 * most + 3, np.uint32)
    for patch in range(len(bounds) - 1):
        members, at = order[bounds[patch] : bounds[patch + 1]], edges[patch]
        if width == 1:
            _gather(data, members, values)
        elif width == 2:
            _gather(data.view(np.uint16), members, values)
        elif width == 4:
            _gather(data.view(np.uint32), members, values)
        else:
            _gather(data.view(np.uint64), members, values)
        edges[patch + 1] = at + _pack_patch(values[: len(members)], width, words, out[at:])
    return edges


@njit("int64[:, ::1](int32[::1], int64[::1], int64[::1])", cache=True, nogil=True)
def extremes(values: Ints, order: Ints, bounds: Ints) -> Ints:
    """The least of each patch, and the greatest."""
    found = np.empty((2, len(bounds) - 1), np.int64)
    for patch in range(len(bounds) - 1):
        least = most = values[order[bounds[patch]]]
        for member in order[bounds[patch] : bounds[patch + 1]]:
            value = values[np.uint64(member)]
            least, most = min(least, value), max(most, value)
        found[0, patch], found[1, patch] = least, most
    return found


@njit(f"int64[:, :, ::1]({READ_ONLY_BYTES}, int64[::1], int64[::1], int64)", cache=True, nogil=True)
def sections(data: Bytes, starts: Ints, ends: Ints, dimensions: int) -> Ints:
    """The method, start and length of each dimension of each patch."""
    found = np.empty((dimensions, len(starts), 3), np.int64)
    for patch in range(len(starts)):
        at = starts[patch]
        for d in range(dimensions):
            if at + 5 > ends[patch] or at + 5 + _get(data, at + 1, 4) > ends[patch]:
                raise ValueError("a patch is cut short")
            size = _get(data, at + 1, 4)
            found[d, patch, 0], found[d, patch, 1], found[d, patch, 2] = data[at], at + 5, size
            at += 5 + size
    return found


@_inlined
def _unpack_bits(data: Bytes, bits: int, shared: int, width: int, out: Ints) -> None:
    k, held, count = 0, 0, 0
    if width == 4:
        # Coordinates and heights, which nearly every query reads, go a word at a time.
        for i in range(len(out)):
            if count < bits:
                held, k, count = held << 32 | _get(data, k, 4), k + 4, count + 32
            count -= bits
            out[i] = (held >> count) & ((1 << bits) - 1) | shared
        return
    for i in range(len(out)):
        value, left = 0, bits
        while left:
            part = min(left, 32)
            left -= part
            while count < part:
                held, k, count = held << 8 | _get(data, k ^ (width - 1), 1), k + 1, count + 8
            count -= part
            value = value << part | (held >> count) & ((1 << part) - 1)
        out[i] = value | shared


@njit(
    f"void({READ_ONLY_BYTES}, int64[:, ::1], int64[::1], int64, int64[::1])", cache=True, nogil=True
)
def unpack(data: Bytes, parts: Ints, bounds: Ints, width: int, out: Ints) -> None:
    """Decodes one dimension of many patches, but for the deflated ones, into out[bounds]."""
    for patch in range(len(parts)):
        method, at, size = parts[patch, 0], parts[patch, 1], parts[patch, 2]
        first, last = bounds[patch], bounds[patch + 1]
        if method == PLAIN and size == (last - first) * width:
            for i in range(first, last):
                out[i] = _get(data, at + (i - first) * width, width)
        elif method == RUNS:
            for run in range(at, at + size - width, 1 + width):
                value, end = _get(data, run + 1, width), first + np.int64(data[run])
                for i in range(first, min(end, last)):
                    out[i] = value
                first = end
            if first != last:
                raise ValueError("a patch's runs do not add up")
        elif method == BITS and size >= 2 * width:
            bits, shared = _get(data, at, width), _get(data, at + width, width)
            if not 0 <= bits <= 8 * width or bits * (last - first) > 8 * width * (
                size // width - 2
            ):
                raise ValueError("a patch is cut short")
            _unpack_bits(data[at + 2 * width :], bits, shared, width, out[first:last])
        elif method != DEFLATED:
            raise ValueError("a patch is damaged")


@njit(
    "Tuple((int32[::1], boolean))(Array(float64, 1, 'C', readonly=True), int64, int64, boolean)",
    cache=True,
    nogil=True,
    error_model="numpy",
)
def steps(
    lengths: NDArray[np.float64], step_mm: int, offset_mm: int, may_be_missing: bool
) -> tuple[NDArray[np.int32], bool]:
    """The stored integers of lengths in metres, and whether they all fit. The lowest is for NaN."""
    stored, misfits = np.empty(len(lengths), np.int32), 0
    for i in range(len(lengths)):
        value = np.rint((lengths[i] * 1000.0 - offset_mm) / step_mm)
        fits = (value >= -(2.0**31)) & (value < 2.0**31)
        stored[i] = np.int32(value if fits else -(2.0**31))
        misfits += not (fits | (may_be_missing & (value != value)))
    return stored, not misfits


@njit("float64[::1](int64[::1], int64, int64, int64)", cache=True, nogil=True)
def metres(bits: Ints, step_mm: int, offset_mm: int, missing: int) -> NDArray[np.float64]:
    """Dividing whole millimetres gives the float nearest to the decimal value."""
    values = np.empty(len(bits))
    for i in range(len(bits)):
        stored = bits[i] << 32 >> 32
        values[i] = np.nan if stored == missing else (stored * step_mm + offset_mm) / 1000
    return values


@_inlined
def _split(places: Ints, order: Ints, bit: int, spare_places: Ints, spare: Ints) -> int:
    """Moves those with that bit set to the end, and gives the number of the others."""
    low = high = 0
    for i in range(len(order)):
        place, point, here, there = places[i], order[i], np.uint64(low), np.uint64(high)
        places[here], order[here], spare_places[there], spare[there] = place, point, place, point
        side = (place >> bit) & 1
        low, high = low + 1 - side, high + side
    later_places, later = places[low:], order[low:]
    for i in range(high):
        later_places[i], later[i] = spare_places[i], spare[i]
    return low


@njit("int64[::1](int32[::1], int32[::1], int64, int64[::1])", cache=True, nogil=True)
def partition(x: Ints, y: Ints, most: int, order: Ints) -> Ints:
    """Sorts `order` into the leaves of a quadtree, keeping its order within each; gives their ends.

    Splitting on the highest bit that varies leaves a leaf's coordinates the fewest bits to pack.
    """
    room = np.empty((4, len(order)), np.int64)
    ends, places, spare_places, spare = room[0], room[1], room[2], room[3]
    for i in range(len(order)):
        places[i] = np.int64(x[order[i]]) << 32 | np.int64(y[order[i]]) & 0xFFFFFFFF
    pending = np.empty(256, np.int64)
    pending[0] = len(order)
    depth, leaves, start = 1, 0, 0
    while depth and start < len(order):
        end = pending[depth - 1]
        if end - start <= most:
            ends[leaves] = end
            leaves, start, depth = leaves + 1, end, depth - 1
            continue
        here, varying = places[start:end], 0
        for i in range(len(here)):
            varying |= here[i] ^ here[0]
        in_x, in_y = (varying >> 32) & 0xFFFFFFFF, varying & 0xFFFFFFFF
        bit = 0
        while max(in_x, in_y) >> (bit + 1):
            bit += 1
        if varying:
            bit += 32 * (in_x > in_y)
            pending[depth] = start + _split(here, order[start:end], bit, spare_places, spare)
        else:
            pending[depth] = (start + end + 1) // 2
        depth += 1
    return ends[:leaves]
