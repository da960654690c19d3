"""The decorator for the small functions that a kernel calls in its inner loop."""

from numba import njit

# Counting references to the arrays at each call would take as long as the function's own work.
inlined = njit(cache=True, nogil=True, forceinline=True, _nrt=False)
