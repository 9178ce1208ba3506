/* The beam table, and the slots that refer to it [6.1, 6.5]. Entries are stored as on the wire. */
#include <string.h>

#include "internal.h"

static unsigned get_index(const beamloop_config *config, const uint8_t *at)
{
    return index_bytes(config) == 2 ? get_u16(at) : *at;
}

static unsigned get_value(const beamloop_config *config, const uint8_t *entry, size_t element)
{
    return value_bytes(config) == 2 ? get_u16(entry + 2 * element) : entry[element];
}

static unsigned on_bit(const beamloop_config *config)
{
    return value_bytes(config) == 2 ? 0x8000u : 0x80u;
}

static uint8_t *entry_at(const beamloop_device *device, unsigned index)
{
    return device->table + index * entry_bytes(device->config);
}

static bool record_is_valid(const beamloop_config *config, const uint8_t *record)
{
    const bool is_book = config->features & BEAMLOOP_BEAM_BOOK;
    const unsigned code_mask = is_book ? 0 : (1u << config->phase_bits) - 1;
    unsigned elements_on = 0;
    if (get_index(config, record) >= config->table_size)
        return false;
    for (size_t element = 0; element < config->elements; element++) {
        const unsigned value = get_value(config, record + index_bytes(config), element);
        if ((value & ~code_mask) == on_bit(config))
            elements_on++;
        else if (value != 0)
            return false;
    }
    if (is_book)
        return elements_on == 1;
    if (config->features & BEAMLOOP_CAN_DISABLE)
        return elements_on > 0;
    return elements_on == config->elements;
}

error_code beamloop_load(beamloop_device *device, exchange *request)
{
    const beamloop_config *config = device->config;
    const size_t record_bytes = index_bytes(config) + entry_bytes(config);
    const uint8_t *const end = request->payload + request->size;
    uint32_t checksum = 0;

    if (request->size == 0 || request->size % record_bytes != 0)
        return ERR_BAD_LENGTH;
    for (const uint8_t *record = request->payload; record < end; record += record_bytes)
        if (!record_is_valid(config, record))
            return ERR_BAD_VALUE;

    for (const uint8_t *record = request->payload; record < end; record += record_bytes) {
        const unsigned index = get_index(config, record);
        uint8_t *entry = entry_at(device, index);
        memcpy(entry, record + index_bytes(config), entry_bytes(config));
        device->loaded[index / 8] |= (uint8_t)(1u << index % 8);
        checksum = beamloop_crc32(checksum, record, index_bytes(config));
        checksum = beamloop_crc32(checksum, entry, entry_bytes(config));
    }
    put_u32(request->reply + AT_PAYLOAD, checksum);
    request->reply_size = 4;
    return ACCEPTED;
}

static unsigned index_of(const beamloop_slot *slot, unsigned chain)
{
    const beamloop_config *config = slot->device->config;
    return get_index(config, slot->indices + chain * index_bytes(config));
}

bool beamloop_chain_is_idle(const beamloop_slot *slot, unsigned chain)
{
    const unsigned idle = index_bytes(slot->device->config) == 2 ? 0xFFFFu : 0xFFu;
    return slot->indices == NULL || index_of(slot, chain) == idle;
}

size_t beamloop_active_chains(const beamloop_slot *slot)
{
    size_t active = 0;
    for (unsigned chain = 0; chain < slot->device->config->chains; chain++)
        if (!beamloop_chain_is_idle(slot, chain))
            active++;
    return active;
}

bool beamloop_slot_is_loaded(const beamloop_slot *slot)
{
    const beamloop_device *device = slot->device;
    for (unsigned chain = 0; chain < device->config->chains; chain++) {
        if (beamloop_chain_is_idle(slot, chain))
            continue;
        const unsigned index = index_of(slot, chain);
        if (index >= device->config->table_size)
            return false;
        if (!(device->loaded[index / 8] & 1u << index % 8))
            return false;
    }
    return true;
}

int beamloop_code(const beamloop_slot *slot, unsigned chain, unsigned element)
{
    const beamloop_config *config = slot->device->config;
    if (chain >= config->chains || element >= config->elements)
        return BEAMLOOP_OFF;
    if (beamloop_chain_is_idle(slot, chain))
        return BEAMLOOP_OFF;
    const uint8_t *entry = entry_at(slot->device, index_of(slot, chain));
    const unsigned value = get_value(config, entry, element);
    return value == 0 ? BEAMLOOP_OFF : (int)(value - on_bit(config));
}
