/* The pilots [9.1], the correlator [9.3] and its timing [9.7], for boards that do them in code. */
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

void beamloop_correlate_at(const int16_t iq[2 * BEAMLOOP_PILOT_CHIPS], unsigned lag,
                           unsigned bs_chain, float value[2])
{
    unsigned scrambler = SCRAMBLER_START;
    int32_t real = 0, imaginary = 0;
    for (unsigned n = 0; n < BEAMLOOP_PILOT_CHIPS; n++) {
        const int32_t chip = next_chip(&scrambler, bs_chain, n);
        const unsigned sample = (n + lag) % BEAMLOOP_PILOT_CHIPS;
        real += chip * iq[2 * sample];
        imaginary += chip * iq[2 * sample + 1];
    }
    /* The sums fit in 24 bits, so nothing is rounded. */
    value[0] = (float)real * (1.0f / BEAMLOOP_PILOT_CHIPS);
    value[1] = (float)imaginary * (1.0f / BEAMLOOP_PILOT_CHIPS);
}

void beamloop_correlate(const int16_t iq[2 * BEAMLOOP_PILOT_CHIPS], unsigned bs_chain,
                        float value[2])
{
    beamloop_correlate_at(iq, 0, bs_chain, value);
}

bool beamloop_find_lag(const int16_t iq[2 * BEAMLOOP_PILOT_CHIPS], unsigned bs_chains,
                       unsigned *lag)
{
    float noise = 0; /* the power of one correlation, if the samples hold nothing else */
    for (unsigned i = 0; i < 2 * BEAMLOOP_PILOT_CHIPS; i++)
        noise += (float)iq[i] * (float)iq[i] * (1.0f / 65536);

    /* Noise alone passes this in fewer than 1 of 100,000 searches. */
    float best = (float)(18 + 2 * bs_chains) * noise;
    bool found = false;
    for (unsigned candidate = 0; candidate < BEAMLOOP_PILOT_CHIPS; candidate++) {
        float power = 0, value[2];
        for (unsigned bs_chain = 0; bs_chain < bs_chains; bs_chain++) {
            beamloop_correlate_at(iq, candidate, bs_chain, value);
            power += value[0] * value[0] + value[1] * value[1];
        }
        if (power > best) {
            best = power;
            *lag = candidate;
            found = true;
        }
    }
    return found;
}
