/* Shared by the files of the core. A board needs only beamloop.h. */
#ifndef BEAMLOOP_INTERNAL_H
#define BEAMLOOP_INTERNAL_H

#include "beamloop.h"

enum { PROTOCOL_VERSION = 1, MAX_CHAINS = 16 };

/* Offsets in a message [2]. */
enum { AT_VERSION = 0, AT_TYPE = 1, AT_SEQUENCE = 2, AT_CONNECTION = 4, AT_PAYLOAD = 8 };
enum { CRC_BYTES = 4, TYPE_REPLY = 0x80, TYPE_ERROR = 0xFF };

enum {
    COMMAND_HELLO = 1,
    COMMAND_OPEN,
    COMMAND_CLOSE,
    COMMAND_RENEW,
    COMMAND_LOAD,
    COMMAND_SET,
    COMMAND_CAPTURE,
    COMMAND_ARM,
    COMMAND_FIRE,
    COMMAND_READ
};

typedef enum {
    ACCEPTED = 0,
    ERR_VERSION,
    ERR_NO_CONNECTION,
    ERR_BUSY,
    ERR_STALE,
    ERR_LAPSED,
    ERR_UNKNOWN_COMMAND,
    ERR_BAD_LENGTH,
    ERR_BAD_VALUE,
    ERR_BAD_STATE,
    ERR_TRIGGER,
    ERR_HARDWARE
} error_code;

/* One request, and its reply as it takes shape. */
typedef struct {
    uint8_t version, command;
    uint16_t sequence;
    uint32_t connection;
    const uint8_t *payload;
    size_t size;

    uint8_t *reply;    /* a whole message, whose payload begins at AT_PAYLOAD */
    size_t reply_size; /* of the payload */
    beamloop_failure failure;
} exchange;

static inline error_code report(exchange *request, beamloop_failure failure)
{
    request->failure = failure;
    return failure ? ERR_HARDWARE : ACCEPTED;
}

/* Fields are moved a byte at a time, so byte order and alignment do not matter. */
static inline uint16_t get_u16(const uint8_t *at)
{
    return (uint16_t)(at[0] | (unsigned)at[1] << 8);
}

static inline uint32_t get_u32(const uint8_t *at)
{
    return get_u16(at) | (uint32_t)get_u16(at + 2) << 16;
}

static inline void put_u16(uint8_t *at, uint16_t value)
{
    at[0] = (uint8_t)value;
    at[1] = (uint8_t)(value >> 8);
}

static inline void put_u32(uint8_t *at, uint32_t value)
{
    put_u16(at, (uint16_t)value);
    put_u16(at + 2, (uint16_t)(value >> 16));
}

/* Sizes in bytes of the encodings [6.1]. */
static inline size_t index_bytes(const beamloop_config *config)
{
    return config->table_size > 255 ? 2 : 1;
}

static inline size_t slot_bytes(const beamloop_config *config)
{
    return config->chains * index_bytes(config);
}

static inline size_t value_bytes(const beamloop_config *config)
{
    return config->phase_bits > 7 ? 2 : 1;
}

static inline size_t entry_bytes(const beamloop_config *config)
{
    return config->elements * value_bytes(config);
}

static inline size_t loaded_bytes(const beamloop_config *config)
{
    return (size_t)((config->table_size + 7ul) / 8);
}

static inline size_t result_bytes(const beamloop_config *config, size_t listening, size_t bs_chains)
{
    return 1 + listening * bs_chains * (config->readback == BEAMLOOP_POWER ? 4 : 8);
}

/* framing.c */

/* Continue a CRC-32, starting from 0. */
uint32_t beamloop_crc32(uint32_t crc, const uint8_t *bytes, size_t size);
/* Take one byte. Returns the size of the message that it completes, or else 0. */
size_t beamloop_deframe(struct beamloop_deframer *deframer, uint8_t byte);
void beamloop_write_frame(const beamloop_board *board, const uint8_t *message, size_t size);

/* table.c */

struct beamloop_slot {
    const beamloop_device *device;
    const uint8_t *indices; /* as on the wire; NULL for every chain idle */
};

error_code beamloop_load(beamloop_device *device, exchange *request);
bool beamloop_slot_is_loaded(const beamloop_slot *slot);
bool beamloop_chain_is_idle(const beamloop_slot *slot, unsigned chain);
size_t beamloop_active_chains(const beamloop_slot *slot);

/* radio.c */

beamloop_failure beamloop_switch_transmitter(beamloop_device *device, bool on);
void beamloop_serve_pulses(beamloop_device *device);
error_code beamloop_set(beamloop_device *device, exchange *request);
error_code beamloop_capture(beamloop_device *device, exchange *request);
error_code beamloop_arm(beamloop_device *device, exchange *request);
error_code beamloop_fire(beamloop_device *device, exchange *request);
error_code beamloop_read(beamloop_device *device, exchange *request);

#endif
