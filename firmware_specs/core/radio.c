/* The commands that drive the array [6.6 to 6.10], and the trigger line [8.2]. */
#include <string.h>

#include "internal.h"

typedef char float_must_be_binary32[sizeof(float) == sizeof(uint32_t) ? 1 : -1];

#define FLOAT_EXPONENT 0x7F800000ul /* all ones in an infinity or a NaN */

/* An 8-bit processor loads 32 bits in four steps, and beamloop_trigger may interrupt them. A value
 * that is read twice alike is whole. */
static uint32_t read_whole(const volatile uint32_t *shared)
{
    uint32_t value;
    do
        value = *shared;
    while (value != *shared);
    return value;
}

static beamloop_slot slot_at(const beamloop_device *device, const uint8_t *indices, size_t number)
{
    const beamloop_slot slot = {device, indices + number * slot_bytes(device->config)};
    return slot;
}

static beamloop_failure set_phases(const beamloop_slot *slot)
{
    const beamloop_board *board = slot->device->board;
    return board->set_phases(board->context, slot);
}

/* After a failure the transmitter counts as on, until an attempt to switch it off succeeds. */
beamloop_failure beamloop_switch_transmitter(beamloop_device *device, bool on)
{
    if (device->config->role != BEAMLOOP_BS)
        return NULL;
    const beamloop_failure failure = device->board->set_transmitter(device->board->context, on);
    device->owes_switch_off = failure != NULL;
    device->transmitting = on || failure != NULL;
    return failure;
}

/* Off before the codewords change, and on after. */
static beamloop_failure commit(beamloop_device *device, const beamloop_slot *slot, bool transmit)
{
    const bool on = transmit && beamloop_active_chains(slot) > 0;
    beamloop_failure failure = on ? NULL : beamloop_switch_transmitter(device, false);
    if (!failure)
        failure = set_phases(slot);
    if (!failure && on)
        failure = beamloop_switch_transmitter(device, true);
    return failure;
}

/* Capture with the codewords in force, and append the result. check_batch has made sure of room. */
static beamloop_failure measure(beamloop_device *device, const beamloop_slot *slot, bool triggered)
{
    const beamloop_board *board = device->board;
    const unsigned parts = device->config->readback == BEAMLOOP_POWER ? 1 : 2;
    uint8_t *const results = device->results + AT_PAYLOAD;
    bool clipped = false;

    const beamloop_failure failure =
        board->capture(board->context, triggered, device->bs_chains, &clipped);
    if (failure)
        return failure;
    results[device->results_size++] = clipped;
    for (unsigned ms_chain = 0; ms_chain < device->config->chains; ms_chain++) {
        if (beamloop_chain_is_idle(slot, ms_chain))
            continue;
        for (unsigned bs_chain = 0; bs_chain < device->bs_chains; bs_chain++) {
            float value[2] = {0, 0};
            board->correlate(board->context, ms_chain, bs_chain, value);
            for (unsigned part = 0; part < parts; part++) {
                uint32_t bits;
                memcpy(&bits, &value[part], sizeof bits);
                if ((bits & FLOAT_EXPONENT) == FLOAT_EXPONENT)
                    return "a correlation is not finite";
                put_u32(results + device->results_size, bits);
                device->results_size += sizeof bits;
            }
        }
    }
    return NULL;
}

static error_code reply_with_results(beamloop_device *device, exchange *request)
{
    request->reply = device->results;
    request->reply_size = device->results_size;
    return ACCEPTED;
}

/* Check the slots of a CAPTURE, ARM or FIRE, and count them. */
static error_code check_batch(const beamloop_device *device, const exchange *request, size_t *slots)
{
    const beamloop_config *config = device->config;
    uint32_t all_results_bytes = 0;

    if (request->size == 0 || request->size % slot_bytes(config) != 0)
        return ERR_BAD_LENGTH;
    *slots = request->size / slot_bytes(config);
    if (*slots > config->max_slots)
        return ERR_BAD_VALUE;
    for (size_t number = 0; number < *slots; number++) {
        const beamloop_slot slot = slot_at(device, request->payload, number);
        if (!beamloop_slot_is_loaded(&slot))
            return ERR_BAD_VALUE;
        if (config->role == BEAMLOOP_MS)
            all_results_bytes +=
                (uint32_t)result_bytes(config, beamloop_active_chains(&slot), device->bs_chains);
    }
    return all_results_bytes > config->max_payload ? ERR_BAD_VALUE : ACCEPTED;
}

error_code beamloop_set(beamloop_device *device, exchange *request)
{
    if (request->size != 1 + slot_bytes(device->config))
        return ERR_BAD_LENGTH;
    const uint8_t transmit = request->payload[0];
    const beamloop_slot slot = slot_at(device, request->payload + 1, 0);
    if (transmit > (device->config->role == BEAMLOOP_BS ? 1 : 0))
        return ERR_BAD_VALUE;
    if (!beamloop_slot_is_loaded(&slot))
        return ERR_BAD_VALUE;
    return report(request, commit(device, &slot, transmit == 1));
}

error_code beamloop_capture(beamloop_device *device, exchange *request)
{
    size_t slots;
    const error_code error = check_batch(device, request, &slots);
    if (error)
        return error;
    device->results_size = 0;
    for (size_t number = 0; number < slots; number++) {
        const beamloop_slot slot = slot_at(device, request->payload, number);
        beamloop_failure failure = set_phases(&slot);
        if (!failure)
            failure = measure(device, &slot, false);
        if (failure)
            return report(request, failure);
    }
    return reply_with_results(device, request);
}

error_code beamloop_fire(beamloop_device *device, exchange *request)
{
    size_t slots;
    const error_code error = check_batch(device, request, &slots);
    if (error)
        return error;
    /* Nothing watches the lease until the last slot is over. */
    const uint32_t each_us = device->config->slot_us + device->dwell_us;
    if (each_us > device->lease_us / slots)
        return ERR_BAD_VALUE;
    for (size_t number = 0; number < slots; number++) {
        const beamloop_slot slot = slot_at(device, request->payload, number);
        beamloop_failure failure = commit(device, &slot, true);
        if (!failure)
            failure = device->board->pulse(device->board->context, device->dwell_us);
        if (failure)
            return report(request, failure);
    }
    return report(request, beamloop_switch_transmitter(device, false));
}

error_code beamloop_arm(beamloop_device *device, exchange *request)
{
    size_t slots;
    const error_code error = check_batch(device, request, &slots);
    if (error)
        return error;
    /* The next request overwrites this one, so keep a copy. */
    memcpy(device->batch.indices, request->payload, request->size);
    const beamloop_slot first = slot_at(device, device->batch.indices, 0);
    const beamloop_failure failure = set_phases(&first);
    device->results_size = 0;
    device->batch.slots = (uint32_t)slots;
    device->batch.captured = 0;
    device->batch.failure = NULL;
    device->batch.spoiled = false;
    device->batch.pulses_before = read_whole(&device->pulses);
    device->batch.armed = true;
    return report(request, failure);
}

void beamloop_trigger(beamloop_device *device)
{
    device->edge_us = device->board->now_us(device->board->context);
    device->pulses = device->pulses + 1;
}

static uint32_t pulses_waiting(const beamloop_device *device)
{
    return read_whole(&device->pulses) - device->batch.pulses_before - device->batch.captured;
}

void beamloop_serve_pulses(beamloop_device *device)
{
    if (!device->batch.armed || device->batch.spoiled || pulses_waiting(device) == 0)
        return;
    if (device->batch.captured == device->batch.slots) {
        device->batch.spoiled = true;
        return;
    }
    const uint32_t edge_us = read_whole(&device->edge_us);
    beamloop_slot slot = slot_at(device, device->batch.indices, (size_t)device->batch.captured);
    beamloop_failure failure = measure(device, &slot, true);
    if (++device->batch.captured < device->batch.slots && !failure) {
        slot = slot_at(device, device->batch.indices, (size_t)device->batch.captured);
        failure = set_phases(&slot);
    }
    /* The BS holds its beam only for slot_us, so a late capture may have heard the next one. */
    const bool late = device->board->now_us(device->board->context) - edge_us >
                      device->config->slot_us;
    device->batch.spoiled = failure || late || pulses_waiting(device) > 0;
    device->batch.failure = failure;
}

error_code beamloop_read(beamloop_device *device, exchange *request)
{
    if (request->size != 0)
        return ERR_BAD_LENGTH;
    if (!device->batch.armed)
        return ERR_BAD_STATE;
    device->batch.armed = false;
    if (device->batch.failure)
        return report(request, device->batch.failure);
    if (device->batch.spoiled || device->batch.captured != device->batch.slots ||
        pulses_waiting(device) > 0)
        return ERR_TRIGGER;
    return reply_with_results(device, request);
}
