/* Section 5 in a loop that shares nothing with acc-jax but the exported law. It takes the leader's
 * frequency, the sensors' noise, the horizon and a seed, and prints each follower's gamma. */

#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "law.h"

enum { CARS = 5, LATE_TICKS = 4, PARTS = 50 };
static const double LAG = 0.3, CRUISE = 30.0, SWING = -2.5;

typedef struct {
    double x[CARS], v[CARS];
} road;

static uint64_t bits;

static double uniform(void)
{
    bits = bits * 6364136223846793005u + 1442695040888963407u;
    return ((double)(bits >> 11) + 0.5) / 9007199254740992.0;
}

static double noisy(double truth, double noise)
{
    double radius = sqrt(-2 * log(uniform()));
    return truth + noise * radius * cos(6.283185307179586 * uniform());
}

static law_inputs sensed(const road *then, int car, double noise)
{
    law_inputs in = {.has_ahead = 1, .has_behind = car < CARS - 1, .vehicle = car};
    in.speed = noisy(then->v[car], noise);
    in.spacing_ahead = noisy(then->x[car - 1] - then->x[car], noise);
    in.speed_ahead = noisy(then->v[car - 1], noise);
    if (in.has_behind) {
        in.spacing_behind = noisy(then->x[car] - then->x[car + 1], noise);
        in.speed_behind = noisy(then->v[car + 1], noise);
    }
    law_complete_inputs(&in);
    return in;
}

int main(int count, char **given)
{
    if (count != 5) return 2;
    bits = strtoull(given[4], NULL, 10) * 0x9e3779b97f4a7c15u;
    const law_parameters *p = &law_defaults;
    const double omega = atof(given[1]), noise = atof(given[2]), h = p->period / PARTS;
    double a[CARS] = {0}, peak[CARS] = {0};
    law_state states[CARS];
    road now, past[LATE_TICKS];

    for (int car = 0; car < CARS; car++) {
        now.x[car] = -p->lam * car;
        now.v[car] = CRUISE;
    }
    for (int at = 0; at < LATE_TICKS; at++) past[at] = now;

    for (long tick = 0; tick < lround(atof(given[3]) / p->period); tick++) {
        const road then = past[tick % LATE_TICKS];
        past[tick % LATE_TICKS] = now;
        for (int car = 1; car < CARS; car++) {
            const law_inputs in = sensed(&then, car, noise);
            if (tick == 0) law_initial_state(p, &in, &states[car]);
            const double command = law_step(p, &in, &states[car], p->period);
            if (!(command >= -8 && command <= 2)) return 1;
            for (int part = 0; part < PARTS; part++) { /* the trapezoidal rule */
                const double change = h * (command - a[car]) / (LAG + h / 2);
                const double gain = h * (a[car] + change / 2);
                now.x[car] += h * (now.v[car] + gain / 2);
                now.v[car] += gain;
                a[car] += change;
                peak[car] = fmax(peak[car], fabs(now.v[car] - CRUISE));
            }
        }
        const double t = (tick + 1) * p->period;
        now.x[0] = CRUISE * t + SWING * (1 - cos(omega * t)) / omega;
        now.v[0] = CRUISE + SWING * sin(omega * t);
    }
    for (int car = 1; car < CARS; car++) printf("%.9f\n", peak[car] / fabs(SWING));
    return 0;
}
