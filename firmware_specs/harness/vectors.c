/* Checks the core against vectors.json, which vectors.py turns into the calls in vectors.inc.
 * It needs only printf, so it can run on a target too.
 */
#include <stdio.h>
#include <string.h>

#include "internal.h"

#define BYTES(literal) (const uint8_t *)literal, sizeof literal - 1

enum { ROOM = 2048 };

static const char *topic;
static unsigned checked, failed;

static uint8_t written[ROOM], message[ROOM];
static size_t written_size;

static beamloop_config config;
static beamloop_device device;
static uint32_t clock_us;
static unsigned captures;
static bool transmitting;

static void check(bool holds, const char *what)
{
    checked++;
    if (!holds) {
        failed++;
        printf("FAIL %s: %s\n", topic, what);
    }
}

static bool same(const uint8_t *one, size_t size, const uint8_t *other, size_t other_size)
{
    return size == other_size && memcmp(one, other, size) == 0;
}

static void write_bytes(void *context, const uint8_t *bytes, size_t size)
{
    (void)context;
    for (size_t i = 0; i < size && written_size < ROOM; i++)
        written[written_size++] = bytes[i];
}

static uint32_t now_us(void *context)
{
    (void)context;
    return clock_us;
}

static beamloop_failure set_phases(void *context, const beamloop_slot *slot)
{
    (void)context, (void)slot;
    return NULL;
}

static beamloop_failure set_transmitter(void *context, bool on)
{
    (void)context;
    transmitting = on;
    return NULL;
}

static beamloop_failure send_pulse(void *context, uint32_t dwell_us)
{
    (void)context, (void)dwell_us;
    return NULL;
}

/* The made-up receiver of [13]. */
static beamloop_failure capture(void *context, bool triggered, unsigned bs_chains, bool *clipped)
{
    (void)context, (void)triggered, (void)bs_chains;
    *clipped = captures++ == 2;
    return NULL;
}

static void correlate(void *context, unsigned ms_chain, unsigned bs_chain, float value[2])
{
    (void)context;
    value[0] = (float)(4 * captures + 2 * ms_chain + bs_chain) / 4;
    value[1] = -value[0] / 2;
}

static const beamloop_board board = {
    NULL, write_bytes, now_us, set_phases, set_transmitter, send_pulse, capture, correlate,
};

static void frame(const uint8_t *data, size_t size)
{
    written_size = 0;
    beamloop_write_frame(&board, data, size);
}

/* Decode into `message`. Returns the size of what the last byte completes. */
static size_t deframe(const uint8_t *stream, size_t size)
{
    struct beamloop_deframer deframer = {.message = message, .capacity = ROOM};
    size_t message_size = 0;
    for (size_t i = 0; i < size; i++)
        message_size = beamloop_deframe(&deframer, stream[i]);
    return message_size;
}

static void crc(const uint8_t *data, size_t size, uint32_t expected)
{
    check(beamloop_crc32(0, data, size) == expected, "CRC");
}

static void decodes(const uint8_t *framed, size_t framed_size, const uint8_t *data, size_t size)
{
    check(same(message, deframe(framed, framed_size), data, size), "decoding");
}

static void encodes(const uint8_t *data, size_t size, const uint8_t *framed, size_t framed_size)
{
    frame(data, size);
    check(same(written, written_size, framed, framed_size), "encoding");
}

/* The pilot, and that it correlates to its own amplitude and to nothing on the next chain. */
static void pilot(unsigned bs_chain, const char *signs)
{
    int8_t chips[BEAMLOOP_PILOT_CHIPS];
    int16_t iq[2 * BEAMLOOP_PILOT_CHIPS];
    float own[2], other[2];
    bool matches = true;

    beamloop_pilot(bs_chain, chips);
    for (unsigned n = 0; n < BEAMLOOP_PILOT_CHIPS; n++) {
        const int sign = signs[n] == '+' ? 1 : -1;
        matches = matches && chips[n] == sign;
        iq[2 * n] = (int16_t)(32767 * sign);
        iq[2 * n + 1] = (int16_t)(-5 * sign);
    }
    check(matches, "chips");
    beamloop_correlate(iq, bs_chain, own);
    beamloop_correlate(iq, (bs_chain + 1) % MAX_CHAINS, other);
    check(own[0] == 32767 && own[1] == -5 && other[0] == 0 && other[1] == 0, "correlation");
}

static void boot(beamloop_config described, uint32_t ticket)
{
    static uint8_t memory[2 * ROOM];
    config = described;
    captures = 0;
    check(!beamloop_init(&device, &config, &board, memory, sizeof memory, ticket), "boot");
}

/* Returns the size of the reply, which is left in `message`. */
static size_t ask(const uint8_t *request, size_t size)
{
    static uint8_t framed[ROOM];
    frame(request, size);
    const size_t framed_size = written_size;
    memcpy(framed, written, framed_size);
    written_size = 0;
    beamloop_receive(&device, framed, framed_size);
    return deframe(written, written_size);
}

static void replies(const uint8_t *request, size_t size, const uint8_t *reply, size_t reply_size)
{
    check(same(message, ask(request, size), reply, reply_size), "reply");
    check(reply_size > 0 || written_size == 0, "silence");
}

static void refuses(const uint8_t *request, size_t size, uint8_t code)
{
    const size_t got = ask(request, size);
    check(got > BEAMLOOP_OVERHEAD && message[AT_VERSION] == 1 && message[AT_TYPE] == TYPE_ERROR &&
              memcmp(message + AT_SEQUENCE, request + AT_SEQUENCE, 6) == 0 &&
              message[AT_PAYLOAD] == code &&
              get_u32(message + got - CRC_BYTES) == beamloop_crc32(0, message, got - CRC_BYTES),
          "error");
}

static void wait_ms(uint32_t duration_ms)
{
    clock_us += 1000 * duration_ms;
    beamloop_poll(&device);
}

static void pulse(void)
{
    beamloop_trigger(&device);
    beamloop_poll(&device);
}

static void transmitter_is(bool on)
{
    check(transmitting == on, "transmitter");
}

int main(void)
{
#include "vectors.inc"
    printf("%u checks of the vectors, %u failed\n", checked, failed);
    return failed > 0;
}
