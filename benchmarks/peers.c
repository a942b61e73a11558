/* The two loops as plain scalar C, one run at a time. */
#include <math.h>
#include <stdlib.h>

/* plant: pole - 1, the gains of the old and the new input, and the delay's whole samples. */
static inline void sliding(const double *g, const double *plant, double t0, double h, long steps, int all, double *out)
{
    const long whole = (long)plant[3];
    double *ring = calloc(whole, sizeof(double));
    const double c = (1 - t0) / t0 - g[2], rate = 1 / h;
    double y = 0, last = 0, integral = 0, old = 0, held = 0;
    double ise = 0, itse = 0, iae = 0, itae = 0, peak = 0, top = -1, travel = 0;
    long at = 0, alive = 0, outside = 0, below10 = 0, below90 = 0;
    for (long k = 0; k <= steps; k++) {
        const double e = 1 - y, slope = (y - last) * rate, t = k * h, w = k == 0 || k == steps ? h / 2 : h;
        const double s = g[2] * e + g[3] * integral - slope;
        const double u = t0 * (c * slope + g[3] * e) - y + g[0] * s / (fabs(s) + g[1]);
        ise += w * e * e;
        itse += w * e * e * t;
        if (k % 32 == 31 && ise < 1e28) alive = k + 1;
        if (all) {
            iae += w * fabs(e);
            itae += w * fabs(e) * t;
            if (fabs(e) > peak) peak = fabs(e);
            if (-e > top) top = -e;
            if (fabs(e) > 0.02) outside = k + 1;
            below10 += top < -0.9;
            below90 += top < -0.1;
            travel += fabs(u - held);
            held = u;
        }
        integral += h * e;
        last = y;
        y += plant[0] * y + plant[1] * old + plant[2] * ring[at];
        old = ring[at];
        ring[at] = u;
        if (++at == whole) at = 0;
    }
    free(ring);
    out[0] = ise;
    out[1] = itse + iae + itae + peak + top + travel + alive + outside + below10 + below90;
}

void sliding_batch(const double *gains, long count, const double *plants, long members, long detailed,
                   double t0, double h, long steps, double *out)
{
    for (long i = 0; i < count; i++)
        for (long j = 0; j < members; j++) {
            if (j < detailed) sliding(gains + 4 * i, plants + 4 * j, t0, h, steps, 1, out + 2 * (i * members + j));
            else sliding(gains + 4 * i, plants + 4 * j, t0, h, steps, 0, out + 2 * (i * members + j));
        }
}

static inline double clip(double v, double low, double high) { return v < low ? low : v > high ? high : v; }

/* signals: r1, r2, their slopes, beta, gamma and mu at each step. It tallies only the summed ISE. */
void bioreactor_batch(const double *gains, long count, const double *signals, long steps, double *out)
{
    for (long i = 0; i < count; i++) {
        const double *g = gains + 5 * i;
        double x1 = 0.04, x2 = 0.0966, estimate = x1, w = 0, wc = 0, ise = 0;
        for (long k = 0; k < steps; k++) {
            const double *s = signals + 7 * k, m = (1 - x2) * exp(x2 * (1 / 0.48));
            if (k % 60 == 0) {
                const double a = estimate > 0.001 ? estimate : 0.001, s1 = s[0] - a, s2 = s[1] - x2;
                const double v1 = s[2] + g[0] * s1 / (fabs(s1) + g[4]) + g[2] * s1;
                const double v2 = s[3] + g[1] * s2 / (fabs(s2) + g[4]) + g[3] * s2;
                const double z = m - v1 / a, feed = (x2 * z - a * m * 1.02 / (1.02 - x2) + v2) / 2;
                w = clip(z - feed, 0, 2);
                wc = clip(feed, 0, 2);
            }
            ise += (s[0] - x1) * (s[0] - x1) + (s[1] - x2) * (s[1] - x2);
            const double f = x1 * (1 - x2) * exp(x2 / s[5]);
            estimate += 0.01 * (estimate * (m - w - wc) + 2 * (x1 - estimate));
            x1 = clip(x1 + 0.01 * (f - x1 * (w + wc)), 0, 1);
            x2 = clip(x2 + 0.01 * (f * (1 + s[4]) / (1 + s[4] - x2) - x2 * (w + wc) + s[6] * wc), 0, 1);
        }
        out[i] = 0.01 * ise;
    }
}
