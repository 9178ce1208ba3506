/* An example board: 32 elements and 3 chains on a Cortex-M0+. A strap pin picks the role.
 *
 * The registers are those of no real part. Replace each use of `chip` with your own driver's call.
 */
#include "beamloop.h"

enum { ELEMENTS = 32, CHAINS = 3, PHASE_BITS = 6 };
enum { TABLE_SIZE = 128, MAX_PAYLOAD = 1024, MAX_SLOTS = 64 };
enum { SETTLE_US = 5, PATIENCE_US = 2000, SLOT_US = 20000 };
enum { SHIFTER_ON = 0x80, ADC_LIMIT = 2047 };

typedef struct {
    uint32_t timer_us, random, strapped_as_ms;
    uint32_t uart_has_byte, uart_has_room, uart_data;
    uint32_t latch;           /* write 1: all shifters take their staged values at once */
    uint32_t overheated;
    uint32_t pilots_on;       /* the modulator repeats `pilots` while this is 1 */
    uint32_t send_trigger;    /* write 1: a pulse at the next chip 0; reads 0 once it is out */
    uint32_t edge_interrupt;  /* write 1: each rising edge calls trigger_interrupt */
    uint32_t start_capture;   /* write 1: record from the next chip 0; an edge also starts it */
    uint32_t capture_done;    /* cleared when a capture starts */
    uint8_t staged[CHAINS][ELEMENTS];
} registers;

/* The linker script places these. */
extern volatile registers chip;
extern int8_t pilots[CHAINS][BEAMLOOP_PILOT_CHIPS];
extern const int16_t samples[CHAINS][2 * BEAMLOOP_PILOT_CHIPS];

static beamloop_device device;
static float combiner_scale[CHAINS];

static void wait_us(uint32_t duration_us)
{
    const uint32_t start_us = chip.timer_us;
    while (chip.timer_us - start_us <= duration_us) {
    }
}

/* Every wait for hardware has a limit: the core cannot watch the lease until we return. */
static bool becomes(const volatile uint32_t *flag, uint32_t value)
{
    const uint32_t start_us = chip.timer_us;
    while (*flag != value)
        if (chip.timer_us - start_us > PATIENCE_US)
            return false;
    return true;
}

/* 1/sqrt(count) to 15 binary places, found bit by bit, which saves linking libm. */
static float inverse_root(unsigned count)
{
    const uint32_t square = count ? (UINT32_C(1) << 30) / count : 0;
    uint32_t root = 0;
    for (uint32_t bit = 1u << 15; bit > 0; bit >>= 1)
        if ((root | bit) * (root | bit) <= square)
            root |= bit;
    return (float)(int32_t)root * (1.0f / 32768);
}

static void write_bytes(void *context, const uint8_t *bytes, size_t size)
{
    (void)context;
    for (size_t i = 0; i < size && becomes(&chip.uart_has_room, 1); i++)
        chip.uart_data = bytes[i];
}

static uint32_t now_us(void *context)
{
    (void)context;
    return chip.timer_us;
}

static beamloop_failure set_phases(void *context, const beamloop_slot *slot)
{
    (void)context;
    for (unsigned chain = 0; chain < CHAINS; chain++) {
        unsigned elements_on = 0;
        for (unsigned element = 0; element < ELEMENTS; element++) {
            const int code = beamloop_code(slot, chain, element);
            chip.staged[chain][element] = code == BEAMLOOP_OFF ? 0 : (uint8_t)(SHIFTER_ON | code);
            elements_on += code != BEAMLOOP_OFF;
        }
        /* This combiner only adds, so correlate() divides by the root [9.2]. */
        combiner_scale[chain] = inverse_root(elements_on);
    }
    chip.latch = 1;
    wait_us(SETTLE_US);
    return NULL;
}

static beamloop_failure set_transmitter(void *context, bool on)
{
    (void)context;
    if (on && chip.overheated)
        return "the amplifier is too hot";
    chip.pilots_on = on;
    return NULL;
}

static beamloop_failure pulse(void *context, uint32_t dwell_us)
{
    (void)context;
    chip.send_trigger = 1;
    if (!becomes(&chip.send_trigger, 0))
        return "the chip clock has stopped";
    wait_us(dwell_us);
    return NULL;
}

static beamloop_failure capture(void *context, bool triggered, unsigned bs_chains, bool *clipped)
{
    (void)context, (void)bs_chains;
    if (!triggered)
        chip.start_capture = 1; /* never reuse what the buffer holds: that was another beam */
    if (!becomes(&chip.capture_done, 1))
        return "the converter gave no samples";
    for (unsigned chain = 0; chain < CHAINS; chain++)
        for (unsigned i = 0; i < 2 * BEAMLOOP_PILOT_CHIPS; i++)
            if (samples[chain][i] >= ADC_LIMIT || samples[chain][i] <= -ADC_LIMIT)
                *clipped = true;
    return NULL;
}

static void correlate(void *context, unsigned ms_chain, unsigned bs_chain, float value[2])
{
    (void)context;
    beamloop_correlate(samples[ms_chain], bs_chain, value);
    value[0] *= combiner_scale[ms_chain];
    value[1] *= combiner_scale[ms_chain];
}

void trigger_interrupt(void);
void trigger_interrupt(void)
{
    beamloop_trigger(&device);
}

int main(void)
{
    static beamloop_board board;
    static beamloop_config config;
    static uint8_t memory[BEAMLOOP_MEMORY_BYTES(ELEMENTS, CHAINS, PHASE_BITS, TABLE_SIZE,
                                                MAX_PAYLOAD, MAX_SLOTS)];

    /* Field by field, since C++ compilers refuse designated initializers that skip one. */
    board.write = write_bytes;
    board.now_us = now_us;
    board.set_phases = set_phases;
    board.set_transmitter = set_transmitter;
    board.pulse = pulse;
    board.capture = capture;
    board.correlate = correlate;

    config.readback = BEAMLOOP_PER_SLOT;
    config.elements = ELEMENTS;
    config.chains = CHAINS;
    config.phase_bits = PHASE_BITS;
    config.table_size = TABLE_SIZE;
    config.max_payload = MAX_PAYLOAD;
    config.max_slots = MAX_SLOTS;
    config.features = BEAMLOOP_TRIGGER | BEAMLOOP_CAN_DISABLE;
    config.slot_us = SLOT_US;
    config.vendor = "example";
    config.model = "32 x 3";
    config.serial = "0001";
    config.firmware = "1.0";

    if (chip.strapped_as_ms) {
        config.role = BEAMLOOP_MS;
    } else {
        config.role = BEAMLOOP_BS;
        config.features |= BEAMLOOP_FIXED_ELEMENT_POWER;
        for (unsigned chain = 0; chain < CHAINS; chain++)
            beamloop_pilot(chain, pilots[chain]);
    }

    /* The host skips text between frames, and a terminal shows it. */
    const char *failure =
        beamloop_init(&device, &config, &board, memory, sizeof memory, chip.random);
    if (failure) {
        while (*failure)
            write_bytes(NULL, (const uint8_t *)failure++, 1);
        return 1;
    }
    chip.edge_interrupt = config.role == BEAMLOOP_MS;
    for (;;) {
        if (chip.uart_has_byte) {
            const uint8_t byte = (uint8_t)chip.uart_data;
            beamloop_receive(&device, &byte, 1);
        }
        beamloop_poll(&device);
    }
}
