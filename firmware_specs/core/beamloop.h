/* A device that speaks the beamloop wire protocol over a serial line, as a BS or as an MS.
 *
 * C99 that is also C++11, with no heap and no globals. Brackets name sections of protocol.md.
 * Fill in a beamloop_config and a beamloop_board, call beamloop_init, and then keep calling
 * beamloop_receive and beamloop_poll from one thread.
 */
#ifndef BEAMLOOP_H
#define BEAMLOOP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum { BEAMLOOP_BS = 0, BEAMLOOP_MS = 1 };
enum { BEAMLOOP_COHERENT = 0, BEAMLOOP_PER_SLOT = 1, BEAMLOOP_POWER = 2 };
enum { BEAMLOOP_TRIGGER = 1, BEAMLOOP_CAN_DISABLE = 2, BEAMLOOP_FIXED_ELEMENT_POWER = 4 };
/* A feature that the greeting does not carry: the elements are fixed beams [9.6]. */
enum { BEAMLOOP_BEAM_BOOK = 0x4000 };

/* What the device says of itself: the fields of the greeting [4]. */
typedef struct {
    uint8_t role;
    uint8_t readback;
    uint16_t elements;
    uint8_t chains;
    uint8_t phase_bits;
    uint16_t table_size;
    uint16_t max_payload;
    uint16_t max_slots;
    uint16_t features;
    uint32_t slot_us;
    const char *vendor, *model, *serial, *firmware;
} beamloop_config;

/* The codewords of all chains in one slot. Valid only during the call that receives it. */
typedef struct beamloop_slot beamloop_slot;

#define BEAMLOOP_OFF (-1)

/* An element's phase code, or BEAMLOOP_OFF. A larger code advances the phase [9.2]. */
int beamloop_code(const beamloop_slot *slot, unsigned chain, unsigned element);

/* NULL if all went well, or a few words of ASCII on what failed, which the host shows. The text
 * must outlive the call, as a string literal does. */
typedef const char *beamloop_failure;

/* What a board supplies. Functions that its role does not use may be NULL. */
typedef struct {
    void *context; /* passed to each function */

    /* Send or queue all of these bytes. One frame takes several calls. */
    void (*write)(void *context, const uint8_t *bytes, size_t size);

    /* Microseconds from any origin, wrapping at 2^32. */
    uint32_t (*now_us)(void *context);

    /* Put the slot in force on all chains together, and return once it has settled. */
    beamloop_failure (*set_phases)(void *context, const beamloop_slot *slot);

    /* BS: start or stop sending the pilots [9.1]. It may be asked for the state that it is in. */
    beamloop_failure (*set_transmitter)(void *context, bool on);

    /* BS with a trigger: send one pulse at chip 0, and return at least dwell_us after it. */
    beamloop_failure (*pulse)(void *context, uint32_t dwell_us);

    /* MS: take one pilot period on every chain. It begins at the latest trigger edge if
     * `triggered`, and otherwise after this call begins. Set *clipped if any sample did.
     * `correlate` is then asked for the pilots below `bs_chains`. */
    beamloop_failure (*capture)(void *context, bool triggered, unsigned bs_chains, bool *clipped);

    /* MS: correlate the latest capture of one chain with one pilot [9.3], giving the real and
     * imaginary parts. With power readback, give the magnitude in value[0]. */
    void (*correlate)(void *context, unsigned ms_chain, unsigned bs_chain, float value[2]);
} beamloop_board;

#define BEAMLOOP_OVERHEAD 12u /* header and CRC */
#define BEAMLOOP_MAX_FAILURE_TEXT 63u

/* The size of the memory that beamloop_init needs, as a constant expression. */
#define BEAMLOOP_MEMORY_BYTES(elements, chains, phase_bits, table_size, max_payload, max_slots) \
    (2ul * ((max_payload) + 0ul + BEAMLOOP_OVERHEAD)                   /* request, results */   \
     + ((phase_bits) > 7 ? 2ul : 1ul) * (elements) * (table_size)      /* beam table */         \
     + ((table_size) + 7ul) / 8ul                                      /* loaded marks */       \
     + ((table_size) > 255 ? 2ul : 1ul) * (chains) * (max_slots))      /* armed batch */

struct beamloop_deframer {
    uint8_t *message;
    size_t capacity, size;
    uint8_t block_left;
    bool owes_zero, overflowed;
};

enum beamloop_state { BEAMLOOP_FREE, BEAMLOOP_OPEN, BEAMLOOP_LAPSED };

/* Allocate one of these, and leave its members to the core. */
typedef struct {
    const beamloop_config *config;
    const beamloop_board *board;

    struct beamloop_deframer deframer;
    enum beamloop_state state;
    uint32_t ticket, connection, lease_us, lease_start_us, dwell_us;
    uint16_t sequence;
    uint8_t bs_chains;
    bool transmitting, owes_switch_off;

    /* The last reply is in `brief` or `results`. Keeping the two apart lets an armed MS answer
     * RENEW while its results gather. */
    const uint8_t *last_reply;
    size_t last_reply_size;
    uint8_t brief[BEAMLOOP_OVERHEAD + 1 + BEAMLOOP_MAX_FAILURE_TEXT];
    uint8_t *results;
    size_t results_size;

    uint8_t *table, *loaded;

    struct {
        uint8_t *indices;
        uint32_t slots, captured, pulses_before;
        beamloop_failure failure;
        bool armed, spoiled;
    } batch;
    volatile uint32_t pulses, edge_us; /* written only by beamloop_trigger */
} beamloop_device;

/* Start in the free state, with the transmitter off and every chain idle. Returns NULL, or what is
 * wrong with the arguments or the board; then the device must not be used. `config`, `board` and
 * `memory` must outlive the device. `ticket` should differ from one boot to the next [4]. */
beamloop_failure beamloop_init(beamloop_device *device, const beamloop_config *config,
                               const beamloop_board *board, uint8_t *memory, size_t memory_size,
                               uint32_t ticket);

/* Feed bytes from the wire, in pieces of any size. Runs and answers each complete request. */
void beamloop_receive(beamloop_device *device, const uint8_t *bytes, size_t size);

/* Watch the lease and serve trigger pulses. Call it at least every 50 ms, and on an MS with a
 * trigger as often as you can: the delay counts against slot_us. */
void beamloop_poll(beamloop_device *device);

/* MS: call at each rising edge of the trigger line. This alone may be called from an interrupt. It
 * calls the board's now_us, and nothing else. */
void beamloop_trigger(beamloop_device *device);

/* Help for boards that make or correlate the pilots in software (pilots.c; optional). */

#define BEAMLOOP_PILOT_CHIPS 256u

/* The chips, each +1 or -1, of one BS chain's pilot [9.1]. */
void beamloop_pilot(unsigned bs_chain, int8_t chips[BEAMLOOP_PILOT_CHIPS]);

/* Correlate one period of interleaved I and Q samples, chip 0 first, with that pilot [9.3]. */
void beamloop_correlate(const int16_t iq[2 * BEAMLOOP_PILOT_CHIPS], unsigned bs_chain,
                        float value[2]);

/* The same for a period that was cut anywhere, so that chip 0 is sample `lag` [9.7]. */
void beamloop_correlate_at(const int16_t iq[2 * BEAMLOOP_PILOT_CHIPS], unsigned lag,
                           unsigned bs_chain, float value[2]);

/* Find that lag [9.7]. If the pilots do not stand out of the noise, returns false and leaves *lag
 * as it was. Takes as long as 256 correlations for each BS chain. */
bool beamloop_find_lag(const int16_t iq[2 * BEAMLOOP_PILOT_CHIPS], unsigned bs_chains,
                       unsigned *lag);

#ifdef __cplusplus
}
#endif

#endif
