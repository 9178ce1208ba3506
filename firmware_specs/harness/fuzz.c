/* libFuzzer's entry to the core. The first three bytes pick a device, and the rest are steps.
 *
 * Raw bytes would hardly ever pass the CRC, so a step can also wrap its bytes in a sound frame,
 * or build a sound command, which leads on to the states behind it.
 * Beyond what the sanitizers see, every reply must be one sound message, and the transmitter must
 * be off whenever no host holds the lease.
 */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "internal.h"

enum { MAX_PAYLOAD = 300, MAX_MESSAGE = MAX_PAYLOAD + BEAMLOOP_OVERHEAD };
enum { RAW, MESSAGE, REQUEST, LONG_REQUEST, REPEAT, OPEN, LOAD, SLOTS, WAIT, EDGE, BREAK, KINDS };

typedef struct {
    beamloop_config config;
    beamloop_device device;
    uint32_t now_us;
    unsigned calls_until_failure, replies;
    bool transmitting;
    struct beamloop_deframer heard;
    uint8_t reply[MAX_MESSAGE];
} bench;

typedef struct {
    const uint8_t *at;
    size_t left;
} input;

static uint8_t take(input *from)
{
    return from->left ? (from->left--, *from->at++) : 0;
}

static void hear(void *context, const uint8_t *bytes, size_t size)
{
    bench *b = context;
    for (size_t i = 0; i < size; i++) {
        const bool in_frame = b->heard.size > 0;
        const size_t length = beamloop_deframe(&b->heard, bytes[i]);
        if (bytes[i] != 0 || !in_frame)
            continue;
        assert(length >= BEAMLOOP_OVERHEAD && length - BEAMLOOP_OVERHEAD <= b->config.max_payload);
        assert(beamloop_crc32(0, b->reply, length - 4) == get_u32(b->reply + length - 4));
        assert(b->reply[AT_VERSION] == PROTOCOL_VERSION && b->reply[AT_TYPE] & TYPE_REPLY);
        b->replies++;
    }
}

static uint32_t now_us(void *context)
{
    return ((bench *)context)->now_us;
}

static beamloop_failure perhaps_fail(bench *b)
{
    if (b->calls_until_failure == 0 || --b->calls_until_failure > 0)
        return NULL;
    return "a failure whose text is a good deal longer than the room that a reply has for it";
}

static beamloop_failure set_phases(void *context, const beamloop_slot *slot)
{
    bench *b = context;
    for (unsigned chain = 0; chain < b->config.chains; chain++)
        for (unsigned element = 0; element < b->config.elements; element++) {
            const int code = beamloop_code(slot, chain, element);
            assert(code >= BEAMLOOP_OFF && code < 1 << b->config.phase_bits);
        }
    return perhaps_fail(b);
}

static beamloop_failure set_transmitter(void *context, bool on)
{
    bench *b = context;
    const beamloop_failure failure = perhaps_fail(b);
    assert(b->config.role == BEAMLOOP_BS);
    b->transmitting = on || (failure && b->transmitting);
    return failure;
}

static beamloop_failure pulse(void *context, uint32_t dwell_us)
{
    ((bench *)context)->now_us += dwell_us;
    return perhaps_fail(context);
}

static beamloop_failure capture(void *context, bool triggered, unsigned bs_chains, bool *clipped)
{
    assert(((bench *)context)->config.role == BEAMLOOP_MS && bs_chains <= MAX_CHAINS);
    *clipped = triggered;
    return perhaps_fail(context);
}

static void correlate(void *context, unsigned ms_chain, unsigned bs_chain, float value[2])
{
    /* With no zero byte in them, long results need COBS's longest block. */
    const uint32_t bits = perhaps_fail(context) ? 0x7FC00000 : 0x3F818181 + ms_chain + bs_chain;
    memcpy(&value[0], &bits, sizeof bits);
    value[1] = value[0];
}

static void feed(void *context, const uint8_t *bytes, size_t size)
{
    beamloop_receive(&((bench *)context)->device, bytes, size);
}

/* Add a CRC, frame the message, and count its replies. */
static void send(bench *b, uint8_t *message, size_t size)
{
    const beamloop_board wire = {.context = b, .write = feed};
    const bool is_dropped = size < AT_PAYLOAD || size - AT_PAYLOAD > b->config.max_payload ||
                            message[AT_TYPE] & TYPE_REPLY;
    feed(b, (const uint8_t *)"", 1); /* raw bytes may have left a whole message waiting */
    b->replies = 0;
    put_u32(message + size, beamloop_crc32(0, message, size));
    beamloop_write_frame(&wire, message, size + CRC_BYTES);
    assert(b->replies == (is_dropped ? 0u : 1u));
    assert(is_dropped || memcmp(b->reply + AT_SEQUENCE, message + AT_SEQUENCE, 6) == 0);
}

/* The first entry or the last, with the highest code on every element. */
static size_t put_record(const beamloop_config *config, uint8_t *at, unsigned choice)
{
    const unsigned on = value_bytes(config) == 2 ? 0x8000 : 0x80;
    size_t size = index_bytes(config);
    put_u16(at, (uint16_t)(choice & 1 ? config->table_size - 1 : 0));
    for (unsigned element = 0; element < config->elements; element++, size += value_bytes(config))
        put_u16(at + size, (uint16_t)(on | ((1u << config->phase_bits) - 1)));
    return size;
}

/* The payload of a command from SET to READ, with each chain idle or on entry 0. */
static size_t put_slots(const beamloop_config *config, uint8_t *at, uint8_t command,
                        unsigned choice)
{
    const size_t slots = command == COMMAND_READ ? 0 : command == COMMAND_SET ? 1 : 1 + choice / 16;
    size_t size = 0;
    if (command == COMMAND_SET)
        at[size++] = choice >> 4 & 1;
    for (size_t i = 0; i < slots * config->chains; i++, size += index_bytes(config))
        put_u16(at + size, choice >> i % 4 & 1 ? 0xFFFF : 0);
    return size;
}

static void step(bench *b, input *from)
{
    uint8_t message[AT_PAYLOAD + 2 * 255 + CRC_BYTES] = {PROTOCOL_VERSION};
    const unsigned kind = take(from) % KINDS;
    size_t size = take(from);

    put_u16(message + AT_SEQUENCE, (uint16_t)(b->device.sequence + 1));
    put_u32(message + AT_CONNECTION, b->device.connection);
    switch (kind) {
    case RAW:
    case MESSAGE:
        for (size_t i = 0; i < size; i++)
            message[i] = take(from);
        (kind == RAW) ? feed(b, message, size) : send(b, message, size);
        break;
    case REQUEST:
        message[AT_TYPE] = take(from);
        for (size_t i = 0; i < size; i++)
            message[AT_PAYLOAD + i] = take(from);
        send(b, message, AT_PAYLOAD + size);
        break;
    case LONG_REQUEST:
        message[AT_TYPE] = take(from);
        size += take(from);
        memset(message + AT_PAYLOAD, take(from), size);
        send(b, message, AT_PAYLOAD + size);
        break;
    case REPEAT:
        message[AT_TYPE] = (uint8_t)size;
        put_u16(message + AT_SEQUENCE, b->device.sequence);
        send(b, message, AT_PAYLOAD);
        break;
    case OPEN:
        message[AT_TYPE] = COMMAND_OPEN;
        put_u32(message + AT_CONNECTION, b->device.connection + 1);
        put_u32(message + AT_PAYLOAD, b->device.ticket);
        put_u32(message + AT_PAYLOAD + 4, 100);
        put_u32(message + AT_PAYLOAD + 8, 1000);
        message[AT_PAYLOAD + 12] = (uint8_t)(size % MAX_CHAINS + 1);
        send(b, message, AT_PAYLOAD + 13);
        break;
    case LOAD:
        message[AT_TYPE] = COMMAND_LOAD;
        send(b, message, AT_PAYLOAD + put_record(&b->config, message + AT_PAYLOAD, (unsigned)size));
        break;
    case SLOTS:
        message[AT_TYPE] = (uint8_t)(COMMAND_SET + size % 5);
        size = put_slots(&b->config, message + AT_PAYLOAD, message[AT_TYPE], take(from));
        send(b, message, AT_PAYLOAD + size);
        break;
    case WAIT:
        b->now_us += (uint32_t)(size * size * 10);
        break;
    case EDGE:
        for (size_t i = 0; i <= size % 2; i++)
            beamloop_trigger(&b->device);
        break;
    default:
        b->calls_until_failure = (unsigned)size;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    input from = {data, size};
    const unsigned kind = take(&from), shape = take(&from), limits = take(&from);
    bench b = {.now_us = 0xFFFF0000}; /* about to wrap */
    const beamloop_board board = {&b,    hear,    now_us,   set_phases, set_transmitter,
                                  pulse, capture, correlate};
    b.heard = (struct beamloop_deframer){.message = b.reply, .capacity = sizeof b.reply};
    b.config = (beamloop_config){
        .role = kind & 1,
        .readback = kind & 1 ? (uint8_t)((kind >> 1 & 3) % 3) : 0,
        .features = kind >> 3 & 3,
        .elements = (uint16_t)(1 + (shape & 3)),
        .chains = (uint8_t)(1 + (shape >> 2 & 3)),
        .phase_bits = (uint8_t)(1 + (shape >> 4) % 10),
        .table_size = (uint16_t)((limits & 1 ? 254 : 4) + (limits >> 1 & 3)),
        .max_payload = limits & 8 ? MAX_PAYLOAD : 256,
        .max_slots = (uint16_t)(1 + (limits >> 4) * (limits >> 4)),
        .slot_us = 1000,
        .vendor = "a name that takes all forty-eight of its bytes..",
        .model = "",
        .serial = "1",
        .firmware = "fuzz",
    };
    const size_t memory_size =
        BEAMLOOP_MEMORY_BYTES(b.config.elements, b.config.chains, b.config.phase_bits,
                              b.config.table_size, b.config.max_payload, b.config.max_slots);
    uint8_t *memory = malloc(memory_size);
    memset(memory, 0xFF, memory_size);
    const beamloop_failure failure =
        beamloop_init(&b.device, &b.config, &board, memory, memory_size, 0xFFFFFFFF);
    assert(!failure);

    while (from.left > 0) {
        step(&b, &from);
        beamloop_poll(&b.device);
        beamloop_poll(&b.device); /* the first may have met the board's one failure */
        assert(!b.transmitting || (b.device.state == BEAMLOOP_OPEN &&
                                   b.now_us - b.device.lease_start_us < b.device.lease_us));
    }
    free(memory);
    return 0;
}
