/* A BS of 8 elements and one chain on an Arduino Uno. Copy the files of core/ into this folder.
 *
 * Its phase shifters hang on a chain of shift registers, and one pin keys a source that sends the
 * pilots. Replace set_phases and set_transmitter with what your hardware needs.
 */
#include "beamloop.h"

enum { ELEMENTS = 8, CHAINS = 1, PHASE_BITS = 6 };
enum { TABLE_SIZE = 16, MAX_PAYLOAD = 256, MAX_SLOTS = 1 };
enum { DATA_PIN = 4, CLOCK_PIN = 5, LATCH_PIN = 6, TRANSMIT_PIN = 7, SHIFTER_ON = 0x80 };

/* The first ticket should differ from boot to boot [4]. A reset leaves this count alone. */
static uint32_t boots __attribute__((section(".noinit")));

static beamloop_board board;
static beamloop_config config;
static beamloop_device device;
static uint8_t
    memory[BEAMLOOP_MEMORY_BYTES(ELEMENTS, CHAINS, PHASE_BITS, TABLE_SIZE, MAX_PAYLOAD, MAX_SLOTS)];

static void write_bytes(void *, const uint8_t *bytes, size_t size)
{
    Serial.write(bytes, size);
}

static uint32_t now_us(void *)
{
    return micros();
}

static beamloop_failure set_phases(void *, const beamloop_slot *slot)
{
    for (unsigned element = 0; element < ELEMENTS; element++) {
        const int code = beamloop_code(slot, 0, element);
        shiftOut(DATA_PIN, CLOCK_PIN, MSBFIRST, code == BEAMLOOP_OFF ? 0 : SHIFTER_ON | code);
    }
    digitalWrite(LATCH_PIN, HIGH);
    digitalWrite(LATCH_PIN, LOW);
    return NULL;
}

static beamloop_failure set_transmitter(void *, bool on)
{
    digitalWrite(TRANSMIT_PIN, on ? HIGH : LOW);
    return NULL;
}

void setup()
{
    for (uint8_t pin = DATA_PIN; pin <= TRANSMIT_PIN; pin++)
        pinMode(pin, OUTPUT);
    Serial.begin(115200);

    board.write = write_bytes;
    board.now_us = now_us;
    board.set_phases = set_phases;
    board.set_transmitter = set_transmitter;

    config.role = BEAMLOOP_BS;
    config.readback = BEAMLOOP_PER_SLOT;
    config.elements = ELEMENTS;
    config.chains = CHAINS;
    config.phase_bits = PHASE_BITS;
    config.table_size = TABLE_SIZE;
    config.max_payload = MAX_PAYLOAD;
    config.max_slots = MAX_SLOTS;
    config.features = BEAMLOOP_CAN_DISABLE | BEAMLOOP_FIXED_ELEMENT_POWER;
    config.slot_us = 2000;
    config.vendor = "example";
    config.model = "Uno";
    config.serial = "0001";
    config.firmware = "1.0";

    const beamloop_failure failure =
        beamloop_init(&device, &config, &board, memory, sizeof memory, ++boots << 16);
    while (failure) {
        Serial.println(failure);
        delay(1000);
    }
}

void loop()
{
    if (Serial.available()) {
        const uint8_t received = Serial.read();
        beamloop_receive(&device, &received, 1);
    }
    beamloop_poll(&device);
}
