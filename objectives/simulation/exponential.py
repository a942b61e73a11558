"""An exponential that vectorises. The C library's is a call for each lane, which holds up the whole loop."""

import math

# exp(x) = 2^k exp(r), with k the nearest whole number to x / log(2) and exp(r) from its series.
# Adding 1.5 * 2^52 rounds to a whole number, and leaves it in the low bits. The error is about one unit in
# the last place. Below 1e-307 the result is 0, and above 8e307 infinite.
EXP_SOURCE = f"""\
    def exp(x):
        shifted = x * {1 / math.log(2)!r} + {1.5 * 2**52!r}
        k = shifted - {1.5 * 2**52!r}
        r = x - k * 0.6931471803691238 - k * 1.9082149292705877e-10
        q = r * r
        even = {" + q * (".join(repr(1 / math.factorial(k)) for k in range(2, 13, 2))}{")" * 5}
        odd = {" + q * (".join(repr(1 / math.factorial(k)) for k in range(3, 14, 2))}{")" * 5}
        power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
        value = (1.0 + (r + q * (even + r * odd))) * power
        value = 0.0 if x < -707.0 else value
        return np.inf if x > 709.0 else value
"""
