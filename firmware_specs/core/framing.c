/* CRC-32 [2] and COBS frames [3.1]. */
#include "internal.h"

#define FULL_BLOCK 255u /* the one block that no zero follows */

uint32_t beamloop_crc32(uint32_t crc, const uint8_t *bytes, size_t size)
{
    /* Four bits at a time: a sixteenth of the usual table, at half its speed. */
    static const uint32_t table[16] = {
        0x00000000, 0x1DB71064, 0x3B6E20C8, 0x26D930AC, 0x76DC4190, 0x6B6B51F4,
        0x4DB26158, 0x5005713C, 0xEDB88320, 0xF00F9344, 0xD6D6A3E8, 0xCB61B38C,
        0x9B64C2B0, 0x86D3D2D4, 0xA00AE278, 0xBDBDF21C,
    };
    crc = ~crc;
    for (size_t i = 0; i < size; i++) {
        crc ^= bytes[i];
        crc = crc >> 4 ^ table[crc & 15];
        crc = crc >> 4 ^ table[crc & 15];
    }
    return ~crc;
}

static void append(struct beamloop_deframer *deframer, uint8_t byte)
{
    if (deframer->size < deframer->capacity)
        deframer->message[deframer->size++] = byte;
    else
        deframer->overflowed = true;
}

/* Bytes are decoded as they arrive, so the encoded frame needs no buffer of its own. */
size_t beamloop_deframe(struct beamloop_deframer *deframer, uint8_t byte)
{
    if (byte == 0) {
        const bool whole = deframer->block_left == 0 && !deframer->overflowed;
        const size_t size = whole ? deframer->size : 0;
        deframer->size = deframer->block_left = 0;
        deframer->owes_zero = deframer->overflowed = false;
        return size;
    }
    if (deframer->block_left > 0) {
        append(deframer, byte);
        deframer->block_left--;
    } else {
        /* Only a new block shows that the one before was not the last. */
        if (deframer->owes_zero)
            append(deframer, 0);
        deframer->block_left = (uint8_t)(byte - 1);
        deframer->owes_zero = byte != FULL_BLOCK;
    }
    return 0;
}

void beamloop_write_frame(const beamloop_board *board, const uint8_t *message, size_t size)
{
    static const uint8_t delimiter = 0;
    board->write(board->context, &delimiter, 1);
    for (size_t at = 0;;) {
        size_t run = 0;
        while (at + run < size && run < FULL_BLOCK - 1 && message[at + run] != 0)
            run++;
        const uint8_t code = (uint8_t)(run + 1);
        board->write(board->context, &code, 1);
        if (run > 0)
            board->write(board->context, message + at, run);
        at += run;
        if (at == size)
            break;
        if (code != FULL_BLOCK)
            at++; /* the zero that this block stands for */
    }
    board->write(board->context, &delimiter, 1);
}
