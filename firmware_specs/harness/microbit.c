/* The core on QEMU's micro:bit, whose nRF51 has a Cortex-M0. Its UART and timer are used; the array
 * is absent, and the MS hears only noise. Compile with -DROLE=BEAMLOOP_BS or BEAMLOOP_MS.
 */
#include "beamloop.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART(offset) REGISTER(0x40002000u + (offset))
#define TIMER(offset) REGISTER(0x40008000u + (offset))
#define NVIC_ENABLE REGISTER(0xE000E100u)
#define NVIC_UNPEND REGISTER(0xE000E280u)

enum { START_RX = 0x000, START_TX = 0x008, RX_READY = 0x108, TX_READY = 0x11C };
enum { INTERRUPTS = 0x304, ENABLE = 0x500, RX_DATA = 0x518, TX_DATA = 0x51C };
enum { START = 0x000, CAPTURE = 0x040, ALARM_RANG = 0x144, WIDTH = 0x508, PRESCALER = 0x510 };
enum { CAPTURED = 0x540, ALARM = 0x544 };
enum { UART_AND_TIMER = 1 << 2 | 1 << 8, POLL_EVERY_US = 20000 };

enum { ELEMENTS = 32, CHAINS = 3, PHASE_BITS = 6 };
enum { TABLE_SIZE = 64, MAX_PAYLOAD = 512, MAX_SLOTS = 16, SLOT_US = 20000 };

static beamloop_device device;
static int16_t samples[2 * BEAMLOOP_PILOT_CHIPS];

static void write_bytes(void *context, const uint8_t *bytes, size_t size)
{
    (void)context;
    for (size_t i = 0; i < size; i++) {
        UART(TX_READY) = 0;
        UART(TX_DATA) = bytes[i];
        while (!UART(TX_READY)) {
        }
    }
}

static uint32_t now_us(void *context)
{
    (void)context;
    TIMER(CAPTURE) = 1;
    return TIMER(CAPTURED);
}

/* Until a byte comes or the time is up. The interrupts are masked, so they only wake the core. */
static void doze(uint32_t duration_us)
{
    TIMER(ALARM) = now_us(NULL) + duration_us;
    TIMER(ALARM_RANG) = 0;
    NVIC_UNPEND = UART_AND_TIMER;
    if (!UART(RX_READY) && TIMER(ALARM) - now_us(NULL) <= duration_us)
        __asm__ volatile("wfi");
}

static beamloop_failure set_phases(void *context, const beamloop_slot *slot)
{
    (void)context, (void)slot;
    return NULL;
}

static beamloop_failure set_transmitter(void *context, bool on)
{
    (void)context, (void)on;
    return NULL;
}

static beamloop_failure pulse(void *context, uint32_t dwell_us)
{
    for (const uint32_t start_us = now_us(context); now_us(context) - start_us <= dwell_us;)
        doze(1000);
    return NULL;
}

static beamloop_failure capture(void *context, bool triggered, unsigned bs_chains, bool *clipped)
{
    static uint32_t noise;
    (void)context, (void)triggered, (void)bs_chains, (void)clipped;
    for (unsigned i = 0; i < 2 * BEAMLOOP_PILOT_CHIPS; i++) {
        noise = noise * 1664525u + 1013904223u;
        samples[i] = (int16_t)((int32_t)(noise >> 22) - 512);
    }
    return NULL;
}

static void correlate(void *context, unsigned ms_chain, unsigned bs_chain, float value[2])
{
    (void)context;
    beamloop_correlate_at(samples, ms_chain, bs_chain, value);
}

void trigger_interrupt(void);
void trigger_interrupt(void)
{
    beamloop_trigger(&device);
}

int main(void)
{
    static const beamloop_board board = {
        NULL, write_bytes, now_us, set_phases, set_transmitter, pulse, capture, correlate,
    };
    static const beamloop_config config = {
        ROLE, BEAMLOOP_PER_SLOT, ELEMENTS, CHAINS, PHASE_BITS, TABLE_SIZE, MAX_PAYLOAD, MAX_SLOTS,
        BEAMLOOP_TRIGGER | BEAMLOOP_CAN_DISABLE, SLOT_US, "example", "micro:bit", "0001", "1.0",
    };
    static uint8_t memory[BEAMLOOP_MEMORY_BYTES(ELEMENTS, CHAINS, PHASE_BITS, TABLE_SIZE,
                                                MAX_PAYLOAD, MAX_SLOTS)];

    __asm__ volatile("cpsid i");
    NVIC_ENABLE = UART_AND_TIMER;
    UART(ENABLE) = 4;
    UART(START_RX) = UART(START_TX) = 1;
    UART(INTERRUPTS) = 1 << 2; /* RX_READY */
    TIMER(WIDTH) = 3;          /* 32 bits */
    TIMER(PRESCALER) = 4;      /* 16 MHz / 2^4 */
    TIMER(INTERRUPTS) = 1 << 17; /* ALARM_RANG */
    TIMER(START) = 1;

    if (beamloop_init(&device, &config, &board, memory, sizeof memory, 0))
        return 1;
    for (;;) {
        while (UART(RX_READY)) {
            UART(RX_READY) = 0;
            const uint8_t byte = (uint8_t)UART(RX_DATA);
            beamloop_receive(&device, &byte, 1);
        }
        beamloop_poll(&device);
        doze(POLL_EVERY_US);
    }
}
