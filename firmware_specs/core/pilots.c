/* The pilots [9.1] and the correlator [9.3], for boards that have neither in hardware. */
#include "beamloop.h"

#define SCRAMBLER_START 0x1FFu /* bit k holds s[n + k] */

static unsigned parity(unsigned byte)
{
    byte ^= byte >> 4;
    byte ^= byte >> 2;
    return (byte ^ byte >> 1) & 1u;
}

/* Chip n of a pilot. Moves the scrambler on to chip n + 1. */
static int8_t next_chip(unsigned *scrambler, unsigned bs_chain, unsigned n)
{
    const unsigned odd = (*scrambler ^ parity(bs_chain & n)) & 1u;
    *scrambler = *scrambler >> 1 | ((*scrambler ^ *scrambler >> 4) & 1u) << 8;
    return odd ? -1 : 1;
}

void beamloop_pilot(unsigned bs_chain, int8_t chips[BEAMLOOP_PILOT_CHIPS])
{
    unsigned scrambler = SCRAMBLER_START;
    for (unsigned n = 0; n < BEAMLOOP_PILOT_CHIPS; n++)
        chips[n] = next_chip(&scrambler, bs_chain, n);
}

void beamloop_correlate(const int16_t iq[2 * BEAMLOOP_PILOT_CHIPS], unsigned bs_chain,
                        float value[2])
{
    unsigned scrambler = SCRAMBLER_START;
    int32_t real = 0, imaginary = 0;
    for (unsigned n = 0; n < BEAMLOOP_PILOT_CHIPS; n++) {
        const int32_t chip = next_chip(&scrambler, bs_chain, n);
        real += chip * iq[2 * n];
        imaginary += chip * iq[2 * n + 1];
    }
    /* The sums fit in 24 bits, so nothing is rounded. */
    value[0] = (float)real * (1.0f / BEAMLOOP_PILOT_CHIPS);
    value[1] = (float)imaginary * (1.0f / BEAMLOOP_PILOT_CHIPS);
}
