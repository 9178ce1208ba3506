/* The core as a program whose wire, clock and board are lines of text. harness.py is the other end.
 *
 *   in:   receive NOW_US HEX | poll NOW_US     each ends with the output line "done"
 *         edge NOW_US                          the trigger interrupt; may come at any time
 *   out:  write HEX
 *         phases CODE... | transmitter 0/1 | pulse DWELL_US | capture BS_CHAINS
 *   in:   ok NOW_US HEX | fail NOW_US TEXT     the answer to each of those four
 *
 * A capture's HEX is a clipping flag, then native floats [MS chains][BS chains][2].
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "beamloop.h"

#define MAX_BYTES 4096 /* in one line */

typedef struct {
    char text[2 * MAX_BYTES + 32], verb[16];
    const char *rest;
    uint8_t bytes[MAX_BYTES];
    size_t size;
} line;

static beamloop_config config;
static beamloop_device device;
static uint32_t clock_us;
static line answer;
static unsigned captured_bs_chains;

static void quit(const char *why)
{
    fprintf(stderr, "harness: %s\n", why);
    exit(2);
}

static unsigned hex_digit(char digit)
{
    return (unsigned)(digit <= '9' ? digit - '0' : digit - 'a' + 10);
}

/* The next line that is not an edge. False at the end of the input. */
static bool read_line(line *into)
{
    for (;;) {
        unsigned long now_us;
        int used;
        fflush(stdout);
        if (!fgets(into->text, sizeof into->text, stdin))
            return false;
        into->text[strcspn(into->text, "\r\n")] = '\0';
        if (sscanf(into->text, "%15s %lu %n", into->verb, &now_us, &used) != 2)
            quit("a line needs a verb and a time");
        clock_us = (uint32_t)now_us;
        into->rest = into->text + used;
        if (strcmp(into->verb, "edge") != 0)
            break;
        beamloop_trigger(&device);
    }
    into->size = 0;
    for (const char *hex = into->rest; hex[0] && hex[1] && into->size < MAX_BYTES; hex += 2)
        into->bytes[into->size++] = (uint8_t)(hex_digit(hex[0]) << 4 | hex_digit(hex[1]));
    return true;
}

static beamloop_failure await_answer(void)
{
    static char failure[256];
    if (!read_line(&answer))
        quit("the board has gone");
    if (strcmp(answer.verb, "ok") == 0)
        return NULL;
    snprintf(failure, sizeof failure, "%s", answer.rest);
    return failure;
}

static void write_bytes(void *context, const uint8_t *bytes, size_t size)
{
    (void)context;
    printf("write ");
    for (size_t i = 0; i < size; i++)
        printf("%02x", bytes[i]);
    printf("\n");
}

static uint32_t now_us(void *context)
{
    (void)context;
    return clock_us;
}

static beamloop_failure set_phases(void *context, const beamloop_slot *slot)
{
    (void)context;
    printf("phases");
    for (unsigned chain = 0; chain < config.chains; chain++)
        for (unsigned element = 0; element < config.elements; element++)
            printf(" %d", beamloop_code(slot, chain, element));
    printf("\n");
    return await_answer();
}

static beamloop_failure set_transmitter(void *context, bool on)
{
    (void)context;
    printf("transmitter %d\n", on);
    return await_answer();
}

static beamloop_failure pulse(void *context, uint32_t dwell_us)
{
    (void)context;
    printf("pulse %lu\n", (unsigned long)dwell_us);
    return await_answer();
}

static beamloop_failure capture(void *context, bool triggered, unsigned bs_chains, bool *clipped)
{
    (void)context, (void)triggered;
    printf("capture %u\n", bs_chains);
    const beamloop_failure failure = await_answer();
    if (!failure && answer.size != 1 + 2 * sizeof(float) * config.chains * bs_chains)
        quit("a capture has the wrong size");
    captured_bs_chains = bs_chains;
    *clipped = answer.bytes[0] != 0;
    return failure;
}

static void correlate(void *context, unsigned ms_chain, unsigned bs_chain, float value[2])
{
    const size_t size = 2 * sizeof *value;
    (void)context;
    memcpy(value, answer.bytes + 1 + size * (ms_chain * captured_bs_chains + bs_chain), size);
}

static uint32_t number(const char *text)
{
    return (uint32_t)strtoul(text, NULL, 10);
}

int main(int argc, char **argv)
{
    static const beamloop_board board = {
        NULL, write_bytes, now_us, set_phases, set_transmitter, pulse, capture, correlate,
    };
    static line command;

    if (argc != 16)
        quit("give the greeting's fields as arguments, from role to firmware");
    config = (beamloop_config){
        .role = (uint8_t)number(argv[1]),
        .readback = (uint8_t)number(argv[2]),
        .elements = (uint16_t)number(argv[3]),
        .chains = (uint8_t)number(argv[4]),
        .phase_bits = (uint8_t)number(argv[5]),
        .table_size = (uint16_t)number(argv[6]),
        .max_payload = (uint16_t)number(argv[7]),
        .max_slots = (uint16_t)number(argv[8]),
        .features = (uint16_t)number(argv[9]),
        .slot_us = number(argv[10]),
        .vendor = argv[12],
        .model = argv[13],
        .serial = argv[14],
        .firmware = argv[15],
    };
    /* Exactly the size asked for, so that a sanitizer sees any step beyond it, and dirty, so that
     * the core cannot lean on zeros. */
    const size_t size =
        BEAMLOOP_MEMORY_BYTES(config.elements, config.chains, config.phase_bits, config.table_size,
                              config.max_payload, config.max_slots);
    uint8_t *memory = malloc(size);
    if (!memory)
        quit("out of memory");
    memset(memory, 0xFF, size);
    const beamloop_failure failure =
        beamloop_init(&device, &config, &board, memory, size, number(argv[11]));
    if (failure)
        quit(failure);

    for (printf("done\n"); read_line(&command); printf("done\n")) {
        if (strcmp(command.verb, "receive") == 0)
            beamloop_receive(&device, command.bytes, command.size);
        else
            beamloop_poll(&device);
    }
    free(memory);
    return 0;
}
