/* Messages [2], the greeting [4], connections and the lease [5]. */
#include <string.h>

#include "internal.h"

#define MAX_NAME_BYTES 48u
#define OPEN_BYTES 13u
#define MIN_LEASE_MS 10ul
#define MAX_LEASE_MS 600000ul
#define MAX_DWELL_US 60000000ul

static uint32_t now_us(const beamloop_device *device)
{
    return device->board->now_us(device->board->context);
}

/* A transmitter that fails to go off is tried again by beamloop_poll. */
static beamloop_failure make_safe(beamloop_device *device)
{
    device->batch.armed = false;
    return beamloop_switch_transmitter(device, false);
}

static void greet(const beamloop_device *device, exchange *request)
{
    const beamloop_config *config = device->config;
    const char *const names[] = {config->vendor, config->model, config->serial, config->firmware};
    uint8_t *const greeting = request->reply + AT_PAYLOAD;
    size_t size = 24;

    greeting[0] = greeting[1] = PROTOCOL_VERSION;
    greeting[2] = config->role;
    greeting[3] = config->readback;
    put_u16(greeting + 4, config->elements);
    greeting[6] = config->chains;
    greeting[7] = config->phase_bits;
    put_u16(greeting + 8, config->table_size);
    put_u16(greeting + 10, config->max_payload);
    put_u16(greeting + 12, config->max_slots);
    put_u16(greeting + 14, (uint16_t)(config->features & (BEAMLOOP_BEAM_BOOK - 1)));
    put_u32(greeting + 16, config->slot_us);
    put_u32(greeting + 20, device->ticket);
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        const size_t length = strlen(names[i]);
        greeting[size++] = (uint8_t)length;
        memcpy(greeting + size, names[i], length);
        size += length;
    }
    request->reply_size = size;
}

static error_code open_connection(beamloop_device *device, exchange *request)
{
    const beamloop_config *config = device->config;
    if (device->state == BEAMLOOP_OPEN)
        return ERR_BUSY;
    if (request->size != OPEN_BYTES)
        return ERR_BAD_LENGTH;
    if (get_u32(request->payload) != device->ticket)
        return ERR_STALE;

    const uint32_t lease_ms = get_u32(request->payload + 4);
    const uint32_t dwell_us = get_u32(request->payload + 8);
    const uint8_t bs_chains = request->payload[12];
    if (lease_ms < MIN_LEASE_MS || lease_ms > MAX_LEASE_MS || dwell_us > MAX_DWELL_US)
        return ERR_BAD_VALUE;
    if (bs_chains < 1 || bs_chains > MAX_CHAINS)
        return ERR_BAD_VALUE;
    if (config->role == BEAMLOOP_MS &&
        result_bytes(config, config->chains, bs_chains) > config->max_payload)
        return ERR_BAD_VALUE;

    if (report(request, make_safe(device)))
        return ERR_HARDWARE;
    memset(device->loaded, 0, loaded_bytes(config));
    device->ticket++;
    device->state = BEAMLOOP_OPEN;
    device->connection = request->connection;
    device->lease_us = lease_ms * 1000;
    device->dwell_us = dwell_us;
    device->bs_chains = bs_chains;
    return ACCEPTED;
}

static error_code renew(beamloop_device *device, exchange *request)
{
    if (request->size != 0)
        return ERR_BAD_LENGTH;
    device->state = BEAMLOOP_OPEN;
    request->reply[AT_PAYLOAD] = (uint8_t)(device->transmitting | device->batch.armed << 1);
    request->reply_size = 1;
    return ACCEPTED;
}

static error_code run(beamloop_device *device, exchange *request)
{
    const bool is_ms = device->config->role == BEAMLOOP_MS;
    const bool has_trigger = device->config->features & BEAMLOOP_TRIGGER;

    if (request->command != COMMAND_RENEW && request->command != COMMAND_READ)
        device->batch.armed = false;
    switch (request->command) {
    case COMMAND_OPEN:
        return ERR_BAD_STATE;
    case COMMAND_RENEW:
        return renew(device, request);
    case COMMAND_LOAD:
        return beamloop_load(device, request);
    case COMMAND_SET:
        return beamloop_set(device, request);
    case COMMAND_CAPTURE:
        return is_ms ? beamloop_capture(device, request) : ERR_UNKNOWN_COMMAND;
    case COMMAND_ARM:
        return is_ms && has_trigger ? beamloop_arm(device, request) : ERR_UNKNOWN_COMMAND;
    case COMMAND_FIRE:
        return !is_ms && has_trigger ? beamloop_fire(device, request) : ERR_UNKNOWN_COMMAND;
    case COMMAND_READ:
        return is_ms && has_trigger ? beamloop_read(device, request) : ERR_UNKNOWN_COMMAND;
    default: /* a vendor's own commands, 0x40 to 0x7E, go here */
        return ERR_UNKNOWN_COMMAND;
    }
}

/* Complete the reply around its payload and send it. Returns the size of the message. */
static size_t reply(const beamloop_device *device, exchange *request, error_code error)
{
    uint8_t *const message = request->reply;
    size_t size = AT_PAYLOAD;

    message[AT_VERSION] = PROTOCOL_VERSION;
    message[AT_TYPE] = (uint8_t)(error ? TYPE_ERROR : request->command | TYPE_REPLY);
    put_u16(message + AT_SEQUENCE, request->sequence);
    put_u32(message + AT_CONNECTION, request->connection);
    if (error) {
        const char *text = request->failure ? request->failure : "";
        message[size++] = (uint8_t)error;
        for (size_t i = 0; i < BEAMLOOP_MAX_FAILURE_TEXT && text[i] != '\0'; i++)
            message[size++] = (uint8_t)text[i];
    } else {
        size += request->reply_size;
    }
    put_u32(message + size, beamloop_crc32(0, message, size));
    size += CRC_BYTES;
    beamloop_write_frame(device->board, message, size);
    return size;
}

/* Reply, and keep the reply for a repeat of the request. */
static void reply_and_remember(beamloop_device *device, exchange *request, error_code error)
{
    device->sequence = request->sequence;
    device->last_reply = request->reply;
    device->last_reply_size = reply(device, request, error);
}

/* The rules of [5.3], in their order. A reply that is not remembered overwrites the request. */
static void decide(beamloop_device *device, exchange *request)
{
    if (request->command == COMMAND_HELLO) {
        greet(device, request);
        reply(device, request, ACCEPTED);
    } else if (request->version != PROTOCOL_VERSION) {
        reply(device, request, ERR_VERSION);
    } else if (device->state == BEAMLOOP_FREE || request->connection != device->connection) {
        const error_code error =
            request->command == COMMAND_OPEN ? open_connection(device, request) : ERR_NO_CONNECTION;
        if (error) {
            reply(device, request, error);
            return;
        }
        request->reply = device->brief;
        reply_and_remember(device, request, ACCEPTED);
        device->lease_start_us = now_us(device);
    } else if (request->command == COMMAND_CLOSE) {
        device->state = BEAMLOOP_FREE;
        reply(device, request, report(request, make_safe(device)));
    } else if (request->sequence == device->sequence) {
        beamloop_write_frame(device->board, device->last_reply, device->last_reply_size);
    } else if (request->sequence != (uint16_t)(device->sequence + 1u)) {
        reply(device, request, ERR_STALE);
    } else if (device->state == BEAMLOOP_LAPSED && request->command != COMMAND_RENEW) {
        request->reply = device->brief;
        reply_and_remember(device, request, ERR_LAPSED);
    } else {
        request->reply = device->brief;
        const error_code error = run(device, request);
        if (error)
            make_safe(device);
        reply_and_remember(device, request, error);
        device->lease_start_us = now_us(device);
    }
}

static void handle(beamloop_device *device, uint8_t *message, size_t size)
{
    if (size < BEAMLOOP_OVERHEAD || message[AT_TYPE] >= TYPE_REPLY)
        return;
    if (beamloop_crc32(0, message, size - CRC_BYTES) != get_u32(message + size - CRC_BYTES))
        return;
    exchange request;
    memset(&request, 0, sizeof request);
    request.version = message[AT_VERSION];
    request.command = message[AT_TYPE];
    request.sequence = get_u16(message + AT_SEQUENCE);
    request.connection = get_u32(message + AT_CONNECTION);
    request.payload = message + AT_PAYLOAD;
    request.size = size - BEAMLOOP_OVERHEAD;
    request.reply = message;
    beamloop_poll(device); /* the lease may have run out while this message waited */
    decide(device, &request);
}

void beamloop_receive(beamloop_device *device, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        const size_t message_size = beamloop_deframe(&device->deframer, bytes[i]);
        if (message_size > 0)
            handle(device, device->deframer.message, message_size);
    }
}

void beamloop_poll(beamloop_device *device)
{
    beamloop_serve_pulses(device);
    if (device->state == BEAMLOOP_OPEN &&
        now_us(device) - device->lease_start_us >= device->lease_us) {
        device->state = BEAMLOOP_LAPSED;
        beamloop_switch_transmitter(device, false);
    } else if (device->owes_switch_off) {
        beamloop_switch_transmitter(device, false);
    }
}

static bool is_name(const char *name)
{
    return name != NULL && strlen(name) <= MAX_NAME_BYTES;
}

static beamloop_failure check_config(const beamloop_config *config)
{
    const bool is_bs = config->role == BEAMLOOP_BS;
    const unsigned known_features = BEAMLOOP_TRIGGER | BEAMLOOP_CAN_DISABLE | BEAMLOOP_BEAM_BOOK |
                                    (is_bs ? BEAMLOOP_FIXED_ELEMENT_POWER : 0);

    if (config->role > BEAMLOOP_MS)
        return "role is unknown";
    if (config->readback > (is_bs ? BEAMLOOP_PER_SLOT : BEAMLOOP_POWER))
        return "readback does not fit the role";
    if (config->features & ~known_features)
        return "features do not fit the role";
    if (config->features & BEAMLOOP_BEAM_BOOK && !(config->features & BEAMLOOP_CAN_DISABLE))
        return "a beam book needs CAN_DISABLE";
    if (config->elements < 1 || config->elements > 1024)
        return "elements must be 1 to 1024";
    if (config->chains < 1 || config->chains > MAX_CHAINS)
        return "chains must be 1 to 16";
    if (config->phase_bits < 1 || config->phase_bits > 10)
        return "phase_bits must be 1 to 10";
    if (config->table_size < config->chains)
        return "table_size must be at least chains";
    if (config->max_payload < 256 ||
        config->max_payload < index_bytes(config) + entry_bytes(config))
        return "max_payload must hold 256 bytes, and one LOAD record";
    if (config->max_slots < 1)
        return "max_slots must be at least 1";
    if (config->slot_us > MAX_DWELL_US)
        return "slot_us must be at most 60 s";
    if (!is_name(config->vendor) || !is_name(config->model) || !is_name(config->serial) ||
        !is_name(config->firmware))
        return "vendor, model, serial and firmware must be 0 to 48 bytes";
    return NULL;
}

static bool board_is_complete(const beamloop_config *config, const beamloop_board *board)
{
    if (!board->write || !board->now_us || !board->set_phases)
        return false;
    if (config->role == BEAMLOOP_MS)
        return board->capture && board->correlate;
    return board->set_transmitter && (board->pulse || !(config->features & BEAMLOOP_TRIGGER));
}

beamloop_failure beamloop_init(beamloop_device *device, const beamloop_config *config,
                               const beamloop_board *board, uint8_t *memory, size_t memory_size,
                               uint32_t ticket)
{
    beamloop_failure failure = check_config(config);
    if (failure)
        return failure;
    if (!board_is_complete(config, board))
        return "the board lacks a function that its role needs";
    if (memory_size < BEAMLOOP_MEMORY_BYTES(config->elements, config->chains, config->phase_bits,
                                            config->table_size, config->max_payload,
                                            config->max_slots))
        return "memory must be BEAMLOOP_MEMORY_BYTES long";

    const size_t message_bytes = (size_t)config->max_payload + BEAMLOOP_OVERHEAD;
    memset(device, 0, sizeof *device);
    device->config = config;
    device->board = board;
    device->ticket = ticket;
    device->deframer.message = memory;
    device->deframer.capacity = message_bytes;
    device->results = memory + message_bytes;
    device->table = device->results + message_bytes;
    device->loaded = device->table + config->table_size * entry_bytes(config);
    device->batch.indices = device->loaded + loaded_bytes(config);

    const beamloop_slot all_idle = {device, NULL};
    failure = beamloop_switch_transmitter(device, false);
    return failure ? failure : board->set_phases(board->context, &all_idle);
}
